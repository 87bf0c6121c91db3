//! Draws long runs, drift, loss, commands, tricks and forgeries for a [`PacedSpace`]'s scenarios.

use eesmr_consensus::{NodeId, NodeSet, Protocol, Role, RoleKind, Trick, TrickKind};
use rand::{RngExt, SeedableRng};

use crate::conditions::{Forgery, Loss, Stream};
use crate::coverage::DEEP_PIPELINE;
use crate::generate::{Rng, pick};
use crate::generate_paced::{Link, PacedSpace};
use crate::paced::PacedScenario;
use crate::scenario::{Fault, Scenario};

pub const DEFAULT_MOST_BLOCKS: u32 = 500;
const MOST_PIPELINE: u8 = 8;
/// Up to the most for which a leader's margin fits in half a Δ.
const DRIFTS_PPM: [u32; 5] = [40, 100, 1_000, 3_500, 3_500];
/// A view change's timetable can be hundreds of the steady Δ long.
const TWO_DELTAS_DRIFT_PPM: u32 = 100;
/// Some draws cut the sound nodes apart, or do not fit a board.
const DRAWS: usize = 8;

/// The scenarios of `eesmr explore`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WideSpace {
    pub paced: PacedSpace,
    /// Drawn wherever they can apply.
    pub with: Vec<Feature>,
    /// Never drawn. The features in neither list are drawn now and then.
    pub without: Vec<Feature>,
    pub most_blocks: u32,
}

/// What a scenario may have beyond a few blocks on a perfect link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Feature {
    /// Nodes catch up, and watch for haste and censorship. Without it, what needs it is drawn only
    /// on request
    Recovery,
    /// Clocks run at different rates
    Drift,
    /// Correct nodes lose messages or are away; with the faulty ones they are at most f
    Loss,
    /// f nodes are silent or crash, and correct ones lose messages as well
    ExcessLoss,
    /// Tens or hundreds of blocks
    LongRuns,
    /// 4 to 8 proposals in flight
    DeepPipelines,
    /// The host sends commands throughout the run
    Commands,
    /// Faulty leaders rush or censor
    Tricks,
    /// Faulty nodes build any message that their keys can sign
    Forgery,
}

impl From<PacedSpace> for WideSpace {
    fn from(paced: PacedSpace) -> Self {
        Self { paced, with: Vec::new(), without: Vec::new(), most_blocks: DEFAULT_MOST_BLOCKS }
    }
}

impl WideSpace {
    /// The scenario with this number, which does not depend on any other.
    pub fn scenario(&self, number: u64) -> PacedScenario {
        let plain = self.paced.space.scenario(number);
        let rng = &mut Rng::seed_from_u64(plain.seed.rotate_left(32));
        let mut draws = (0..DRAWS).map(|_| self.widen(rng, plain.clone()));
        draws.find(|paced| paced.hops().is_ok()).unwrap_or_else(|| self.paced.pace(plain.into()))
    }

    fn draws(&self, rng: &mut Rng, feature: Feature, one_in: u32) -> bool {
        use Feature::{Commands, Drift, ExcessLoss, Loss, Recovery, Tricks};
        let needs_recovery = matches!(feature, Drift | Loss | ExcessLoss | Commands | Tricks);
        let is_barred =
            self.without.contains(&feature) || (needs_recovery && self.without.contains(&Recovery));
        self.with.contains(&feature) || (!is_barred && rng.random_ratio(1, one_in))
    }

    fn widen(&self, rng: &mut Rng, mut scenario: Scenario) -> PacedScenario {
        let protocol = scenario.config.protocol;
        let is_byzantine = protocol != Protocol::EesmrCrash;
        let is_deep = self.draws(rng, Feature::DeepPipelines, 16);
        let is_long = self.draws(rng, Feature::LongRuns, 12);
        let has_drift = self.draws(rng, Feature::Drift, if is_long { 2 } else { 4 });
        let has_commands = self.draws(rng, Feature::Commands, if is_long { 3 } else { 8 });
        let has_tricks =
            is_byzantine && self.draws(rng, Feature::Tricks, if is_long { 2 } else { 8 });
        let has_forgery = is_byzantine && self.draws(rng, Feature::Forgery, 4);
        self.draw_size(rng, &mut scenario, is_deep, is_long);
        if has_commands {
            scenario.config.options.clients = true;
            scenario.config.block_bytes = pick(rng, &[8, 16, 64, 64]);
        }
        let mut paced = PacedScenario::from(scenario);
        if protocol != Protocol::TrustedNode && paced.scenario.stretch == 1 {
            self.draw_lossy_nodes(rng, &mut paced);
        }
        // Only with one Δ do clocks drift far, or pipelines fill.
        let one_delta =
            (is_deep || (has_drift && rng.random_ratio(2, 3))).then_some(Link::OneDelta);
        let mut paced =
            PacedSpace { link: self.paced.link.or(one_delta), ..self.paced }.pace(paced);
        let is_excess = paced.has_excess_loss();
        let has_recovery = !self.without.contains(&Feature::Recovery);
        let drift_ppm = if has_drift { add_drift(rng, &mut paced) } else { 0 };
        paced.conditions.recovery_drift_ppm = has_recovery.then_some(drift_ppm);
        if has_tricks && !is_excess {
            add_tricks(rng, &mut paced, drift_ppm);
        }
        if has_forgery && !is_excess {
            add_forgery(rng, &mut paced);
        }
        if has_commands {
            let interval_us = block_us(&paced) * pick(rng, &[1, 2, 4, 13]) / 4;
            let interval_us = interval_us.max(paced.steady_us() / 4);
            paced.conditions.commands = Some(Stream::new(interval_us, pick(rng, &[1, 4, 16])));
        }
        time_losses(rng, &mut paced);
        paced.conditions.drops_copies = rng.random_ratio(7, 8);
        paced
    }

