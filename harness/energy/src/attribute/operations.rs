//! Gives each block of the rails of one cut to an operation, to idle time or to nobody.

use std::collections::BTreeMap;
use std::ops::Range;

use eesmr_statistics::t95;

use super::ledger::{Amount, Ledger};
use super::stays::{Label, Owner, Stay, Stays};
use super::{Context, Cut};
use crate::{Budget, Instance, MIN_SAMPLES, Operation, RailEnergy};

/// One cut, laid on the trace.
pub struct Split<'a> {
    cut: Cut,
    context: &'a Context<'a>,
    stays: Vec<Stay>,
    ledgers: Vec<&'a Ledger<'a>>,
    /// For each stay, its blocks, if it can be measured.
    extents: Vec<Option<Range<usize>>>,
    /// For each block.
    owners: Vec<Option<Owner>>,
}

/// The stays that share a name.
#[derive(Default)]
struct Group {
    measured: Vec<usize>,
    unmeasured: usize,
    own_blocks: Vec<usize>,
}

impl<'a> Split<'a> {
    pub fn new(cut: Cut, context: &'a Context<'a>, stays: Stays, all: &'a [Ledger<'a>]) -> Self {
        let ledgers: Vec<_> = all.iter().filter(|ledger| ledger.rail.cut == cut).collect();
        let is_sound = |blocks: &Range<usize>| ledgers.iter().all(|l| l.is_sound(blocks.clone()));
        let extents: Vec<_> =
            stays.all.iter().map(|s| context.extent(s).filter(is_sound)).collect();
        let owners = context.blocks.iter().enumerate().map(|(index, block)| {
            block.value(|stretch| stays.owners[stretch]).filter(|owner| match *owner {
                Owner::Idle => true,
                Owner::Stay(stay) => {
                    extents[stay as usize].as_ref().is_some_and(|e| e.contains(&index))
                }
            })
        });
        let owners = owners.collect();
        Self { cut, context, stays: stays.all, owners, ledgers, extents }
    }

    pub fn rail(&self, ledger: &Ledger<'_>) -> RailEnergy {
        let (mut operations_mj, mut idle_mj, mut unattributed_mj) = (0.0, 0.0, 0.0);
        for (block, owner) in self.owners.iter().enumerate() {
            *match owner {
                Some(Owner::Stay(_)) => &mut operations_mj,
                Some(Owner::Idle) => &mut idle_mj,
                None => &mut unattributed_mj,
            } += ledger.gross_mj(ledger.amount(block..block + 1));
        }
        let total = ledger.amount(0..self.owners.len());
        RailEnergy {
            name: ledger.rail.name.clone(),
            total_mj: ledger.gross_mj(total),
            net_mj: ledger.net_mj(total),
            operations_mj,
            idle_mj,
            unattributed_mj,
            sleep: ledger.sleep,
        }
    }

    /// The stays that `name` names, by that name; or only their count, if none could be measured.
    pub fn operations<'n>(
        &self,
        name: impl Fn(Label) -> Option<&'n str>,
    ) -> BTreeMap<&'n str, Result<Operation, usize>> {
        let mut groups = BTreeMap::<&str, Group>::new();
        if self.ledgers.is_empty() {
            return BTreeMap::new();
        }
        for (index, stay) in self.stays.iter().enumerate() {
            let Some(name) = name(stay.label) else { continue };
            if self.extents[index].is_some() {
                groups.entry(name).or_default().measured.push(index);
            } else if self.is_in_capture(stay) {
                groups.entry(name).or_default().unmeasured += 1;
            }
        }
        let mut self_mj = vec![0.0; self.stays.len()];
        for (block, owner) in self.owners.iter().enumerate() {
            if let Some(Owner::Stay(stay)) = *owner
                && let Some(group) =
                    name(self.stays[stay as usize].label).and_then(|n| groups.get_mut(n))
            {
                group.own_blocks.push(block);
                self_mj[stay as usize] += self.gross_mj(block..block + 1);
            }
        }
        let summarised = groups.into_iter().map(|(name, group)| match group.measured.len() {
            0 => (name, Err(group.unmeasured)),
            _ => (name, Ok(self.operation(&group, &self_mj))),
        });
        summarised.collect()
    }

    /// A stay broken by lost frames is in two pieces, of which only the first has a start.
    fn is_in_capture(&self, stay: &Stay) -> bool {
        stay.start.is_some_and(|mark| self.context.aligned.in_capture[mark])
    }

    fn operation(&self, group: &Group, self_mj: &[f64]) -> Operation {
        let extents = || group.measured.iter().filter_map(|&stay| self.extents[stay].clone());
        let instances = group.measured.iter().zip(extents());
        let instances: Vec<Instance> =
            instances.map(|(&stay, blocks)| self.instance(stay, blocks, self_mj[stay])).collect();
        let total = Sum::over(&self.ledgers, extents());
        let own = Sum::over(&self.ledgers, group.own_blocks.iter().map(|&block| block..block + 1));
        let count = instances.len();
        let samples_per_instance = total.samples / count as f64;
        Operation {
            cut: self.cut,
            count,
            unmeasured: group.unmeasured,
            self_mj: own.gross_mj,
            total_mj: total.gross_mj,
            self_net_mj: own.net_mj,
            total_net_mj: total.net_mj,
            mean_mj: total.gross_mj / count as f64,
            ci95_mj: ci95_mj(&instances),
            budget: total.budget.divided(count),
            net_budget: total.net_budget,
            self_s: own.time_s,
            total_s: total.time_s,
            mean_power_mw: if total.time_s > 0.0 { total.gross_mj / total.time_s } else { 0.0 },
            samples_per_instance,
            too_short: samples_per_instance < MIN_SAMPLES,
            instances,
        }
    }

    fn instance(&self, stay: usize, blocks: Range<usize>, self_mj: f64) -> Instance {
        let (start_s, end_s) = self.context.times_s(blocks.clone());
        Instance {
            start_s,
            end_s,
            start_edge: self.context.blocks.get(blocks.start).intervals.start - 1,
            end_edge: self.context.blocks.get(blocks.end - 1).intervals.end - 1,
            depth: self.stays[stay].depth,
            self_mj,
            total_mj: self.gross_mj(blocks),
        }
    }

    fn gross_mj(&self, blocks: Range<usize>) -> f64 {
        self.ledgers.iter().map(|ledger| ledger.gross_mj(ledger.amount(blocks.clone()))).sum()
    }
}

