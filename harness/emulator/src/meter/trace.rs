//! The signals that a meter can be wired to, as the board produces them.

use crate::Rail;
use crate::time::Picos;

/// Where the meter's wires attach.
pub(crate) struct TestPoints<'a> {
    pub marker: &'a mut Marker,
    pub mcu: &'a mut Load,
    pub radio: &'a mut Load,
}

impl TestPoints<'_> {
    pub fn rail(&mut self, rail: Rail) -> &mut Load {
        match rail {
            Rail::Mcu => self.mcu,
            Rail::Radio => self.radio,
        }
    }
}

#[derive(Default)]
pub(crate) struct Marker {
    pub(super) high: bool,
    /// `None` unless a capture is in progress.
    pub(super) edges: Option<Vec<Picos>>,
}

impl Marker {
    pub fn set(&mut self, time: Picos, high: bool) {
        if std::mem::replace(&mut self.high, high) != high
            && let Some(edges) = &mut self.edges
        {
            edges.push(time);
        }
    }
}

/// The current on a rail, which is constant between changes.
#[derive(Default)]
pub(crate) struct Load {
    board_a: f64,
    reference_a: Option<f64>,
    /// `None` unless a sensor is recording this rail.
    pub(super) changes: Option<Vec<Change>>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    pub time: Picos,
    pub current_a: f64,
}

impl Load {
    pub fn current_a(&self) -> f64 {
        self.reference_a.unwrap_or(self.board_a)
    }

    pub fn set(&mut self, time: Picos, current_a: f64) {
        if std::mem::replace(&mut self.board_a, current_a) != current_a {
            self.record(time);
        }
    }

    pub fn set_reference(&mut self, time: Picos, current_a: Option<f64>) {
        self.reference_a = current_a;
        self.record(time);
    }

    fn record(&mut self, time: Picos) {
        let current_a = self.current_a();
        if let Some(changes) = &mut self.changes {
            changes.push(Change { time, current_a });
        }
    }
}
