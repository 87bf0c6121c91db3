//! How far a node follows its earliest neighbour, given all the others. docs/link.md has the argument.

use crate::clock::Grid;
use crate::neighbour::Neighbour;
use crate::timetable::RollCall;

/// The furthest that a node may move before its call of `cycle`.
///
/// Under one limit for all, a liar would hold the fastest node at it, and the slowest would fall
/// behind for ever. So a node exceeds the usual move only as far as it leaves no neighbour behind.
/// More than `faults` neighbours include a correct one: a node hurries after so many, and waits for
/// so many.
pub(crate) fn move_limit_us(neighbours: &[Neighbour], faults: u8, cycle: i64, grid: &Grid) -> i64 {
    let Some(&RollCall { usual_move_us, most_move_us, .. }) = grid.roll_call(cycle) else {
        return grid.most_move_us();
    };
    let followed = neighbours.iter().filter(|other| other.is_followed(grid));
    let trackers = followed.map(Neighbour::tracker);
    let rooms_us = trackers.clone().map(|tracker| {
        // One that has called already can follow only at the next call. The bound on one that has
        // yet to call allows for a move.
        let next_move_us = if tracker.cycle() > cycle { most_move_us } else { 0 };
        next_move_us - tracker.offsets_us().0 - grid.advance_us
    });
    let leads_us = trackers.map(|tracker| -tracker.offsets_us().1 - grid.advance_us);

    let are_enough = |count: usize| count > faults.into();
    if are_enough(leads_us.filter(|&lead_us| lead_us >= most_move_us).count()) {
        most_move_us
    } else if are_enough(rooms_us.clone().filter(|&room_us| room_us < 0).count()) {
        0
    } else {
        rooms_us.fold(most_move_us, i64::min).max(usual_move_us)
    }
}