/// Some ranges of blocks, over some rails.
pub struct Sum {
    pub gross_mj: f64,
    pub net_mj: Option<f64>,
    pub budget: Budget,
    pub net_budget: Option<Budget>,
    /// Of the rail that covers the most.
    pub time_s: f64,
    /// Of the rail that has the fewest.
    pub samples: f64,
}

impl Sum {
    pub fn over(
        ledgers: &[&Ledger<'_>],
        ranges: impl Iterator<Item = Range<usize>> + Clone,
    ) -> Self {
        let mut sum = Self {
            gross_mj: 0.0,
            net_mj: Some(0.0),
            budget: Budget::default(),
            net_budget: Some(Budget::default()),
            time_s: 0.0,
            samples: f64::INFINITY,
        };
        for ledger in ledgers {
            let amount =
                ranges.clone().fold(Amount::default(), |a, range| a + ledger.amount(range));
            sum.gross_mj += ledger.gross_mj(amount);
            sum.net_mj = sum.net_mj.zip(ledger.net_mj(amount)).map(|(a, b)| a + b);
            sum.budget = sum.budget.plus(ledger.budget(amount));
            sum.net_budget = sum.net_budget.zip(ledger.net_budget(amount)).map(|(a, b)| a.plus(b));
            sum.time_s = sum.time_s.max(amount.time_s);
            sum.samples = sum.samples.min(amount.samples);
        }
        sum
    }
}

fn ci95_mj(instances: &[Instance]) -> Option<f64> {
    let count = instances.len() as f64;
    let factor = t95(instances.len() as u64)?;
    let mean_mj = instances.iter().map(|instance| instance.total_mj).sum::<f64>() / count;
    let squares: f64 = instances.iter().map(|i| (i.total_mj - mean_mj).powi(2)).sum();
    Some(factor * (squares / (count - 1.0) / count).sqrt())
}
