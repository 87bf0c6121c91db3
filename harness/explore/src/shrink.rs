//! Simplifies a failing scenario.

use std::mem::discriminant;

use eesmr_consensus::{NodeSet, Options, Role};

use crate::conditions::{Conditions, Loss};
use crate::network::{Logs, Meddle};
use crate::paced::{Breach, PacedScenario, Pacing};
use crate::scenario::{Delays, Scenario, ring};
use crate::search::{Failure, PacedFailure};

/// A simpler scenario draws other delays, so it gets this many seeds to fail with.
const SHRINK_SEEDS: u64 = 32;
/// A run of more blocks than this gets fewer seeds, and sheds a quarter of its blocks at a time.
const FEW_BLOCKS: u32 = 16;

impl Failure {
    /// Simplifies the scenario for as long as it shows the same kind of violation.
    pub fn shrink(self, meddle: &Meddle<'_>) -> Self {
        let paced = PacedFailure {
            number: self.number,
            violation: Breach::Violation(self.violation.clone()),
            scenario: self.scenario.clone().into(),
        };
        paced.shrink(meddle).unpaced().unwrap_or(self)
    }
}

impl PacedFailure {
    /// Simplifies the scenario for as long as it shows the same kind of violation.
    pub fn shrink(mut self, meddle: &Meddle<'_>) -> Self {
        let original = self.violation.clone();
        let fails = |simpler: PacedScenario| {
            let length = simpler.scenario.config.blocks.div_ceil(FEW_BLOCKS).max(1);
            (0..SHRINK_SEEDS.div_ceil(length.into())).find_map(|step| {
                let mut paced = simpler.clone();
                paced.scenario.seed = paced.scenario.seed.wrapping_add(step);
                let breach = paced.run_as(Some(meddle), Logs::Drop).ok()?.breach()?;
                is_same_kind(&breach, &original).then_some((paced, breach))
            })
        };
        while let Some(found) = paced_simplifications(&self.scenario).into_iter().find_map(fails) {
            (self.scenario, self.violation) = found;
        }
        self
    }

    pub(crate) fn unpaced(self) -> Option<Failure> {
        let Breach::Violation(violation) = self.violation else { return None };
        Some(Failure { number: self.number, violation, scenario: self.scenario.scenario })
    }
}

fn is_same_kind(one: &Breach, other: &Breach) -> bool {
    match (one, other) {
        (Breach::Violation(a), Breach::Violation(b)) => discriminant(a) == discriminant(b),
        (Breach::Mistiming(a), Breach::Mistiming(b)) => discriminant(a) == discriminant(b),
        (Breach::Lapse(a), Breach::Lapse(b)) => discriminant(a) == discriminant(b),
        _ => false,
    }
}

/// A copy of `original` with `change` made, unless that changes nothing.
fn changed<T: Clone + PartialEq>(original: &T, change: impl Fn(&mut T)) -> Option<T> {
    let mut copy = original.clone();
    change(&mut copy);
    (copy != *original).then_some(copy)
}

fn paced_simplifications(paced: &PacedScenario) -> Vec<PacedScenario> {
    let mut all = Vec::new();
    let mut try_with =
        |change: &dyn Fn(&mut Pacing)| all.extend(changed(paced, |it| change(&mut it.pacing)));
    for place in 0..paced.pacing.hoards.len() {
        try_with(&|p| drop(p.hoards.drain(place..=place)));
    }
    try_with(&|p| p.pace.period_us = None);
    try_with(&|p| p.pace.short_commit = false);
    let with_conditions = |conditions| PacedScenario { conditions, ..paced.clone() };
    let with_scenario = |scenario| PacedScenario { scenario, ..paced.clone() };
    let replan = |simpler: PacedScenario| {
        // The slots follow from the options and the topology, so the Δs must too.
        if simpler.pacing.lock_step { simpler.on_rendezvous() } else { Some(simpler) }
    };
    let milder = milder_conditions(&paced.conditions).into_iter().map(with_conditions);
    let simpler = simplifications(&paced.scenario).into_iter().map(with_scenario);
    // With fewer faults, the same losses would be judged by other rules.
    let is_alike = |other: &PacedScenario| other.has_excess_loss() == paced.has_excess_loss();
    all.extend(milder.chain(simpler).filter(is_alike).filter_map(replan));
    all
}

fn milder_conditions(conditions: &Conditions) -> Vec<Conditions> {
    let mut all = Vec::new();
    let mut try_with = |change: &dyn Fn(&mut Conditions)| all.extend(changed(conditions, change));
    try_with(&|c| c.forgery = None);
    try_with(&|c| c.forgery.iter_mut().for_each(|forgery| forgery.moves /= 2));
    try_with(&|c| c.commands = None);
    try_with(&|c| c.tricks.clear());
    try_with(&|c| c.clocks_ppm.clear());
    if conditions.clocks_ppm.is_empty() {
        try_with(&|c| c.recovery_drift_ppm = c.recovery_drift_ppm.and(Some(0)));
    }
    for (place, &Loss { node, from_us, until_us, .. }) in conditions.losses.iter().enumerate() {
        try_with(&|c| drop(c.losses.drain(place..=place)));
        try_with(&|c| c.losses[place] = Loss::outage(node, from_us, until_us));
    }
    all
}

/// Each step leads one way only, so shrinking ends.
fn simplifications(scenario: &Scenario) -> Vec<Scenario> {
    let mut all = Vec::new();
    let mut try_with = |change: &dyn Fn(&mut Scenario)| all.extend(changed(scenario, change));
    for place in 0..scenario.faults.len() {
        try_with(&|s| drop(s.faults.drain(place..=place)));
        try_with(&|s| s.faults[place].role = None);
        try_with(&|s| s.faults[place].twin = None);
        try_with(&|s| s.faults[place].ambush = false);
        try_with(&|s| s.faults[place].loss_percent = 0);
        try_with(&|s| s.faults[place].late_percent = 0);
        try_with(&|s| s.faults[place].mutation_percent = 0);
        let role = scenario.faults[place].role;
        try_with(&|s| s.faults[place].role = role.map(|role| Role::new(role.kind)));
        try_with(&|s| {
            s.faults[place].role = role.map(|role| Role { allies: NodeSet::EMPTY, ..role })
        });
    }
    let plain = Options::default();
    try_with(&|s| s.config.options.pipeline = plain.pipeline);
    try_with(&|s| s.config.options.leaders = plain.leaders);
    try_with(&|s| s.config.options.checkpoint_rounds = plain.checkpoint_rounds);
    try_with(&|s| s.config.options.vote_forwarding = plain.vote_forwarding);
    try_with(&|s| s.config.options.quit_on_equivocation = false);
    try_with(&|s| s.config.options.locked_status = false);
    try_with(&|s| s.config.options.partial_verification = false);
    try_with(&|s| s.config.options.early_commands = false);
    try_with(&|s| s.config.options.trusted_view_change = false);
    try_with(&|s| s.config.options.clients = false);
    match scenario.config.blocks {
        blocks @ ..=FEW_BLOCKS => try_with(&|s| s.config.blocks = blocks.saturating_sub(1).max(1)),
        blocks => try_with(&|s| s.config.blocks = blocks - blocks / 4),
    }
    try_with(&|s| s.stretch = (s.stretch - 1).max(s.stretch.min(2)));
    try_with(&|s| s.hearers = ring(s.config.nodes, s.config.nodes));
    try_with(&|s| s.delays = Delays::Longest);
    all
}
