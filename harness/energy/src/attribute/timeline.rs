//! Net energy as a function of time, for cuts that no span or phase marks.

use super::ledger::Ledger;
use super::{Context, Cut};

/// The net energy spent up to each matched edge. Times are on the meter's clock.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Timeline {
    times_s: Vec<f64>,
    /// For each rail, one sum for each time.
    rails: Vec<(Cut, Vec<f64>)>,
}

impl Timeline {
    /// `None` unless every rail's sleep power is known.
    pub(super) fn new(context: &Context<'_>, ledgers: &[Ledger<'_>]) -> Option<Self> {
        let blocks = context.blocks.count();
        let ends_s = (0..blocks).map(|block| context.times_s(block..block + 1).1);
        let times_s = std::iter::once(context.times_s(0..1).0).chain(ends_s).collect();
        let rails = ledgers.iter().map(|ledger| {
            let sums_mj = (0..=blocks).map(|end| ledger.net_mj(ledger.amount(0..end)));
            Some((ledger.rail.cut, sums_mj.collect::<Option<_>>()?))
        });
        Some(Self { times_s, rails: rails.collect::<Option<_>>()? })
    }

    /// The net energy of the rails with this cut. Power is taken as even between two edges.
    pub fn net_mj(&self, cut: Cut, from_s: f64, to_s: f64) -> f64 {
        let rails = self.rails.iter().filter(|rail| rail.0 == cut);
        rails.map(|(_, sums)| self.up_to_mj(sums, to_s) - self.up_to_mj(sums, from_s)).sum()
    }

    fn up_to_mj(&self, sums_mj: &[f64], time_s: f64) -> f64 {
        let next = self.times_s.partition_point(|&edge_s| edge_s <= time_s);
        let Some(last) = next.checked_sub(1) else { return 0.0 };
        let Some(next_s) = self.times_s.get(next) else { return sums_mj[last] };
        let share = (time_s - self.times_s[last]) / (next_s - self.times_s[last]);
        sums_mj[last] + share * (sums_mj[next] - sums_mj[last])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn energy_is_even_between_edges_and_none_outside_the_capture() {
        let rails = vec![(Cut::Spans, vec![0.0, 4.0, 5.0]), (Cut::Radio, vec![0.0, 0.0, 30.0])];
        let timeline = Timeline { times_s: vec![1.0, 3.0, 4.0], rails };
        assert_eq!(timeline.net_mj(Cut::Spans, 2.0, 3.5), 2.5);
        assert_eq!(timeline.net_mj(Cut::Radio, -9.0, 9.0), 30.0);
    }
}
