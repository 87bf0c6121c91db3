//! A run, boiled down to what the gate tests.

use std::collections::BTreeMap;

use eesmr_results::{Node, Params, RackIdentity, Results, Source, Status, Trial};
use serde::{Deserialize, Serialize};

use crate::{Refusal, Settings};

pub(crate) const BLOCK: &str = "(per block)";
/// Tested only for a drop: one dead board hides in a mean.
pub(crate) const LEAST_NODE: &str = "(least node)";

/// A run's figures. A history stores this, so it is a saved format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub source: Source,
    pub rack: RackIdentity,
    pub compiler: String,
    pub groups: Vec<Group>,
}

/// The trials that differ only in seed and repeat.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Group {
    /// The id of the first of them.
    pub name: String,
    pub params: Params,
    /// The ids of those that did not pass, and so give no figures.
    pub not_passed: Vec<String>,
    pub trials: Vec<TrialFigures>,
}

/// One passed trial.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TrialFigures {
    pub seed: Option<u64>,
    pub repeat: u32,
    pub metered_nodes: usize,
    /// By operation, and totals in brackets.
    pub figures: BTreeMap<String, Figure>,
}

/// For each metered correct node and each committed block.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    pub energy_mj: f64,
    /// Zero for a total.
    pub count: f64,
    pub duration_s: f64,
    /// The standard error that the scatter of the instances gives, as a fraction.
    pub error: f64,
    pub on_radio: bool,
}

impl Snapshot {
    pub fn of(results: &Results) -> Self {
        let mut groups: Vec<Group> = Vec::new();
        let mut positions = BTreeMap::new();
        for trial in &results.trials {
            let mut params = trial.params.clone();
            let seed = params.remove("seed").and_then(|seed| seed.as_u64());
            params.remove("repeat");
            let position =
                *positions.entry(serde_json::json!(params).to_string()).or_insert_with(|| {
                    groups.push(Group {
                        name: trial.id.clone(),
                        params,
                        not_passed: vec![],
                        trials: vec![],
                    });
                    groups.len() - 1
                });
            match trial.status {
                Status::Passed => groups[position].trials.push(trial_figures(trial, seed)),
                _ => groups[position].not_passed.push(trial.id.clone()),
            }
        }
        let compiler = results.firmware.compiler.clone();
        Self { source: results.source, rack: results.rack.clone(), compiler, groups }
    }

    pub fn group(&self, params: &Params) -> Option<&Group> {
        self.groups.iter().find(|group| group.params == *params)
    }

    /// Gives a note if the racks differ and that is allowed.
    pub(crate) fn check_comparable(
        &self,
        new: &Self,
        settings: &Settings,
    ) -> Result<Option<String>, Refusal> {
        let describe = |run: &Self| {
            let RackIdentity { name, fingerprint, profile } = &run.rack;
            [
                run.source.to_string(),
                profile.clone().unwrap_or("none".into()),
                format!("{name} ({fingerprint})"),
            ]
        };
        let sides =
            ["source", "power profile", "rack"].into_iter().zip(describe(self)).zip(describe(new));
        match sides.into_iter().find(|((_, base), new)| base != new) {
            None => Ok(None),
            Some(((what, base), new)) if settings.allow_other_rack => {
                Ok(Some(format!("the {what} differs: {base} against {new}")))
            }
            Some(((what, base), new)) => Err(Refusal::Differs { what, base, new }),
        }
    }
}

impl Group {
    /// The figure in each trial that has it.
    pub(crate) fn each(&self, name: &str) -> Vec<Figure> {
        self.trials.iter().filter_map(|trial| trial.figures.get(name).copied()).collect()
    }

    /// The figure's mean over the trials that have it.
    pub fn mean(&self, name: &str) -> Option<Figure> {
        Figure::mean(&self.each(name))
    }

    /// The figures that every trial has.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let first = self.trials.iter().take(1).flat_map(|trial| trial.figures.keys());
        first
            .filter(|&name| self.trials.iter().all(|trial| trial.figures.contains_key(name)))
            .map(String::as_str)
    }
}

impl Figure {
    /// Geometric in the energy, as the tests are.
    pub(crate) fn mean(figures: &[Self]) -> Option<Self> {
        let mean =
            |part: fn(&Self) -> f64| figures.iter().map(part).sum::<f64>() / figures.len() as f64;
        Some(Self {
            on_radio: figures.first()?.on_radio,
            energy_mj: mean(|it| it.energy_mj.ln()).exp(),
            count: mean(|it| it.count),
            duration_s: mean(|it| it.duration_s),
            error: mean(|it| it.error) / (figures.len() as f64).sqrt(),
        })
    }
}

fn trial_figures(trial: &Trial, seed: Option<u64>) -> TrialFigures {
    let nodes: Vec<&Node> = trial.correct_nodes().filter(|node| node.total_mj.is_some()).collect();
    let blocks: f64 = nodes.iter().map(|node| node.committed.len().max(1) as f64).sum();
    let operations = trial.pooled_operations().into_iter().map(|(name, all)| {
        let parts = nodes.iter().filter_map(|node| node.operations.get(name));
        // Within each node: that a leader differs from a follower is no error of measurement.
        let half_widths =
            parts.map(|part| (part.ci95_mj.unwrap_or(0.0) * part.count as f64).powi(2));
        let figure = Figure {
            energy_mj: all.total_mj / blocks,
            count: all.count as f64 / blocks,
            duration_s: all.duration_s / blocks,
            error: half_widths.sum::<f64>().sqrt() / 2.0 / all.total_mj,
            on_radio: all.rail == "radio",
        };
        (name, figure)
    });

    let of_nodes = |part: fn(&Node) -> Option<f64>| nodes.iter().filter_map(move |node| part(node));
    let mean = |part| of_nodes(part).sum::<f64>() / of_nodes(part).count() as f64;
    let totals = [
        (BLOCK, mean(|node| node.mj_per_block)),
        (LEAST_NODE, of_nodes(|node| node.mj_per_block).fold(f64::NAN, f64::min)),
        ("(view change)", mean(|node| node.view_change_mj)),
        ("(idle)", of_nodes(|node| node.idle_mj).sum::<f64>() / blocks),
    ];
    let totals = totals.map(|(name, energy_mj)| (name, Figure { energy_mj, ..Figure::default() }));
    // What is zero or absent has no ratio, and counts as vanished.
    let figures =
        operations.chain(totals).filter(|(_, it)| it.energy_mj > 0.0 && it.energy_mj.is_finite());
    let figures = figures.map(|(name, figure)| (name.to_owned(), figure)).collect();
    TrialFigures { seed, repeat: trial.repeat, metered_nodes: nodes.len(), figures }
}
