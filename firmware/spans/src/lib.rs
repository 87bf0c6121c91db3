//! Marks operations, so that a current trace can be split into energy per operation.
//!
//! Every boundary toggles one marker pin, which gives its time, and logs one defmt frame, which
//! gives its meaning. The firmware supplies the pin, a clock, a defmt logger and a
//! `critical-section` implementation.
//!
//! ```
//! use eesmr_spans::{Hooks, Radio, name, span};
//! # fn toggle_marker() {}
//! # fn now_us() -> u32 { 0 }
//! eesmr_spans::init(Hooks::new(toggle_marker, now_us));
//! eesmr_spans::announce_run(0x5eed);
//! eesmr_spans::set_phase(Some(name!("steady")));
//! {
//!     let _span = span!("sign");
//!     // The work to measure.
//! }
//! eesmr_spans::set_radio(Radio::Tx);
//! ```
//!
//! Time is cut three ways, independently: by nested spans, by radio state and by phase. All
//! functions may be called from interrupts. Before [`init`], and on a host, they do nothing.
#![no_std]

#[cfg_attr(target_os = "none", path = "board.rs")]
#[cfg_attr(not(target_os = "none"), path = "host.rs")]
mod platform;
mod tracker;
pub mod wire;

#[doc(hidden)]
pub use platform::export;
pub use tracker::{Change, Tracker, run_id_delays_us};
pub use wire::{Name, Radio};

/// What the firmware supplies.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Hooks {
    /// Inverts the marker pin. Called with interrupts masked.
    pub toggle_marker: fn(),
    /// A 1 MHz counter that wraps at 32 bits and runs in sleep. Called with interrupts masked.
    pub now_us: fn() -> u32,
    /// The least time between two edges. Make it three samples of the meter's digital input.
    pub min_pulse_us: u32,
}

impl Hooks {
    /// Hooks with pulses wide enough for a logic analyser at 1 MS/s.
    pub const fn new(toggle_marker: fn(), now_us: fn() -> u32) -> Self {
        Self { toggle_marker, now_us, min_pulse_us: 4 }
    }
}

/// Opens a span that lasts until the returned guard is dropped: `let _span = span!("sign");`.
#[macro_export]
macro_rules! span {
    ($name:literal) => {
        $crate::Span::enter($crate::name!($name))
    };
}

/// An open span. Spans deeper than [`wire::MAX_DEPTH`] count as part of their parent.
#[derive(Debug)]
#[must_use = "the span ends when its guard is dropped"]
pub struct Span(Option<Name>);

impl Span {
    /// Opens a span whose name is chosen at run time among [`name!`]s.
    pub fn enter(name: Name) -> Self {
        Self(platform::mark(Change::Enter(name)).then_some(name))
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        if let Some(name) = self.0 {
            platform::mark(Change::Exit(name));
        }
    }
}

/// Starts marking. Call it once, when the pin, the clock and the defmt logger work.
pub fn init(hooks: Hooks) {
    platform::install(hooks);
    platform::mark(Change::Start);
}

/// Marks the radio's new state, unless it is the present one.
pub fn set_radio(radio: Radio) {
    platform::mark(Change::Radio(radio));
}

/// Marks the new phase, unless it is the present one. Each use of [`name!`] is a name of its own
/// here, though the host joins equal texts.
pub fn set_phase(phase: Option<Name>) {
    platform::mark(Change::Phase(phase));
}

/// Pulses a run's id on the marker and logs it, which ties a capture to its log. Call it once the
/// meter is recording. It logs 16 frames and spins for 16 ms, whatever the id.
pub fn announce_run(run_id: u64) {
    for (before_us, after_us) in run_id_delays_us(run_id) {
        platform::spin(before_us);
        platform::mark(Change::RunId(run_id));
        platform::spin(after_us);
    }
}

/// Opens a window in which the firmware only sleeps, with the radio off. Its mean power is what
/// net figures subtract. Drain the log first: the window's own frame is held back until it ends.
pub fn sleep_reference() -> Span {
    Span::enter(Name::SLEEP_REFERENCE)
}

/// Marks a span with nothing in it, from which the host reports what marking costs. Call it a
/// dozen times or more.
pub fn empty_span() {
    drop(Span::enter(Name::EMPTY_SPAN));
}

/// Marks a boundary that changes nothing, if there was none in the last minute. Call it at least
/// once an hour, so that no wrap of the clock goes uncounted. It is cheap enough for a main loop.
pub fn keep_alive() {
    platform::mark(Change::KeepAlive);
}
