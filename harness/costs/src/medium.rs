//! Radios that are priced by the message.

use serde::{Deserialize, Serialize};

/// Costs at a few message sizes, smallest first. Between two they are interpolated; outside,
/// they are in proportion to the nearest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Medium(pub Vec<Transfer>);

/// What one message of one size costs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    pub bytes: u32,
    pub send_mj: f64,
    pub receive_mj: f64,
    /// Sending to many at once, where that is priced apart.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub multicast_mj: Option<f64>,
}

impl Medium {
    pub fn send_mj(&self, bytes: f64) -> f64 {
        self.interpolate(bytes, |row| row.send_mj)
    }

    pub fn receive_mj(&self, bytes: f64) -> f64 {
        self.interpolate(bytes, |row| row.receive_mj)
    }

    /// The cost of sending, where the table prices no multicast.
    pub fn multicast_mj(&self, bytes: f64) -> f64 {
        self.interpolate(bytes, |row| row.multicast_mj.unwrap_or(row.send_mj))
    }

    fn interpolate(&self, bytes: f64, cost: impl Fn(&Transfer) -> f64) -> f64 {
        let (mut low_bytes, mut low_mj) = (0.0, 0.0);
        for row in &self.0 {
            let (high_bytes, high_mj) = (f64::from(row.bytes), cost(row));
            if bytes <= high_bytes {
                let share = (bytes - low_bytes) / (high_bytes - low_bytes);
                return low_mj * (1.0 - share) + high_mj * share;
            }
            (low_bytes, low_mj) = (high_bytes, high_mj);
        }
        low_mj * bytes / low_bytes
    }
}

#[cfg(test)]
mod tests {
    use crate::CostTable;

    #[test]
    fn costs_run_through_the_rows_and_scale_beyond_them() {
        let paper = CostTable::paper();
        let wifi = paper.medium("wifi").unwrap();
        assert_eq!(wifi.send_mj(512.0), 153.98);
        assert_eq!(wifi.receive_mj(384.0), (66.66 + 123.23) / 2.0);
        assert_eq!(wifi.send_mj(128.0), 81.2 / 2.0);
        assert_eq!(wifi.multicast_mj(4096.0), 610.55 * 2.0);
        assert_eq!(paper.medium("ble").unwrap().multicast_mj(256.0), 0.58);
    }
}
