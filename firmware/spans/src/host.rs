//! On a host there is no pin and no logger, so instrumented code runs unmarked.

use crate::{Change, Hooks};

pub mod export {}

/// Interns the name of a span or a phase.
#[macro_export]
macro_rules! name {
    ($name:literal) => {{
        let _: &str = $name;
        $crate::Name(1)
    }};
}

pub fn install(_: Hooks) {}

pub fn mark(_: Change) -> bool {
    false
}

pub fn spin(_duration_us: u32) {}
