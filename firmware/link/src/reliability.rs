//! Redundancy from the loss rate. Losses are taken as independent; `bursts` has the other case.

use crate::erasure::MAX_SYMBOLS;
use crate::schedule::MAX_SHORT_REDUNDANCY;

/// The chance that one of `k` listeners misses all of `events` advertising events.
pub fn kcast_failure(loss: f64, k: u8, events: u8) -> f64 {
    any_of(k, power(loss, events))
}

pub(crate) fn least_redundancy(loss: f64, k: u8, allowed: f64) -> Option<u8> {
    (1..=MAX_SHORT_REDUNDANCY).find(|&events| kcast_failure(loss, k, events) <= allowed)
}

/// Each symbol is sure of only one advertising event.
pub(crate) fn least_parity(loss: f64, k: u8, fragments: u8, allowed: f64) -> Option<u8> {
    (0..=MAX_SYMBOLS - fragments)
        .find(|&parity| any_of(k, more_lost_than(parity, fragments + parity, loss)) <= allowed)
}

/// The binomial tail.
fn more_lost_than(tolerated: u8, sent: u8, loss: f64) -> f64 {
    let (mut ways, mut tail) = (1.0, 0.0);
    for lost in 1..=sent {
        ways *= f64::from(sent - lost + 1) / f64::from(lost);
        if lost > tolerated {
            tail += ways * power(loss, lost) * power(1.0 - loss, sent - lost);
        }
    }
    tail
}

/// 1 - (1 - chance)^count, without the cancellation.
pub(crate) fn any_of(count: u8, chance: f64) -> f64 {
    (0..count).fold(0.0, |so_far, _| so_far + (1.0 - so_far) * chance)
}

pub(crate) fn power(base: f64, exponent: u8) -> f64 {
    (0..exponent).fold(1.0, |product, _| product * base)
}
