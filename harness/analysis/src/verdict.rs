//! Safety, liveness and delays, judged from the correct nodes' logs alone.

use std::collections::BTreeMap;

use crate::history::History;

/// A correct node's log.
pub(crate) struct Witness<'a> {
    pub node: usize,
    pub history: &'a History,
    /// Whether the log runs to the stop with nothing lost, so that what it lacks did not happen.
    pub whole: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Verdict {
    Holds,
    Fails(String),
    /// The logs lack what would tell.
    Unknown,
}

impl Verdict {
    pub fn holds(&self) -> Option<bool> {
        (*self != Self::Unknown).then_some(*self == Self::Holds)
    }
}

/// No two correct nodes commit different blocks at one height.
pub(crate) fn safety(witnesses: &[Witness<'_>], blocks: u32) -> Verdict {
    let mut first = BTreeMap::new();
    for &Witness { node, history, .. } in witnesses {
        for &(height, block) in &history.commits {
            let &mut (other, other_block) = first.entry(height).or_insert((node, block));
            if other_block != block {
                return Verdict::Fails(format!(
                    "safety: at height {height}, node {other} committed {other_block} \
                     and node {node} committed {block}"
                ));
            }
        }
    }
    let seen = |witness: &Witness<'_>| witness.whole || height(witness) >= blocks;
    if witnesses.iter().all(seen) { Verdict::Holds } else { Verdict::Unknown }
}

/// Every correct node commits `blocks` blocks.
pub(crate) fn liveness(witnesses: &[Witness<'_>], blocks: u32) -> Verdict {
    let short: Vec<_> = witnesses.iter().filter(|witness| height(witness) < blocks).collect();
    match short.iter().find(|witness| witness.whole) {
        Some(witness) => Verdict::Fails(format!(
            "liveness: node {} had committed {} of {blocks} blocks when the trial ended at {:.1} s",
            witness.node,
            height(witness),
            witness.history.stopped_s.unwrap_or_default(),
        )),
        None if short.is_empty() => Verdict::Holds,
        None => Verdict::Unknown,
    }
}

fn height(witness: &Witness<'_>) -> u32 {
    witness.history.chain().len() as u32
}

/// A message's time from one correct node to another.
#[derive(Debug, PartialEq)]
pub(crate) struct Delay {
    pub from: usize,
    pub to: usize,
    pub seconds: f64,
}

impl Delay {
    /// `None` if either node was out meanwhile, which is [reported](crate::air) on its own.
    fn between(
        (from, from_s): (&Witness<'_>, f64),
        (to, to_s): (&Witness<'_>, f64),
    ) -> Option<Self> {
        let is_out = [from, to].iter().any(|it| it.history.was_out(from_s, to_s));
        (!is_out).then_some(Self { from: from.node, to: to.node, seconds: to_s - from_s })
    }
}

/// The histories must be on [one clock](crate::clocks).
pub(crate) fn delays(witnesses: &[Witness<'_>]) -> Vec<Delay> {
    delays_of(witnesses, |_| true)
}

/// Of the messages whose id `is_wanted`.
pub(crate) fn delays_of(witnesses: &[Witness<'_>], is_wanted: fn(u32) -> bool) -> Vec<Delay> {
    let pairs = witnesses.iter().flat_map(|from| witnesses.iter().map(move |to| (from, to)));
    let between = pairs.filter(|(from, to)| from.node != to.node).flat_map(|(from, to)| {
        from.history.sent_s.iter().filter(move |&(id, ..)| is_wanted(id)).filter_map(
            move |(id, place, sent_s)| {
                Delay::between((from, sent_s), (to, to.history.received_s.time_s(id, place)?))
            },
        )
    });
    between.collect()
}

/// The widest gap between two correct nodes' entering one view, or committing one block in one view.
/// Unlike [`delays`], it shows how a faulty leader's messages spread, and the time that they are held.
pub(crate) fn widest_skew(witnesses: &[Witness<'_>]) -> Option<Delay> {
    let pairs = witnesses.iter().flat_map(|from| witnesses.iter().map(move |to| (from, to)));
    let skews = pairs.filter(|(from, to)| from.node != to.node).flat_map(|(from, to)| {
        from.history.steps_s.iter().filter_map(move |(step, first_s)| {
            Delay::between((from, *first_s), (to, *to.history.steps_s.get(step)?))
        })
    });
    skews.max_by(|a, b| a.seconds.total_cmp(&b.seconds))
}

#[cfg(test)]
mod tests {
    use eesmr_control::BlockHash;

    use super::*;
    use crate::history::Step;

    fn log(commits: &[(u32, u8)]) -> History {
        let commits = commits.iter().map(|&(height, block)| (height, BlockHash([block; 32])));
        History { commits: commits.collect(), ..History::default() }
    }

    /// Safety and liveness for two blocks, where the second node's log may have lost frames.
    fn judge(first: &[(u32, u8)], second: &[(u32, u8)], whole: bool) -> [Option<bool>; 2] {
        let (first, second) = (log(first), log(second));
        let witnesses = [
            Witness { node: 0, history: &first, whole: true },
            Witness { node: 1, history: &second, whole },
        ];
        [safety(&witnesses, 2).holds(), liveness(&witnesses, 2).holds()]
    }

    const BOTH: &[(u32, u8)] = &[(1, 1), (2, 2)];

    #[test]
    fn one_node_may_be_ahead() {
        assert_eq!(judge(&[(1, 1), (2, 2), (3, 3)], BOTH, true), [Some(true), Some(true)]);
    }

    #[test]
    fn a_fork_fails_safety_even_in_a_damaged_log_or_beyond_the_target() {
        assert_eq!(judge(BOTH, &[(2, 9)], false)[0], Some(false));
        assert_eq!(
            judge(&[(1, 1), (2, 2), (3, 3)], &[(1, 1), (2, 2), (3, 9)], true)[0],
            Some(false)
        );
    }

    #[test]
    fn a_node_that_changes_its_mind_fails_safety() {
        assert_eq!(judge(&[(1, 1), (2, 2), (2, 9)], BOTH, true)[0], Some(false));
    }

    #[test]
    fn a_missing_commit_fails_liveness_only_if_the_log_is_whole() {
        assert_eq!(judge(BOTH, &[(1, 1)], true), [Some(true), Some(false)]);
        assert_eq!(judge(BOTH, &[(2, 2)], false), [None, None]);
    }

    #[test]
    fn a_delay_runs_from_the_origin_to_each_receiver() {
        let sender = History { sent_s: [(7, 1.0), (8, 2.0)].into(), ..History::default() };
        let receiver = History { received_s: [(7, 4.5), (9, 5.0)].into(), ..History::default() };
        let witnesses = [(3, &sender), (4, &receiver)].map(|(node, history)| Witness {
            node,
            history,
            whole: true,
        });
        assert_eq!(delays(&witnesses), [Delay { from: 3, to: 4, seconds: 3.5 }]);
    }

    #[test]
    fn a_block_that_one_node_commits_only_in_the_next_view_is_no_skew() {
        let [early, late] = [(1, 10.0, 50.0), (2, 90.0, 47.0)].map(|(view, commit_s, enter_s)| {
            let steps =
                [(Step::Commit { view, height: 1 }, commit_s), (Step::Enter { view: 2 }, enter_s)];
            History { steps_s: steps.into(), ..History::default() }
        });
        let witnesses =
            [(3, &early), (4, &late)].map(|(node, history)| Witness { node, history, whole: true });
        assert_eq!(widest_skew(&witnesses), Some(Delay { from: 4, to: 3, seconds: 3.0 }));
    }
}
