//! Whether the air kept the protocol's assumptions, from the logs and the experiment alone.
//!
//! The protocols assume that a message of one correct node reaches all others within Δ. A node for
//! which that fails is *out* until it is in step again, and meanwhile is one of the f.

mod spells;
#[cfg(test)]
mod tests;
mod trail;

use std::collections::BTreeSet;
use std::ops::Range;

use eesmr_results::{CORRECT, Params, Trial};
use eesmr_rundir::TrialRecord;

use self::spells::{Cause, Logs, Spell};
pub(crate) use self::trail::Trail;
use crate::verdict::Witness;

/// The spells that a message describes one by one.
const NAMED_SPELLS: usize = 4;

/// What the air did to a trial's correct nodes.
pub(crate) struct Air {
    spells: Vec<Spell>,
    /// The nodes whose links lost messages from single neighbours, and how many.
    hop_losses: Vec<(usize, u32)>,
}

impl Air {
    /// The histories must be on [one clock](crate::clocks).
    pub fn read(record: &TrialRecord, witnesses: &[Witness<'_>]) -> Self {
        let whole = || witnesses.iter().filter(|it| it.whole);
        let delta_s = witnesses.iter().find_map(|it| it.history.steady_delta_s);
        // A `delta` that is too short makes no message lost.
        let cycle_s = record.slot_s * record.nodes.len() as f64;
        let logs = Logs {
            trails: whole().map(|it| (it.node, &it.history.trail)).collect(),
            flood_s: delta_s.unwrap_or(record.delta_s).max(2.0 * cycle_s),
            stopped_s: record.duration_s,
        };
        let losses = logs.trails.iter().map(|(node, trail)| (*node, trail.incomplete_messages));
        Self { spells: logs.spells(), hop_losses: losses.filter(|it| it.1 > 0).collect() }
    }

    /// When a node was out, in order and by the protocol's clock. No Δ holds for it then.
    pub fn out_s(&self, node: usize, trail: &Trail) -> Vec<Range<f64>> {
        let clock = |time_s| trail.protocol_s(time_s);
        let own = self.spells.iter().filter(|spell| spell.node == node);
        own.map(|spell| clock(spell.from_s)..clock(spell.until_s)).collect()
    }

    /// Adds to a trial whose only failures so far are its verdicts, from `first_verdict` on.
    pub fn report(&self, trial: &mut Trial, record: &TrialRecord, first_verdict: usize) {
        let Some(peak) = self.peak(record) else {
            if let Some(failure) = trial.failures.get_mut(first_verdict) {
                failure.extend(self.hop_note());
            }
            return;
        };
        let outages =
            self.spells.iter().filter(|it| matches!(it.cause, Cause::Away { .. })).count();
        let metrics = [
            ("air_outages", outages),
            ("air_misses", self.spells.len() - outages),
            ("air_most_out", peak.out.len() + peak.faulty),
        ];
        trial.metrics.extend(metrics.map(|(key, count)| (key.to_owned(), count as f64)));

        let account = format!("{}. {}", self.describe(&peak), peak.describe(record));
        let is_as_stated = outages == self.spells.len() && !peak.exceeds_faults();
        let opening = if is_as_stated {
            "outages took correct nodes off the air"
        } else {
            "the air broke the protocol's assumption that correct nodes hear each other within Δ"
        };
        match trial.failures.get_mut(first_verdict) {
            Some(failure) => {
                *failure += &format!(". Note that {opening}: {account}");
                failure.extend(self.hop_note().filter(|_| !peak.exceeds_faults()));
            }
            None if is_as_stated => {}
            None => trial.warnings.push(format!("{opening}: {account}")),
        }
    }

    /// For a failure that the spells do not explain, since a blame or a vote may have been lost.
    fn hop_note(&self) -> Option<String> {
        let nodes: BTreeSet<usize> = self.hop_losses.iter().map(|it| it.0).collect();
        let lost: u64 = self.hop_losses.iter().map(|it| u64::from(it.1)).sum();
        (lost > 0).then(|| {
            format!(
                ". Besides, {} lost at least {lost} message{} from single neighbours, and the logs \
                 do not show whether others made up for that",
                named(&nodes),
                if lost == 1 { "" } else { "s" },
            )
        })
    }

    /// The first time at which the most were out.
    fn peak(&self, record: &TrialRecord) -> Option<Peak> {
        let (mut open, mut best) = (Vec::<&Spell>::new(), None::<(f64, BTreeSet<usize>)>);
        for spell in &self.spells {
            open.retain(|earlier| earlier.until_s > spell.from_s);
            open.push(spell);
            if best.as_ref().is_none_or(|(_, out)| open.len() > out.len()) {
                best = Some((spell.from_s, open.iter().map(|it| it.node).collect()));
            }
        }
        let (time_s, out) = best?;
        let faulty = record.nodes.iter().filter(|node| node.role != CORRECT).count();
        let faults = record.params.get("faults").and_then(|it| it.as_u64()).unwrap_or(0) as usize;
        Some(Peak { time_s, out, faulty, faults })
    }

    /// Names first the spells that never ended, and then those at the peak.
    fn describe(&self, peak: &Peak) -> String {
        let is_at_peak = |it: &Spell| (it.from_s..=it.until_s).contains(&peak.time_s);
        let mut spells: Vec<&Spell> = self.spells.iter().collect();
        spells.sort_by_key(|it| (it.until_s.is_finite(), !is_at_peak(it)));
        let rest = spells.split_off(NAMED_SPELLS.min(spells.len()));
        spells.sort_by(|a, b| a.from_s.total_cmp(&b.from_s));
        let mut parts: Vec<String> = spells.into_iter().map(describe_spell).collect();
        if !rest.is_empty() {
            let nodes = rest.iter().map(|it| it.node).collect();
            parts.push(format!("{} more like that befell {}", rest.len(), named(&nodes)));
        }
        parts.join("; ")
    }
}

fn describe_spell(&Spell { node, cause, from_s, until_s }: &Spell) -> String {
    let what = match cause {
        Cause::Away { back_s } if back_s.is_infinite() => {
            return format!("node {node} was away from {from_s:.0} s to the end");
        }
        Cause::Away { back_s } => format!("node {node} was away from {from_s:.0} to {back_s:.0} s"),
        Cause::Missed => format!("node {node} missed a proposal at {from_s:.0} s"),
        Cause::Unheard => format!("no correct node heard node {node}'s proposal at {from_s:.0} s"),
    };
    match cause {
        Cause::Away { back_s } if until_s == back_s => what,
        _ if until_s.is_finite() => format!("{what}, and it was out until {until_s:.0} s"),
        _ => format!("{what}, and it was out to the end"),
    }
}

struct Peak {
    time_s: f64,
    out: BTreeSet<usize>,
    faulty: usize,
    /// f.
    faults: usize,
}

impl Peak {
    fn exceeds_faults(&self) -> bool {
        self.out.len() + self.faulty > self.faults
    }

