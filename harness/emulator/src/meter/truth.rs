//! What an ideal meter would have found. It exists to score the analysis.

use serde::{Deserialize, Serialize};

use super::trace::Change;
use crate::Rail;
use crate::time::{Picos, to_seconds};

/// The true energy of one capture of one board. Times are on the capture's clock.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Truth {
    pub format: u32,
    pub duration_s: f64,
    pub edges_s: Vec<f64>,
    /// In the order of the board's sensors.
    pub rails: Vec<RailTruth>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RailTruth {
    pub rail: Rail,
    /// Entry `i` ends at edge `i`, and one more runs from the last edge to the end.
    pub energy_j: Vec<f64>,
}

/// Integrates one rail between marker edges.
pub(super) struct Integrator {
    truth: RailTruth,
    supply_v: f64,
    last: Change,
    charge_c: f64,
}

impl Integrator {
    pub fn new(rail: Rail, supply_v: f64, start: Change) -> Self {
        Self {
            truth: RailTruth { rail, energy_j: Vec::new() },
            supply_v,
            last: start,
            charge_c: 0.0,
        }
    }

    /// Takes the edges and changes of the same stretch of time.
    pub fn extend(&mut self, edges: &[Picos], changes: &[Change]) {
        let mut edges = edges.iter().copied().peekable();
        for &change in changes {
            while let Some(edge) = edges.next_if(|&edge| edge <= change.time) {
                self.close_interval(edge);
            }
            self.integrate_to(change.time);
            self.last.current_a = change.current_a;
        }
        edges.for_each(|edge| self.close_interval(edge));
    }

    pub fn finish(mut self, end: Picos) -> RailTruth {
        self.close_interval(end);
        self.truth
    }

    fn close_interval(&mut self, end: Picos) {
        self.integrate_to(end);
        self.truth.energy_j.push(std::mem::take(&mut self.charge_c) * self.supply_v);
    }

    fn integrate_to(&mut self, time: Picos) {
        self.charge_c += self.last.current_a * to_seconds(time.saturating_sub(self.last.time));
        self.last.time = self.last.time.max(time);
    }
}
