//! Cuts the trace at the matched edges.

use std::ops::Range;

use crate::align::Aligned;
use crate::marks::Marks;
use crate::{Interval, RailTrace};

/// The intervals from one matched edge to the next. Block `i` ends at pair `i`, and the last block
/// follows the last pair.
pub struct Block {
    pub intervals: Range<usize>,
    /// The stretches that it covers, or none if that is not known. Stretch `i` ends at mark `i`,
    /// and the last stretch follows the last mark.
    pub stretches: Range<usize>,
}

pub fn blocks(marks: &Marks, aligned: &Aligned, edges: usize) -> Vec<Block> {
    let Aligned { pairs, in_capture, .. } = aligned;
    let (first, last) = (pairs[0], pairs[pairs.len() - 1]);
    // At the ends, an edge that the log does not explain could have begun anything.
    let head_start =
        in_capture[..first.mark].iter().rposition(|inside| !inside).map_or(0, |m| m + 1);
    let head = if first.edge == 0 { head_start..first.mark + 1 } else { 0..0 };
    let tail_end = (last.mark + 1..marks.all.len()).find(|&mark| !in_capture[mark]);
    let tail_end = tail_end.unwrap_or(marks.all.len());
    let tail = if last.edge + 1 == edges { last.mark + 1..tail_end + 1 } else { 0..0 };

    let between = pairs.windows(2).map(|pair| Block {
        intervals: pair[0].edge + 1..pair[1].edge + 1,
        stretches: pair[0].mark + 1..pair[1].mark + 1,
    });
    let head = Block { intervals: 0..first.edge + 1, stretches: head };
    let tail = Block { intervals: last.edge + 1..edges + 1, stretches: tail };
    [head].into_iter().chain(between).chain([tail]).collect()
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
