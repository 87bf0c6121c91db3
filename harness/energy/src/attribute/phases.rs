//! The cut by phase. A phase is long, so lost frames and edges cost it only the blocks they touch.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Context;
use super::blocks::Blocks;
use super::ledger::Ledger;
use super::operations::Sum;
use crate::marks::Marks;
use crate::{Log, Phase, PhasePeriod};

/// For each phase, the blocks of each unbroken stay in it.
type Periods<'a> = BTreeMap<&'a str, Vec<Range<usize>>>;

pub fn periods<'a>(blocks: &Blocks<'_>, marks: &Marks, log: &'a Log) -> Periods<'a> {
    let marks = &marks.all;
    let of_stretch = |stretch: usize| {
        let last = Some(marks[marks.len() - 1].after.phase);
        let phase = marks.get(stretch).map_or(last, |mark| mark.since_previous.phase)??;
        log.names.get(&phase.0).map(String::as_str)
    };
    let mut periods = Periods::new();
    for (index, block) in blocks.iter().enumerate() {
        let Some(name) = block.value(of_stretch) else { continue };
        let periods = periods.entry(name).or_default();
        match periods.last_mut() {
            Some(last) if last.end == index => last.end += 1,
            _ => periods.push(index..index + 1),
        }
    }
    periods
}

pub fn phases(
    context: &Context<'_>,
    periods: Periods<'_>,
    ledgers: &[&Ledger<'_>],
) -> BTreeMap<String, Phase> {
    let phase = |ranges: Vec<Range<usize>>| {
        let Sum { gross_mj, net_mj, budget, net_budget, time_s, .. } =
            Sum::over(ledgers, ranges.iter().cloned());
        let periods = ranges.into_iter().map(|blocks| {
            let (start_s, end_s) = context.times_s(blocks.clone());
            let total_mj = Sum::over(ledgers, [blocks].into_iter()).gross_mj;
            PhasePeriod { start_s, end_s, total_mj }
        });
        Phase {
            total_mj: gross_mj,
            net_mj,
            duration_s: time_s,
            budget,
            net_budget,
            periods: periods.collect(),
        }
    };
    periods.into_iter().map(|(name, ranges)| (name.to_owned(), phase(ranges))).collect()
}