    /// A run's cost grows with its blocks, so each tenfold length is several times rarer.
    fn draw_size(&self, rng: &mut Rng, scenario: &mut Scenario, is_deep: bool, is_long: bool) {
        let config = &mut scenario.config;
        if is_deep {
            config.options.pipeline = rng.random_range(DEEP_PIPELINE..=MOST_PIPELINE);
            config.blocks += rng.random_range(3..=u32::from(config.options.pipeline) + 2);
        }
        if is_long {
            let longest = self.most_blocks.max(100);
            let is_longest = rng.random_ratio(1, 40);
            config.blocks = rng.random_range(if is_longest { 100..=longest } else { 8..=32 });
        }
        config.blocks = config.blocks.min(self.most_blocks);
        let rounds = config.blocks / u32::from(config.options.checkpoint_rounds);
        for role in scenario.faults.iter_mut().filter_map(|fault| fault.role.as_mut()) {
            if (is_deep || is_long) && role.round >= 3 && rng.random_ratio(2, 3) {
                role.round = 3 + rng.random_range(0..=rounds);
            }
        }
    }

    /// The times of the losses depend on the pace, which depends on who is lossy.
    fn draw_lossy_nodes(&self, rng: &mut Rng, paced: &mut PacedScenario) {
        let scenario = &mut paced.scenario;
        let most = usize::from(scenario.config.faults);
        // With f = 0 any node is a quorum, and goes on alone once it is cut off.
        if most == 0 {
            return;
        }
        let is_asked_for = self.with.contains(&Feature::ExcessLoss);
        let count = if !is_asked_for && self.draws(rng, Feature::Loss, 6) {
            let count = pick(rng, &[1, 1, most]);
            while scenario.faults.len() + count > most {
                scenario.faults.remove(rng.random_range(0..scenario.faults.len()));
            }
            count
        } else if self.draws(rng, Feature::ExcessLoss, 30) {
            for fault in &mut scenario.faults {
                let kind = pick(rng, &[RoleKind::Silent, RoleKind::Crash]);
                let role = Role { kind, ..fault.role.unwrap_or(Role::new(kind)) };
                *fault = Fault::playing(fault.node, Role { allies: NodeSet::EMPTY, ..role });
            }
            most + 1 - scenario.faults.len() + rng.random_range(0..=most)
        } else {
            0
        };
        let mut candidates: Vec<NodeId> = scenario.correct().iter().collect();
        for _ in 0..count.min(candidates.len()) {
            let node = candidates.swap_remove(rng.random_range(0..candidates.len()));
            let spells = pick(rng, &[1, 1, 2, 3]);
            paced.conditions.losses.extend(vec![Loss::outage(node, 0, 0); spells]);
        }
    }
}

/// About the time from one proposal to the next.
fn block_us(paced: &PacedScenario) -> u64 {
    let pace = &paced.pacing.pace;
    pace.period_us.unwrap_or_else(|| pace.shortest_period_us(&paced.scenario.config))
}

fn time_losses(rng: &mut Rng, paced: &mut PacedScenario) {
    if paced.conditions.losses.is_empty() {
        return;
    }
    let (config, block_us) = (&paced.scenario.config, block_us(paced));
    let (delta_us, change_us) = (paced.steady_us(), paced.pacing.pace.view_change_us(config));
    let steady_us = block_us * u64::from(config.blocks);
    let has_correct_leader = paced.scenario.correct().contains(0);
    let changes: &[u64] = if has_correct_leader { &[0, 0, 0, 1] } else { &[0, 1, 1, 2] };
    for loss in &mut paced.conditions.losses {
        let span_us = steady_us + change_us * pick(rng, changes);
        let lengths_us = [delta_us, block_us, 4 * block_us, change_us, span_us];
        let length_us = pick(rng, &lengths_us);
        let any_us = rng.random_range(0..span_us);
        // Most of a steady round is silence, so half of the spells begin around a proposal.
        let near_us = any_us - any_us % block_us + rng.random_range(0..2 * delta_us);
        loss.from_us = pick(rng, &[any_us, near_us.saturating_sub(delta_us)]);
        loss.until_us = loss.from_us + rng.random_range(length_us / 2..=length_us);
        loss.percent = pick(rng, &[100, 100, 100, 60, 20]);
        let (all, none, some) = (NodeSet::ALL, NodeSet::EMPTY, NodeSet(rng.random()));
        let sides = [(all, all), (all, all), (all, none), (none, all), (some, some)];
        (loss.deaf_to, loss.unheard_by) = pick(rng, &sides);
    }
}

