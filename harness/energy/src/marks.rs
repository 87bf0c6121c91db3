//! Every boundary whose time is known, and what the firmware was doing between them.

use std::ops::Range;

use eesmr_spans::wire::{Boundary, Event, Name, Radio, Stack, State};

use crate::Log;

/// A boundary that was logged, or rebuilt from the frame after it.
#[derive(Debug, Clone, Copy)]
pub struct Mark {
    pub time_us: u64,
    /// `None` if its frame was lost.
    pub event: Option<Event>,
    pub after: State,
    /// The state all the way back to the previous mark.
    pub since_previous: Known,
    /// Boundaries between the previous mark and this one, whose times are not known.
    pub hidden: usize,
}

/// Each cut's value over a stretch of time, where it is known to have had only one.
#[derive(Debug, Clone, Copy, Default)]
pub struct Known {
    pub stack: Option<Stack>,
    pub radio: Option<Radio>,
    pub phase: Option<Option<Name>>,
}

#[derive(Debug, Default)]
pub struct Marks {
    pub all: Vec<Mark>,
    /// The marks of each boot.
    pub boots: Vec<Range<usize>>,
    pub lost_frames: usize,
    pub rebuilt_frames: usize,
}

impl From<State> for Known {
    fn from(state: State) -> Self {
        Self { stack: Some(state.stack), radio: Some(state.radio), phase: Some(state.phase) }
    }
}

impl Marks {
    pub fn new(log: &Log) -> Self {
        let mut marks = Self::default();
        for boot in &log.boots {
            let first = marks.all.len();
            for (index, boundary) in boot.iter().enumerate() {
                marks.add(boot[..index].last(), boundary);
            }
            marks.boots.push(first..marks.all.len());
        }
        marks
    }

    fn add(&mut self, last: Option<&Boundary>, next: &Boundary) {
        let before = next.before().unwrap_or(next.after);
        let lost = last.map_or(0, |last| next.sequence.wrapping_sub(last.sequence).wrapping_sub(1));
        let mut since_previous = before.into();
        // A log that begins in mid-run has lost nothing, but its first frame still tells of one more.
        if lost > 0 || (last.is_none() && next.event != Event::Start) {
            self.lost_frames += usize::from(lost);
            self.rebuilt_frames += usize::from(lost > 0);
            self.all.push(Mark {
                time_us: next.time_us.saturating_sub(next.since_previous_us.into()),
                event: None,
                after: before,
                since_previous: last.map(|last| across_loss(last, next, lost)).unwrap_or_default(),
                hidden: usize::from(lost.saturating_sub(1)),
            });
        } else if last.is_none() && !self.all.is_empty() {
            // Nothing tells when the earlier boot ended.
            since_previous = Known::default();
        }
        let (time_us, event) = (next.time_us, Some(next.event));
        self.all.push(Mark { time_us, event, after: next.after, since_previous, hidden: 0 });
    }
}

/// What is known from `last` up to the final one of the `lost` boundaries before `next`.
fn across_loss(last: &Boundary, next: &Boundary, lost: u16) -> Known {
    if lost == 1 {
        return last.after.into();
    }
    if lost >= Boundary::CHANGES_MODULUS.into() {
        return Known::default();
    }
    let changes = |from: u8, to: u8, by_next: bool| {
        u16::from(to.wrapping_sub(from).wrapping_sub(by_next.into()) % Boundary::CHANGES_MODULUS)
    };
    let (is_radio, is_phase) =
        (matches!(next.event, Event::Radio { .. }), matches!(next.event, Event::Phase { .. }));
    let radio = changes(last.radio_changes, next.radio_changes, is_radio);
    let phase = changes(last.phase_changes, next.phase_changes, is_phase);
    Known {
        stack: (radio + phase == lost).then_some(last.after.stack),
        radio: (radio == 0).then_some(last.after.radio),
        phase: (phase == 0).then_some(last.after.phase),
    }
}
