//! The pin, the clock and the log of a board.

use core::cell::RefCell;

use critical_section::Mutex;

use crate::wire::{Boundary, Event, MAX_BYTES};
use crate::{Change, Hooks, Name, Tracker};

pub mod export {
    pub use defmt;

    #[inline(always)]
    pub fn name(text: defmt::Str) -> crate::Name {
        // SAFETY: `Str` is a struct of one `u16`, its index, and `transmute` checks the size.
        crate::Name(unsafe { core::mem::transmute::<defmt::Str, u16>(text) })
    }
}

/// Interns the name of a span or a phase.
#[macro_export]
macro_rules! name {
    ($name:literal) => {{
        use $crate::export::defmt;
        $crate::export::name(defmt::intern!($name))
    }};
}

/// More reads of the clock than any core makes in a microsecond. It bounds a wait on a stopped one.
const MAX_POLLS_PER_US: u32 = 1000;

struct Marker {
    hooks: Hooks,
    tracker: Tracker,
    last_edge_us: u32,
    held_back: Option<Boundary>,
}

static MARKER: Mutex<RefCell<Option<Marker>>> = Mutex::new(RefCell::new(None));

pub fn install(hooks: Hooks) {
    let last_edge_us = (hooks.now_us)();
    let marker = Marker { hooks, tracker: Tracker::default(), last_edge_us, held_back: None };
    critical_section::with(|cs| MARKER.replace(cs, Some(marker)));
}

/// Returns whether the change made a boundary.
pub fn mark(change: Change) -> bool {
    with_marker(|marker| marker.mark(change)).unwrap_or(false)
}

pub fn spin(duration_us: u32) {
    if let Some(now_us) = with_marker(|marker| marker.hooks.now_us) {
        let now_us = || critical_section::with(|_| now_us());
        wait(now_us, now_us(), duration_us);
    }
}

fn with_marker<T>(action: impl FnOnce(&mut Marker) -> T) -> Option<T> {
    // A hook or a logger that itself opens a span finds the marker borrowed, and goes unmarked.
    critical_section::with(|cs| MARKER.borrow(cs).try_borrow_mut().ok()?.as_mut().map(action))
}

fn wait(now_us: impl Fn() -> u32, since_us: u32, duration_us: u32) {
    for _ in 0..duration_us.saturating_mul(MAX_POLLS_PER_US) {
        if now_us().wrapping_sub(since_us) >= duration_us {
            break;
        }
    }
}

impl Marker {
    fn mark(&mut self, change: Change) -> bool {
        let Hooks { toggle_marker, now_us, min_pulse_us } = self.hooks;
        let Some(event) = self.tracker.apply(change, now_us()) else { return false };
        wait(now_us, self.last_edge_us, min_pulse_us);
        toggle_marker();
        self.last_edge_us = now_us();

        let boundary = self.tracker.stamp(event, self.last_edge_us);
        if let Some(earlier) = self.held_back.take() {
            log(&earlier);
        }
        if event == Event::Enter && change == Change::Enter(Name::SLEEP_REFERENCE) {
            self.held_back = Some(boundary);
        } else {
            log(&boundary);
        }
        true
    }
}

fn log(boundary: &Boundary) {
    // `println!` passes every log filter. The text is `wire::FORMAT`.
    defmt::println!("eesmr-spans/1 {=[u8]:x}", boundary.encode(&mut [0; MAX_BYTES]));
}