    fn describe(&self, record: &TrialRecord) -> String {
        let Self { time_s, out, faulty, faults } = self;
        let total = out.len() + faulty;
        if !self.exceeds_faults() {
            return format!(
                "At most {total} at once {} out or faulty, which is within f = {faults}",
                if total == 1 { "was" } else { "were" }
            );
        }
        let is_left = |node: &usize| record.nodes[*node].role == CORRECT && !out.contains(node);
        let left: Vec<usize> = (0..record.nodes.len()).filter(is_left).collect();
        let graph = match cut(&left, |from, to| hears(&record.params, from, to)) {
            Some((from, to)) => format!(" and left no path from node {from} to node {to}"),
            None if left.len() > 1 => ", though the rest stayed connected".into(),
            None => String::new(),
        };
        format!(
            "At {time_s:.0} s, {} out and {faulty} faulty made {total}, which is more than \
             f = {faults}{graph}, so neither safety nor liveness was assured",
            named(out)
        )
    }
}

/// Two of `nodes` between which no path runs through the others.
fn cut(nodes: &[usize], hears: impl Fn(usize, usize) -> bool) -> Option<(usize, usize)> {
    nodes.iter().find_map(|&from| {
        let (mut reached, mut frontier) = (BTreeSet::from([from]), vec![from]);
        while let Some(sender) = frontier.pop() {
            frontier.extend(nodes.iter().filter(|&&to| hears(sender, to) && reached.insert(to)));
        }
        nodes.iter().find(|to| !reached.contains(to)).map(|&to| (from, to))
    })
}

/// Whether `to` listens to `from` in the experiment's ring or explicit k-casts.
fn hears(params: &Params, from: usize, to: usize) -> bool {
    if let Some(kcasts) = params.get("topology").and_then(|it| it.as_array()) {
        let listeners =
            kcasts.iter().filter(|it| it["from"] == from).flat_map(|it| it["to"].as_array());
        return listeners.flatten().any(|listener| *listener == to);
    }
    let number = |key| params.get(key).and_then(|it| it.as_u64()).unwrap_or(0) as usize;
    let ahead = if to > from { to - from } else { number("nodes").saturating_sub(from - to) };
    ahead <= number("k")
}

fn named(nodes: &BTreeSet<usize>) -> String {
    let numbers: Vec<String> = nodes.iter().map(usize::to_string).collect();
    match numbers.split_last() {
        Some((last, rest @ [_, ..])) => format!("nodes {} and {last}", rest.join(", ")),
        _ => format!("node {}", numbers.concat()),
    }
}
