//! What a node does about the neighbours that it has lost, taken together.

use core::ops::Range;

use crate::clock::Grid;
use crate::contact::Search;
use crate::neighbour::Neighbour;

/// A node with one living neighbour may not be the one that was away. By leaping it could change
/// places with that neighbour, and lose its own listeners.
const LEAST_WITNESSES: usize = 2;
/// When many nodes return at once, those that are ahead leap first, so that the others stay.
const ROUNDS_BEFORE_LEAPING_BACK: u8 = 1;
const ROUNDS_BEFORE_LEAPING_ON: u8 = 3;
/// For so many rounds after finding one neighbour, a node that is alone looks for the others.
const ROUNDS_OF_HOPE: u8 = 2;

/// The first scan for a lost neighbour that has not ended by `now_us`.
pub(crate) fn sweep_us(neighbours: &[Neighbour], now_us: i64, grid: &Grid) -> Option<Range<i64>> {
    let absence = |other: &Neighbour| other.contact().absence_cycles(other.tracker().cycle());
    let is_new = |rounds| rounds <= ROUNDS_OF_HOPE;
    let found =
        neighbours.iter().filter(|other| other.contact().found_rounds().is_some_and(is_new));
    let outage_cycles = found.map(absence).max();
    let is_alone = is_alone(neighbours);
    let lost = neighbours.iter().filter(|other| other.contact().is_lost());
    let sweeps_us = lost.map(|other| {
        let search = match outage_cycles {
            _ if !is_alone => Search::Rare,
            // One that was lost long before the outage is not likely to be back.
            Some(cycles) if absence(other) <= 2 * cycles => Search::EveryRound,
            _ => Search::Eager,
        };
        other.contact().sweep_us(other.node(), search, now_us, grid)
    });
    sweeps_us.min_by_key(|sweep| sweep.start)
}

/// Whether a node has lost all its neighbours, and none has settled since.
fn is_alone(neighbours: &[Neighbour]) -> bool {
    !neighbours.iter().any(|other| other.contact().is_settled())
}

/// How much later a node that is alone is to make its slots, all at once.
///
/// It falls in with the last of the neighbours that it has found. So liars cannot put it ahead of
/// a correct one, where it would draw the others after it.
pub(crate) fn leap_us(neighbours: &[Neighbour], grid: &Grid) -> Option<i64> {
    if !is_alone(neighbours) {
        return None;
    }
    let found = || neighbours.iter().filter_map(|other| other.sighting(grid));
    let explained = || found().filter(|it| it.is_explained);
    let least_us = explained().map(|it| it.least_lag_us).max()?;
    let most_us = explained().map(|it| it.most_lag_us).max()?;
    let leap_us = 0.max(least_us).min(most_us);
    let rounds = if leap_us > 0 { ROUNDS_BEFORE_LEAPING_BACK } else { ROUNDS_BEFORE_LEAPING_ON };
    let witnesses = found().filter(|it| it.rounds >= rounds).count();
    let is_far = leap_us.abs() > i64::from(grid.schedule.guard_us / 2);
    (is_far && witnesses >= LEAST_WITNESSES).then_some(leap_us)
}