/// Gives the most by which correct clocks differ. With two Δs the link counts turns and periods,
/// so only timers between those can drift.
fn add_drift(rng: &mut Rng, paced: &mut PacedScenario) -> u32 {
    let pace = &paced.pacing.pace;
    let drift_ppm = match pace.steady {
        None => pick(rng, &DRIFTS_PPM),
        Some(_) if paced.pacing.lock_step || pace.period_us.is_some() => return 0,
        Some(_) => TWO_DELTAS_DRIFT_PPM,
    };
    let slowest = slowest_ppm(drift_ppm);
    let rate = |_| {
        let any = rng.random_range(slowest..=0);
        pick(rng, &[slowest, 0, any])
    };
    paced.conditions.clocks_ppm = paced.cast().into_iter().map(rate).collect();
    drift_ppm
}

/// The fastest correct clock is exact. By this one, it gains at most `drift_ppm`.
fn slowest_ppm(drift_ppm: u32) -> i32 {
    let drift_ppm = i64::from(drift_ppm);
    -(drift_ppm * 1_000_000 / (1_000_000 + drift_ppm)) as i32
}

fn add_tricks(rng: &mut Rng, paced: &mut PacedScenario, drift_ppm: u32) {
    if drift_ppm > 0 && paced.conditions.losses.is_empty() && rng.random_ratio(1, 3) {
        return plot_lag(paced, drift_ppm);
    }
    let actors = paced.cast().len();
    let (config, conditions) = (&paced.scenario.config, &mut paced.conditions);
    conditions.clocks_ppm.resize(actors, 0);
    for fault in &mut paced.scenario.faults {
        // A leader that is caught at something else shows nothing about these.
        if rng.random_ratio(2, 3) {
            *fault = Fault { node: fault.node, ..Fault::default() };
        }
        let round = 3 + pick(rng, &[0, 0, config.blocks / 4]);
        let kind = match rng.random_range(0..3) {
            0 => TrickKind::Skew,
            _ if config.options.clients && rng.random_ratio(3, 4) => TrickKind::Censor,
            _ => {
                let rates_ppm = [1_000, 20_000, 100_000, 500_000, -100_000];
                conditions.clocks_ppm[usize::from(fault.node)] = pick(rng, &rates_ppm);
                continue;
            }
        };
        conditions.tricks.push((fault.node, Trick::new(kind, 1, round)));
    }
}

/// The first leader keeps pace with the fastest nodes, and equivocates late in the run. The next
/// leader is the slowest node, and the faulty nodes have replicas that lag as it does.
fn plot_lag(paced: &mut PacedScenario, drift_ppm: u32) {
    let config = paced.scenario.config;
    let next = config.leader(2);
    let others = (1..config.nodes).rev().filter(|&node| node != next);
    let gang = [0].into_iter().chain(others).take(config.faults.into());
    // In an even round of view 1 the second block comes after the commit.
    let rounds = config.blocks / u32::from(config.options.checkpoint_rounds);
    let (round, allies) = ((rounds & !1).max(4), NodeSet::only(next));
    let role = Role { round, allies, ..Role::new(RoleKind::LateEquivocate) };
    let member = |node| match node {
        0 => Fault { twin: Some(NodeSet::only(next)), ..Fault::playing(0, role) },
        _ => Fault { node, ..Fault::default() },
    };
    paced.scenario.faults = gang.map(member).collect();
    paced.pacing.hoards.clear();
    paced.pacing.pace.period_us = None;
    let fast = paced.scenario.correct().without(NodeSet::only(next));
    let is_fast = |actor: usize| actor == 0 || fast.contains(actor as NodeId);
    let rate = |actor| if is_fast(actor) { 0 } else { slowest_ppm(drift_ppm) };
    paced.conditions.clocks_ppm = (0..paced.cast().len()).map(rate).collect();
}

fn add_forgery(rng: &mut Rng, paced: &mut PacedScenario) {
    // Often the forger alone speaks for the gang, so that no true message takes its slots first.
    let is_alone = rng.random();
    for fault in paced.scenario.faults.iter_mut().filter(|_| is_alone) {
        let role = fault.role.filter(|_| rng.random()).unwrap_or(Role::new(RoleKind::Silent));
        *fault = Fault::playing(fault.node, Role { kind: RoleKind::Silent, ..role });
    }
    let is_long = paced.scenario.config.blocks > 12;
    let percent = if is_long { pick(rng, &[2, 10, 30]) } else { pick(rng, &[20, 50, 100]) };
    paced.conditions.forgery = Some(Forgery::new(percent, pick(rng, &[10, 40, 100])));
}
