//! Splits bytes into frames, and keeps the board's time across wraps and restarts.

use std::panic::{AssertUnwindSafe, catch_unwind};

use defmt_decoder::Encoding;
use eesmr_spans::wire::{Boundary, Event, Name};

use super::layout::{Fault, Parts};
use super::{Decoder, Level, Line, Log, Statement, rzcobs};

/// Bytes beyond this with no end of frame are noise.
const MAX_FRAME_BYTES: usize = 1 << 16;
/// How far two readings of one clock may disagree: frames are not always logged as they happen.
const SLACK_US: u32 = 1_000_000;
/// A sequence number that falls back and skips more than this has restarted rather than wrapped.
const MAX_LOST_AT_WRAP: u16 = 4096;

/// Decodes a log that arrives in pieces.
#[derive(Debug)]
pub struct LogReader<'a> {
    decoder: &'a Decoder,
    log: Log,
    pending: Vec<u8>,
    /// Raw bytes have been skipped since the last good frame.
    in_damage: bool,
    now_us: u64,
    stamps_follow_spans: bool,
    /// The last line since the last boundary whose stamp fell back: a wrap, or else a restart.
    fell_back_at: Option<usize>,
}

impl<'a> LogReader<'a> {
    pub(super) fn new(decoder: &'a Decoder) -> Self {
        Self {
            decoder,
            log: Log::default(),
            pending: Vec::new(),
            in_damage: false,
            now_us: 0,
            stamps_follow_spans: true,
            fell_back_at: None,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        match self.decoder.table.encoding() {
            Encoding::Raw => self.push_raw(bytes, true),
            _ => self.push_rzcobs(bytes),
        }
    }

    /// Everything decoded so far.
    pub fn log(&self) -> &Log {
        &self.log
    }

    pub fn finish(mut self) -> Log {
        if self.decoder.table.encoding() == Encoding::Raw {
            self.push_raw(&[], false);
        }
        self.log
    }

    fn push_rzcobs(&mut self, bytes: &[u8]) {
        let mut frame = Vec::new();
        for piece in bytes.split_inclusive(|&byte| byte == 0) {
            let room = MAX_FRAME_BYTES.saturating_sub(self.pending.len());
            let data = piece.strip_suffix(&[0]).unwrap_or(piece);
            self.pending.extend(&data[..data.len().min(room)]);
            if data.len() < piece.len() && !self.pending.is_empty() {
                let decoded = rzcobs::decode(&self.pending, &mut frame);
                self.pending.clear();
                let accepted = decoded.and_then(|()| self.accept_padded(&frame));
                self.log.damaged_frames += usize::from(accepted.is_none());
            }
        }
    }

    fn accept_padded(&mut self, frame: &[u8]) -> Option<()> {
        let parts = self.decoder.layouts.split(frame).ok()?;
        frame[parts.length..].iter().all(|&byte| byte == 0).then_some(())?;
        self.accept(frame, &parts)
    }

    /// Raw frames have no separator, so after damage each byte is tried as the start of one.
    fn push_raw(&mut self, bytes: &[u8], more_to_come: bool) {
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend(bytes);
        let mut start = 0;
        while start < pending.len() {
            let rest = &pending[start..pending.len().min(start + MAX_FRAME_BYTES)];
            let length = match self.decoder.layouts.split(rest) {
                Ok(parts) => self.accept(rest, &parts).map(|()| parts.length),
                Err(Fault::Truncated) if more_to_come && rest.len() < MAX_FRAME_BYTES => break,
                Err(_) => None,
            };
            self.log.damaged_frames += usize::from(self.in_damage && length.is_some());
            self.in_damage = length.is_none();
            start += length.unwrap_or(1);
        }
        self.pending = pending.split_off(start);
    }

    fn accept(&mut self, frame: &[u8], parts: &Parts<'_>) -> Option<()> {
        match self.decoder.statements.get(&parts.index)? {
            Statement::Boundary => {
                let after_length = parts.arguments.get(size_of::<u32>()..)?;
                self.add_boundary(Boundary::decode(after_length)?, parts.stamp_us)
            }
            Statement::Line(location) => {
                let (level, text) = self.render(frame)?;
                let time_us = self.line_time_us(parts.stamp_us);
                let boot = self.log.boots.len().saturating_sub(1);
                self.log.lines.push(Line {
                    boot,
                    time_us,
                    level,
                    text,
                    location: location.clone(),
                });
                Some(())
            }
        }
    }

    fn render(&self, frame: &[u8]) -> Option<(Option<Level>, String)> {
        // defmt-decoder panics on some values that it cannot display, such as a date out of range.
        let rendered = catch_unwind(AssertUnwindSafe(|| {
            let (frame, _) = self.decoder.table.decode(frame).ok()?;
            Some((frame.level().map(level), frame.display_message().to_string()))
        }));
        rendered.ok().flatten()
    }

    fn line_time_us(&mut self, stamp_us: Option<u32>) -> u64 {
        let Some(stamp_us) = stamp_us.filter(|_| self.stamps_follow_spans) else {
            return self.now_us;
        };
        let behind_us = (self.now_us as u32).wrapping_sub(stamp_us);
        if behind_us <= SLACK_US && u64::from(behind_us) <= self.now_us {
            return self.now_us - u64::from(behind_us);
        }
        if stamp_us < self.now_us as u32 {
            self.fell_back_at = Some(self.log.lines.len());
        }
        self.now_us += u64::from(behind_us.wrapping_neg());
        self.now_us
    }

    fn add_boundary(&mut self, boundary: Boundary, stamp_us: Option<u32>) -> Option<()> {
        let before = boundary.before()?;
        for state in [&before, &boundary.after] {
            state.stack.names().iter().chain(&state.phase).try_for_each(|&n| self.learn_name(n))?;
        }
        let fell_back_at = self.fell_back_at.take();
        match self.log.boots.last_mut() {
            Some(boot) if boot.last() == Some(&boundary) && boundary.event != Event::Start => {}
            Some(boot) if boot.last().is_some_and(|last| continues(last, &boundary)) => {
                boot.push(boundary);
            }
            _ => {
                for line in self.log.lines.iter_mut().skip(fell_back_at.unwrap_or(usize::MAX)) {
                    (line.boot, line.time_us) = (self.log.boots.len(), line.time_us % (1 << 32));
                }
                self.log.boots.push(vec![boundary]);
            }
        }
        self.now_us = boundary.time_us;
        self.stamps_follow_spans = stamp_us.is_some_and(|stamp_us| {
            (stamp_us.wrapping_sub(boundary.time_us as u32) as i32).unsigned_abs() <= SLACK_US
        });
        Some(())
    }

    /// `None` if the image has no such name, so that the log cannot be from this image.
    fn learn_name(&mut self, name: Name) -> Option<()> {
        let reserved = name == Name::SLEEP_REFERENCE || name == Name::EMPTY_SPAN;
        if !reserved && !self.log.names.contains_key(&name.0) {
            self.log.names.insert(name.0, self.decoder.names.get(&name.0)?.clone());
        }
        Some(())
    }
}

/// Whether the board can have run from one boundary to the other without a restart.
fn continues(last: &Boundary, next: &Boundary) -> bool {
    let lost = next.sequence.wrapping_sub(last.sequence).wrapping_sub(1);
    let previous_us = next.time_us - u64::from(next.since_previous_us);
    let in_time = if lost == 0 { previous_us == last.time_us } else { previous_us >= last.time_us };
    let in_sequence = next.sequence > last.sequence || lost <= MAX_LOST_AT_WRAP;
    next.event != Event::Start && in_time && in_sequence
}

fn level(level: defmt_parser::Level) -> Level {
    match level {
        defmt_parser::Level::Trace => Level::Trace,
        defmt_parser::Level::Debug => Level::Debug,
        defmt_parser::Level::Info => Level::Info,
        defmt_parser::Level::Warn => Level::Warn,
        defmt_parser::Level::Error => Level::Error,
    }
}
