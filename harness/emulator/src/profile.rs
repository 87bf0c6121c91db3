//! What a board draws in each of its states.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{ConfigError, check_range};

/// The currents of a board. The default is `fixtures/profiles/nucleo-f401re.yaml`, which explains
/// each key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PowerProfile {
    format: u32,
    pub supply_v: f64,
    pub(crate) mcu: McuProfile,
    pub(crate) radio: RadioProfile,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct McuProfile {
    pub run_ua_per_mhz: f64,
    pub sleep_ua_per_mhz: f64,
    pub debug_sleep_ua_per_mhz: f64,
    pub stop_ua: f64,
    pub stop_flash_off_ua: f64,
    pub main_regulator_ua: f64,
    pub rtc_ua: f64,
    pub peripheral_ua_per_mhz: PeripheralProfile,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PeripheralProfile {
    pub gpio: f64,
    pub timer: f64,
    pub usart: f64,
    pub spi: f64,
    pub other: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RadioProfile {
    pub sleep_ua: f64,
    pub active_ma: f64,
    pub rx_ma: f64,
    tx: Vec<TxPoint>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TxPoint {
    dbm: f64,
    ma: f64,
}

impl Default for PowerProfile {
    fn default() -> Self {
        yaml_serde::from_str(include_str!("../../../fixtures/profiles/nucleo-f401re.yaml"))
            .expect("the built-in profile is well formed")
    }
}

impl PowerProfile {
    pub fn validate(&self) -> Result<(), ConfigError> {
        if self.format != 1 {
            return Err(ConfigError::ProfileFormat(self.format));
        }
        check_range("supply_v", self.supply_v, 1.7..=3.6)?;
        let (mcu, peripheral, radio) = (&self.mcu, &self.mcu.peripheral_ua_per_mhz, &self.radio);
        let currents = [
            ("mcu.run_ua_per_mhz", mcu.run_ua_per_mhz),
            ("mcu.sleep_ua_per_mhz", mcu.sleep_ua_per_mhz),
            ("mcu.debug_sleep_ua_per_mhz", mcu.debug_sleep_ua_per_mhz),
            ("mcu.stop_ua", mcu.stop_ua),
            ("mcu.stop_flash_off_ua", mcu.stop_flash_off_ua),
            ("mcu.main_regulator_ua", mcu.main_regulator_ua),
            ("mcu.rtc_ua", mcu.rtc_ua),
            ("mcu.peripheral_ua_per_mhz.gpio", peripheral.gpio),
            ("mcu.peripheral_ua_per_mhz.timer", peripheral.timer),
            ("mcu.peripheral_ua_per_mhz.usart", peripheral.usart),
            ("mcu.peripheral_ua_per_mhz.spi", peripheral.spi),
            ("mcu.peripheral_ua_per_mhz.other", peripheral.other),
            ("radio.sleep_ua", radio.sleep_ua),
            ("radio.active_ma", radio.active_ma),
            ("radio.rx_ma", radio.rx_ma),
        ];
        for (name, value) in currents {
            check_range(name, value, 0.0..=10_000.0)?;
        }
        for point in &radio.tx {
            check_range("radio.tx.dbm", point.dbm, -100.0..=100.0)?;
            check_range("radio.tx.ma", point.ma, 0.0..=10_000.0)?;
        }
        if radio.tx.is_empty() || !radio.tx.is_sorted_by(|low, high| low.dbm < high.dbm) {
            return Err(ConfigError::TxCurve);
        }
        Ok(())
    }
}

impl RadioProfile {
    /// Linear between the points, and flat beyond them.
    pub fn tx_ma(&self, dbm: f64) -> f64 {
        let above = self.tx.partition_point(|point| point.dbm < dbm);
        let low = self.tx[above.saturating_sub(1)];
        match self.tx.get(above) {
            Some(high) if above > 0 => {
                low.ma + (high.ma - low.ma) * (dbm - low.dbm) / (high.dbm - low.dbm)
            }
            _ => low.ma,
        }
    }
}
