//! When one protocol is cheaper than another, after the paper's section "Energy Analysis".

use crate::Energy;

/// For which ratios ν of view changes to blocks, from 0 to 1, a protocol costs no more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cheaper {
    Always,
    /// The paper's best-case optimal region: ν at most this.
    UpTo(f64),
    /// The paper's worst-case optimal region: ν at least this.
    From(f64),
    Never,
}

/// A protocol against a baseline.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Comparison {
    /// What the protocol saves on each block.
    pub saving_mj: f64,
    /// What it spends beyond the baseline on each view change.
    pub extra_mj: f64,
    pub cheaper: Cheaper,
    /// The blocks whose savings pay for one view change. `None` if blocks save nothing.
    pub payback_blocks: Option<f64>,
    /// The bound on f_e: this many worst cases and one best case cost as much as one block of the
    /// baseline. `None` if the best case alone costs more, or if both cost nothing.
    pub energy_faults: Option<f64>,
}

impl Comparison {
    pub fn new(protocol: &Energy, baseline: &Energy) -> Self {
        let saving_mj = baseline.best_mj - protocol.best_mj;
        let extra_mj = protocol.view_change_mj() - baseline.view_change_mj();
        // The protocol gains `saving_mj - ν · extra_mj` a block, so the ends of ν's range decide.
        let cheaper = match (saving_mj >= 0.0, saving_mj >= extra_mj) {
            (true, true) => Cheaper::Always,
            (true, false) => Cheaper::UpTo(saving_mj / extra_mj),
            (false, true) => Cheaper::From(saving_mj / extra_mj),
            (false, false) => Cheaper::Never,
        };
        let energy_faults = saving_mj / protocol.worst_mj();
        Self {
            saving_mj,
            extra_mj,
            cheaper,
            payback_blocks: (saving_mj > 0.0).then(|| extra_mj.max(0.0) / saving_mj),
            energy_faults: (0.0..f64::INFINITY).contains(&energy_faults).then_some(energy_faults),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compare(protocol: (f64, f64), baseline: (f64, f64)) -> Comparison {
        let [protocol, baseline] = [protocol, baseline].map(|(best_mj, view_change_mj)| Energy {
            best_mj,
            leader_mj: best_mj,
            stalled_mj: Some(view_change_mj),
            equivocated_mj: None,
        });
        Comparison::new(&protocol, &baseline)
    }

    #[test]
    fn a_cheap_best_case_pays_for_dear_view_changes() {
        let comparison = compare((10.0, 90.0), (30.0, 10.0));
        assert_eq!(comparison.cheaper, Cheaper::UpTo(0.25));
        assert_eq!(comparison.payback_blocks, Some(4.0));
        assert_eq!(comparison.energy_faults, Some(0.2));
    }

    #[test]
    fn the_other_regions_are_told_apart() {
        assert_eq!(compare((30.0, 10.0), (10.0, 90.0)).cheaper, Cheaper::From(0.25));
        assert_eq!(compare((10.0, 15.0), (30.0, 10.0)).cheaper, Cheaper::Always);
        assert_eq!(compare((10.0, 5.0), (30.0, 10.0)).payback_blocks, Some(0.0));
        let never = compare((30.0, 10.0), (10.0, 15.0));
        assert_eq!(never.cheaper, Cheaper::Never);
        assert_eq!((never.payback_blocks, never.energy_faults), (None, None));
        assert_eq!(compare((0.0, 0.0), (0.0, 0.0)).energy_faults, None);
    }
}
