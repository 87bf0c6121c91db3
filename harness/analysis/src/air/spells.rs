//! Finds the spells in which a correct node was out of touch with the others.
//!
//! A node may ignore a message for good reasons, and a faulty protocol for bad ones. So the air is
//! blamed only for a steady-state proposal, which every node must take, and only where the logs
//! leave no other cause.

use super::trail::{Held, Trail, any_during};

/// Nodes that hold one id within this much [progress](Held::progress) hold the same proposal.
const HALF_LAP: u32 = 16_384;
/// A view that is being left drops its proposals. That takes up to this many floods.
const QUITTING_FLOODS: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Spell {
    pub node: usize,
    pub cause: Cause,
    pub from_s: f64,
    /// When it was in step again, or infinity.
    pub until_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Away {
        back_s: f64,
    },
    /// Other correct nodes had a proposal, and it never came to this one.
    Missed,
    /// Its proposal came to no other correct node.
    Unheard,
}

/// The correct nodes whose logs are whole.
pub(super) struct Logs<'a> {
    pub trails: Vec<(usize, &'a Trail)>,
    /// The longest that a proposal may take to reach them all.
    pub flood_s: f64,
    pub stopped_s: f64,
}

impl Logs<'_> {
    /// In the order of their starts. What befalls a node during a spell is part of that spell.
    pub fn spells(&self) -> Vec<Spell> {
        let outages = self.trails.iter().flat_map(|&(node, trail)| {
            trail.outages_s.iter().map(move |it| (it.start, node, Cause::Away { back_s: it.end }))
        });
        let mut starts: Vec<_> = outages.chain(self.losses()).collect();
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut spells: Vec<Spell> = Vec::new();
        let mut latest = std::collections::BTreeMap::<usize, usize>::new();
        for (from_s, node, cause) in starts {
            let open = latest.get(&node).copied().filter(|&it| from_s <= spells[it].until_s);
            match (open, cause) {
                (Some(open), Cause::Away { .. }) => {
                    spells[open].until_s = from_s;
                }
                (Some(_), _) => continue,
                (None, _) => {}
            }
            let was_behind = open.is_some();
            latest.insert(node, spells.len());
            let until_s = self.in_step_s(node, from_s, cause, was_behind);
            spells.push(Spell { node, cause, from_s, until_s });
        }
        spells
    }

    /// When each proposal that was lost was first held, by whom it was lost, and how.
    fn losses(&self) -> Vec<(f64, usize, Cause)> {
        let held = self
            .trails
            .iter()
            .flat_map(|&(node, trail)| trail.proposals.iter().map(move |held| (node, held)));
        let mut held: Vec<(usize, &Held)> = held.collect();
        held.sort_by(|a, b| a.1.id.cmp(&b.1.id).then(a.1.time_s.total_cmp(&b.1.time_s)));
        let is_same = |a: &(usize, &Held), b: &(usize, &Held)| {
            a.1.id == b.1.id && a.1.progress.abs_diff(b.1.progress) < HALF_LAP
        };
        held.chunk_by(is_same).flat_map(|holders| self.losses_of(holders)).collect()
    }

    /// `holders` are those of one proposal, earliest first.
    fn losses_of(&self, holders: &[(usize, &Held)]) -> Vec<(f64, usize, Cause)> {
        let (source, &Held { time_s: first_s, bytes: source_bytes, .. }) = holders[0];
        let due_s = first_s + self.flood_s;
        let is_disputed = self.trails.iter().any(|(_, trail)| {
            any_during(&trail.disputes_s, first_s - QUITTING_FLOODS * self.flood_s..due_s)
        });
        if is_disputed || due_s > self.stopped_s || self.trail(source).was_away(first_s..due_s) {
            return Vec::new();
        }
        // What a node gets once it or the source has asked came by catching up.
        let came = |node: usize, held: &Held| {
            let has_asked = |node| any_during(&self.trail(node).asks_s, due_s..held.time_s);
            !has_asked(node) && !has_asked(source)
        };
        let reached = |node| holders.iter().any(|&(it, held)| it == node && came(it, held));
        let bytes = holders.iter().find_map(|(_, held)| held.bytes);
        let lost_it = |&&(node, trail): &&(usize, &Trail)| {
            let flood_s = first_s - self.flood_s..due_s;
            !reached(node)
                && !trail.was_away(first_s..due_s)
                && (trail.incomplete_messages > 0 || trail.unheard_slots > 0)
                && !bytes.is_some_and(|bytes| trail.was_delivered(bytes, flood_s))
        };
        let losers: Vec<usize> = self.trails.iter().filter(lost_it).map(|it| it.0).collect();
        let is_alone = self.trails.iter().all(|&(node, _)| node == source || !reached(node));
        if is_alone && source_bytes.is_none() && !losers.is_empty() {
            return vec![(first_s, source, Cause::Unheard)];
        }
        losers.into_iter().map(|node| (first_s, node, Cause::Missed)).collect()
    }

    /// A node is in step once it commits a block that no other had passed a flood earlier.
    fn in_step_s(&self, node: usize, from_s: f64, cause: Cause, was_behind: bool) -> f64 {
        let trail = self.trail(node);
        let highest_at = |time_s| {
            self.trails.iter().map(|(_, trail)| trail.height_at(time_s)).max().unwrap_or(0)
        };
        let earliest_s = match cause {
            Cause::Away { back_s } => back_s,
            Cause::Missed | Cause::Unheard => from_s + self.flood_s,
        };
        let later = &trail.commits[trail.commits.partition_point(|it| it.0 < earliest_s)..];
        let in_step =
            later.iter().find(|&&(time_s, height)| height >= highest_at(time_s - self.flood_s));
        let is_level = trail.height_at(f64::INFINITY) >= highest_at(f64::INFINITY);
        let until_s = in_step.map_or(f64::INFINITY, |commit| commit.0);
        let missed_nothing = matches!(cause, Cause::Away { .. })
            && !was_behind
            && (in_step.is_some() || is_level)
            && !any_during(&trail.asks_s, from_s..until_s)
            && !any_during(&trail.disputes_s, from_s..until_s)
            && in_step == later.first();
        if missed_nothing { earliest_s } else { until_s }
    }

    fn trail(&self, node: usize) -> &Trail {
        let found = self.trails.iter().find(|it| it.0 == node);
        found.expect("every node here comes from `trails`").1
    }
}
