//! Draws a pace, a link and hoarding nodes for each of a [`Space`]'s scenarios.

use eesmr_consensus::{NodeSet, Protocol, Role, RoleKind, SteadyDelta};
use rand::{RngExt, SeedableRng};

use crate::generate::{Rng, Space, pick};
use crate::paced::{Hoard, PacedScenario};
use crate::scenario::{DELTA_US, Fault, Scenario};

/// The scenarios of one search over paces.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PacedSpace {
    pub space: Space,
    /// `None` draws any.
    pub link: Option<Link>,
    /// Whether EESMR commits after 2Δ. `None` draws either.
    pub short_commit: Option<bool>,
}

/// What the link promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Link {
    /// One Δ for all messages
    #[value(alias = "tuned", alias = "paper")]
    OneDelta,
    /// Two Δs: half of the scenarios in lock step, and half with any delays within them
    #[value(alias = "two-deltas")]
    Rendezvous,
    /// Two Δs, and the adversary delays each message up to the one for its class
    Delayed,
    /// Two Δs, and nodes take turns at slots of the real size
    LockStep,
}

const PROPOSALS: u8 = 1 << 0;
const VOTES: u8 = 1 << 1;
const BLAMES: u8 = 1 << 2;
const PROOFS: u8 = 1 << 3;
const HANDOVER: u8 = 0b1111_0000;

impl From<Space> for PacedSpace {
    fn from(space: Space) -> Self {
        Self { space, link: None, short_commit: None }
    }
}

impl PacedSpace {
    /// The scenario with this number, which does not depend on any other.
    pub fn scenario(&self, number: u64) -> PacedScenario {
        self.pace(self.space.scenario(number).into())
    }

    pub(crate) fn pace(&self, mut paced: PacedScenario) -> PacedScenario {
        let rng = &mut Rng::seed_from_u64(!paced.scenario.seed);
        let link = match self.link {
            None => pick(rng, &[Link::OneDelta, Link::Delayed, Link::LockStep]),
            Some(Link::Rendezvous) => pick(rng, &[Link::Delayed, Link::LockStep]),
            Some(link) => link,
        };
        let is_eesmr = matches!(self.space.protocol, Protocol::Eesmr | Protocol::EesmrCrash);
        let is_short = self.short_commit.unwrap_or_else(|| rng.random_ratio(1, 3)) && is_eesmr;
        let options = &mut paced.scenario.config.options;
        paced.pacing.pace.short_commit = is_short;
        options.locked_status &= !is_short;
        options.partial_verification &= !is_short;
        if link != Link::OneDelta {
            options.pipeline = 1;
        }
        let may_lie = self.space.protocol != Protocol::EesmrCrash && !paced.has_excess_loss();
        if may_lie && rng.random() {
            add_hoards(rng, &mut paced);
        }
        match link {
            Link::OneDelta => {}
            Link::LockStep if add_lock_step(rng, &mut paced).is_some() => {}
            _ => add_two_deltas(rng, &mut paced),
        }
        add_period(rng, &mut paced);
        paced
    }
}

fn add_two_deltas(rng: &mut Rng, paced: &mut PacedScenario) {
    let config = &mut paced.scenario.config;
    let turn_us = DELTA_US / pick(rng, &[1, 1, 2, 4]);
    let least_us = DELTA_US + (u64::from(config.faults) + 1) * turn_us;
    config.delta_us = pick(rng, &[DELTA_US, least_us, least_us, 3 * least_us, 10 * least_us]);
    let votes_us = pick(rng, &[DELTA_US, config.delta_us.midpoint(DELTA_US), config.delta_us]);
    paced.pacing.pace.steady = Some(SteadyDelta::new(DELTA_US, turn_us, votes_us));
}

/// Fails if a board could not run so many nodes with the sizes drawn.
fn add_lock_step(rng: &mut Rng, paced: &mut PacedScenario) -> Option<()> {
    let mut scenario = paced.scenario.clone();
    scenario.config.signature_bytes = pick(rng, &[64, 128, 128, 256]);
    scenario.config.block_bytes = pick(rng, &[16, 16, 128, 512]);
    *paced = PacedScenario { scenario, ..paced.clone() }.on_rendezvous()?;
    Some(())
}

/// Most often the shortest, which leaves nothing to spare.
fn add_period(rng: &mut Rng, paced: &mut PacedScenario) {
    let pace = &mut paced.pacing.pace;
    let step_us = pace.steady.map_or(DELTA_US / 2, |steady| steady.turn_us);
    let shortest_us = pace.shortest_period_us(&paced.scenario.config);
    let spare_us = pick(rng, &[0, 0, 0, 1, 3, 20]) * step_us;
    pace.period_us = rng.random_ratio(2, 3).then_some(shortest_us + spare_us);
}

fn add_hoards(rng: &mut Rng, paced: &mut PacedScenario) {
    if rng.random_ratio(1, 3) {
        conspire(rng, &mut paced.scenario);
    }
    let kinds = [PROPOSALS, PROPOSALS | VOTES, VOTES | HANDOVER, BLAMES | PROOFS, u8::MAX];
    for fault in &paced.scenario.faults {
        let blames_falsely = fault.role.is_some_and(|role| role.kind == RoleKind::FalseBlame);
        let kinds = pick(rng, &kinds) | if blames_falsely { BLAMES } else { 0 };
        let after = if blames_falsely { 0 } else { pick(rng, &[0, 0, 1, 2, 3]) };
        paced.pacing.hoards.push(Hoard::new(fault.node, kinds, after));
    }
}

/// The faulty nodes lose nothing and sign what is worth hoarding: blames, and second versions.
fn conspire(rng: &mut Rng, scenario: &mut Scenario) {
    use RoleKind::{Equivocate, FalseBlame, Fork};
    let gang: NodeSet = scenario.faults.iter().map(|fault| fault.node).collect();
    for fault in &mut scenario.faults {
        let kind = pick(rng, &[FalseBlame, FalseBlame, FalseBlame, Equivocate, Fork]);
        let role = Role { allies: gang.without(NodeSet::only(fault.node)), ..Role::new(kind) };
        *fault = Fault::playing(fault.node, role);
    }
}
