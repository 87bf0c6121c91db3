//! Where an experiment asks for more than a rack gives.

use eesmr_experiment::Trial;

use super::{Kind, RackSpec};

/// An experiment names more metered nodes than a rack has metered boards.
#[derive(Debug, thiserror::Error)]
#[error(
    "`metered_nodes` lists {listed} nodes, and the rack `{rack}` meters {metered} boards apart \
     from its spares. List fewer nodes, or meter more boards"
)]
pub struct TooFewMeters {
    rack: String,
    listed: usize,
    metered: usize,
}

impl RackSpec {
    pub fn check_meters(&self, trials: &[Trial]) -> Result<(), TooFewMeters> {
        for trial in trials {
            let boards = self.boards(trial.nodes());
            let metered = boards.iter().filter(|it| !it.spare && !it.rails.is_empty()).count();
            let listed = trial.metered_nodes().len();
            if listed > metered {
                return Err(TooFewMeters { rack: self.name.clone(), listed, metered });
            }
        }
        Ok(())
    }

    /// The trial's own warnings, and those that this rack adds.
    pub fn warnings(&self, trial: &Trial) -> Vec<String> {
        let (stated_ppm, rack_ppm) = (trial.schedule.drift_ppm, self.emulation.drift.0 * 1e6);
        let understates = self.kind != Kind::Hardware
            && trial.nodes() > 1
            && f64::from(stated_ppm) < rack_ppm.round();
        let drift = understates.then(|| {
            format!(
                "`drift` is {stated_ppm} ppm, and this rack's clocks are off by up to \
                 {rack_ppm:.0} ppm, so nodes may miss each other's slots, and neither safety nor \
                 liveness is assured; use `drift: {rack_ppm:.0} ppm`, or lower the rack's \
                 `emulation.drift`"
            )
        });
        let air = self.air().iter().flat_map(|air| air.warnings(trial)).collect::<Vec<_>>();
        trial.warnings.iter().cloned().chain(drift).chain(air).collect()
    }
}
