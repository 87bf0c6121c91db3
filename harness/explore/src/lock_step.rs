//! The rendezvous link: nodes take turns in the order of their numbers, and a slot holds little.

use std::rc::Rc;

use eesmr_consensus::{NodeId, NodeSet, Replica};

use crate::rendezvous::Slots;

/// Turns fall on even microseconds, and whatever arrives does so on an odd one, so that nothing
/// ties with a turn.
#[derive(Clone, Copy)]
pub struct LockStep {
    pub cycle_us: u64,
    slot_us: u64,
}

/// A message that takes more than one slot, and how much of it is still to go.
pub struct HalfSent {
    to: NodeSet,
    bytes: Rc<[u8]>,
    left_steps: u32,
}

impl LockStep {
    pub fn new(cycle_us: u64, nodes: u8) -> Self {
        Self { cycle_us: cycle_us & !1, slot_us: (cycle_us / u64::from(nodes)) & !1 }
    }

    /// What the clock of `node` reads at its next turn.
    pub fn reading_us(&self, node: NodeId, now_us: u64) -> u64 {
        now_us.saturating_sub(self.turn_us(node, 0)).next_multiple_of(self.cycle_us)
    }

    /// The first turn at which the clock of `node` has reached `reading_us`.
    pub fn turn_us(&self, node: NodeId, reading_us: u64) -> u64 {
        let cycle_start_us = reading_us.checked_next_multiple_of(self.cycle_us).unwrap_or(u64::MAX);
        cycle_start_us.saturating_add(u64::from(node) * self.slot_us)
    }

    pub fn next_turn_us(&self, node: NodeId, now_us: u64) -> u64 {
        self.turn_us(node, self.reading_us(node, now_us))
    }
}

impl Slots {
    /// The messages that one slot completes. One that would fit an empty slot is never split, and
    /// a longer one starts only in an empty slot. Errands take the room that is left.
    pub fn fill(
        &self,
        replica: &mut Replica<'_>,
        half_sent: &mut Option<HalfSent>,
    ) -> Vec<(NodeSet, Rc<[u8]>)> {
        let (mut room_steps, mut sent) = (self.steps, Vec::new());
        loop {
            let next = half_sent.take().or_else(|| {
                let left_steps = self.message_steps(replica.next_transmit_len()?);
                if left_steps > room_steps && room_steps < self.steps {
                    return None;
                }
                let transmit = replica.poll_transmit()?;
                Some(HalfSent { to: transmit.to, bytes: transmit.bytes.into(), left_steps })
            });
            let Some(next) = next else { break };
            if next.left_steps > room_steps {
                *half_sent = Some(HalfSent { left_steps: next.left_steps - room_steps, ..next });
                return sent;
            }
            room_steps -= next.left_steps;
            sent.push((next.to, next.bytes));
        }
        while let Some(steps) = replica.next_errand_len().map(|len| self.message_steps(len))
            && steps <= room_steps
            && replica.next_transmit_len().is_none()
            && let Some(errand) = replica.poll_errand()
        {
            room_steps -= steps;
            sent.push((errand.to, errand.bytes.into()));
        }
        sent
    }
}
