//! Cuts the trace at the matched edges.

use std::ops::Range;

use crate::align::{Aligned, Pair};
use crate::{Interval, RailTrace};

/// The intervals from one matched edge to the next. Block `i` ends at pair `i`, and the last block
/// follows the last pair.
#[derive(Clone)]
pub struct Block {
    pub intervals: Range<usize>,
    /// The stretches that it covers, or none if that is not known. Stretch `i` ends at mark `i`,
    /// and the last stretch follows the last mark.
    pub stretches: Range<usize>,
}

/// All blocks of a trace. They are made as they are asked for, since a long trial has millions.
pub struct Blocks<'a> {
    pairs: &'a [Pair],
    marks: usize,
    head: Block,
    tail: Block,
}

impl<'a> Blocks<'a> {
    pub fn new(aligned: &'a Aligned, edges: usize) -> Self {
        let Aligned { pairs, in_capture, .. } = aligned;
        let (first, last, marks) = (pairs[0], pairs[pairs.len() - 1], in_capture.len());
        // At the ends, an edge that the log does not explain could have begun anything.
        let head_start =
            in_capture[..first.mark].iter().rposition(|inside| !inside).map_or(0, |m| m + 1);
        let head = if first.edge == 0 { head_start..first.mark + 1 } else { 0..0 };
        let tail_end = (last.mark + 1..marks).find(|&mark| !in_capture[mark]).unwrap_or(marks);
        let tail = if last.edge + 1 == edges { last.mark + 1..tail_end + 1 } else { 0..0 };
        Self {
            pairs,
            marks,
            head: Block { intervals: 0..first.edge + 1, stretches: head },
            tail: Block { intervals: last.edge + 1..edges + 1, stretches: tail },
        }
    }

    pub fn count(&self) -> usize {
        self.pairs.len() + 1
    }

    pub fn get(&self, index: usize) -> Block {
        let Some(before) = index.checked_sub(1) else { return self.head.clone() };
        match self.pairs[before..] {
            [from, to, ..] => Block {
                intervals: from.edge + 1..to.edge + 1,
                stretches: from.mark + 1..to.mark + 1,
            },
            _ => self.tail.clone(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Block> {
        (0..self.count()).map(|index| self.get(index))
    }

    /// The block that a mark begins, if it is matched. One past the last mark stands for whatever
    /// outlasts the log, which ends with the capture if the last block is known to be part of it.
    pub fn after(&self, mark: usize) -> Option<usize> {
        if mark == self.marks {
            return Some(self.count() - usize::from(!self.tail.stretches.contains(&mark)));
        }
        let first = mark.saturating_sub(self.marks - self.pairs.len());
        let near = &self.pairs[first..self.pairs.len().min(mark + 1)];
        Some(first + near.binary_search_by_key(&mark, |pair| pair.mark).ok()? + 1)
    }
}

impl Block {
    /// The one value that a cut had throughout, if it is known to have had only one.
    pub fn value<T: PartialEq>(&self, of_stretch: impl Fn(usize) -> Option<T>) -> Option<T> {
        let mut values = self.stretches.clone().map(of_stretch);
        let first = values.next()??;
        values.all(|value| value.as_ref() == Some(&first)).then_some(first)
    }

    pub fn on(&self, rail: &RailTrace) -> Interval {
        let intervals = &rail.intervals[self.intervals.clone()];
        intervals[1..].iter().fold(intervals[0], |sum, next| sum.joined(next))
    }
}
