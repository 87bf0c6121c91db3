//! Rings that run for days, and how far apart their slots are.

use eesmr_link::{Requirements, Tuning, Turns};

use crate::air::{Air, HOUR, SECOND, message, predecessors, ring};
use crate::rendezvous::{LOADS, MINUTE, requirements};

pub const DAY: u64 = 24 * HOUR;
pub const AWAKE_CYCLES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// With slots of 12 s, so that a day has few of them.
    Cycling(Tuning),
    Rendezvous {
        period_us: u64,
    },
}

pub const TEN_MINUTES: Kind = Kind::Rendezvous { period_us: 10 * MINUTE };
pub const EVERY_LINK: [Kind; 3] =
    [Kind::Cycling(Tuning::PAPER), Kind::Cycling(Tuning::TUNED), TEN_MINUTES];

pub fn turns(nodes: u8, k: u8) -> Turns {
    Turns::plan(&Requirements { hops: nodes - k, ..requirements(nodes, k) }, LOADS, true).unwrap()
}

impl Kind {
    /// A ring, planned for any k − 1 of its nodes to be faulty. The `deaf` listen to nobody.
    pub fn ring(self, nodes: u8, k: u8, deaf: &[usize]) -> Air {
        let hops = nodes - k;
        let in_neighbours = |node: u8| match deaf.contains(&node.into()) {
            true => 0,
            false => predecessors(node, k, nodes),
        };
        match self {
            Self::Cycling(tuning) => {
                let slot_us = Some(12 * SECOND as u32);
                Air::new(&Requirements { hops, slot_us, ..ring(nodes, k, tuning) }, in_neighbours)
            }
            Self::Rendezvous { period_us } => {
                let turns = turns(nodes, k);
                let (schedule, rendezvous) = turns.schedule(AWAKE_CYCLES, Some(period_us)).unwrap();
                Air::with(schedule, Some(rendezvous), requirements(nodes, k).loss, in_neighbours)
            }
        }
    }
}

impl Air {
    /// Puts the nodes of the set `fast` at one extreme of drift, and the rest at the other.
    pub fn set_fast(&mut self, fast: u64) {
        let drift_ppm = i64::from(self.schedule.drift_ppm);
        for (index, node) in self.nodes.iter_mut().enumerate() {
            node.drift_ppm = if fast >> index & 1 == 1 { drift_ppm } else { -drift_ppm };
        }
    }

    /// How far apart in true time these nodes' slots are from where the order puts them.
    ///
    /// On the rendezvous link this compares turns of one number. On the others, whole cycles do not
    /// count.
    pub fn skew_us(&self, nodes: &[usize]) -> u64 {
        let slot_us = i64::from(self.schedule.slot_us);
        let cycle_us = self.schedule.cycle_us() as i64;
        let turn = self.nodes[nodes[0]].turns_us.len().checked_sub(1);
        let start_us = |index: usize| {
            let node = &self.nodes[index];
            let turn_us = turn.and_then(|turn| node.link.turn_us(turn as u64));
            let at_us = turn_us.map_or(node.slots.last().unwrap().start, |it| node.true_us(it));
            at_us as i64 - index as i64 * slot_us
        };
        let lags_us = nodes.iter().map(|&index| {
            let lag_us = start_us(index) - start_us(nodes[0]);
            let wrapped_us = (lag_us + cycle_us / 2).rem_euclid(cycle_us) - cycle_us / 2;
            if turn.is_some() { lag_us } else { wrapped_us }
        });
        lags_us.clone().max().unwrap().abs_diff(lags_us.min().unwrap())
    }

    /// The worst skew at the ends of so many steps. Each must end in a nap, or on a link without.
    pub fn worst_skew_us(&mut self, nodes: &[usize], steps: u64, step_us: u64) -> u64 {
        let skews_us = (0..steps).map(|_| {
            self.run(step_us);
            self.skew_us(nodes)
        });
        skews_us.max().unwrap()
    }

    /// Whether a message from each of these nodes reaches those of them that listen to it.
    pub fn all_hear(&mut self, nodes: &[usize], within_us: u64) -> bool {
        let tag = self.now_us;
        let bytes = |from: usize| message(tag + from as u64, 30);
        nodes.iter().for_each(|&from| self.send(from, &bytes(from)));
        self.run(within_us);
        nodes.iter().map(|&to| &self.nodes[to]).all(|node| {
            let mut sources =
                nodes.iter().filter(|&from| node.config.in_neighbours >> from & 1 == 1);
            sources.all(|&from| node.messages_from(from as u8).contains(&bytes(from)))
        })
    }
}
