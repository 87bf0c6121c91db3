//! Tells a loop that does nothing but wait for a register from code that merely reads it.

/// A turn of such a loop takes no longer, bus and flash wait states included.
const LONGEST_TURN_CYCLES: u64 = 32;
/// Code may read a counter a few times over, to be sure of its value.
const LEAST_TURNS: u32 = 4;

#[derive(Default)]
pub(super) struct Polling {
    /// The last read: its offset, its result and its cycle.
    last: (u32, u32, u64),
    turns: u32,
}

impl Polling {
    /// Notes a read, and says whether the core keeps getting the same value in quick turns.
    pub fn is_waiting(&mut self, offset: u32, value: u32, cycle: u64) -> bool {
        let (last_offset, last_value, last_cycle) =
            std::mem::replace(&mut self.last, (offset, value, cycle));
        let is_same = (offset, value) == (last_offset, last_value);
        let is_turn = is_same && cycle.wrapping_sub(last_cycle) <= LONGEST_TURN_CYCLES;
        self.turns = if is_turn { self.turns.saturating_add(1) } else { 0 };
        self.turns >= LEAST_TURNS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_quick_reads_of_one_value_are_a_wait() {
        let waits = |turn_cycles: u64, value: fn(u64) -> u32| {
            let mut polling = Polling::default();
            (1..20).position(|turn| polling.is_waiting(4, value(turn), turn * turn_cycles))
        };
        assert_eq!(waits(10, |_| 7), Some(4));
        assert_eq!(waits(100, |_| 7), None);
        assert_eq!(waits(10, |turn| turn as u32 / 3), None);
    }
}
