//! The defmt logger.
//!
//! Logging only copies a frame into a queue. Encoding, checksums and sending wait for [`flush`],
//! so that they fall outside the spans being measured.

use core::cell::{Cell, RefCell};

use critical_section::{CriticalSection, Mutex, RestoreState};
use eesmr_control::Report;

use crate::serial;

const QUEUE_BYTES: usize = 2048;
const CHUNK_BYTES: usize = 400;

/// Frames, each after a byte that gives its length.
struct Queue {
    bytes: [u8; QUEUE_BYTES],
    /// `bytes[taken..complete]` are whole frames, and `bytes[complete..end]` the one being written.
    taken: usize,
    complete: usize,
    end: usize,
    overflowed: bool,
    dropped_frames: u32,
}

static QUEUE: Mutex<RefCell<Queue>> = Mutex::new(RefCell::new(Queue {
    bytes: [0; QUEUE_BYTES],
    taken: 0,
    complete: 0,
    end: 0,
    overflowed: false,
    dropped_frames: 0,
}));
static RESTORE: Mutex<Cell<RestoreState>> = Mutex::new(Cell::new(RestoreState::invalid()));

impl Queue {
    fn append(&mut self, bytes: &[u8]) {
        match self.bytes.get_mut(self.end..self.end + bytes.len()) {
            Some(room) => {
                room.copy_from_slice(bytes);
                self.end += bytes.len();
            }
            None => self.overflowed = true,
        }
    }

    fn finish_frame(&mut self) {
        match u8::try_from((self.end - self.complete).wrapping_sub(1)) {
            Ok(length) if !self.overflowed => {
                self.bytes[self.complete] = length;
                self.complete = self.end;
            }
            _ => {
                (self.end, self.overflowed) = (self.complete, false);
                self.dropped_frames = self.dropped_frames.saturating_add(1);
            }
        }
    }

    fn take_frame<'b>(&mut self, buffer: &'b mut [u8; 255]) -> Option<&'b [u8]> {
        let (&length, rest) = self.bytes[self.taken..self.complete].split_first()?;
        let frame = &mut buffer[..length.into()];
        frame.copy_from_slice(&rest[..length.into()]);
        self.taken += 1 + frame.len();
        if self.taken == self.end {
            (self.taken, self.complete, self.end) = (0, 0, 0);
        }
        Some(frame)
    }
}

/// `None` only in a fault handler that interrupted the logger.
fn with_queue<R>(action: impl FnOnce(&mut Queue) -> R) -> Option<R> {
    critical_section::with(|cs| {
        serial::prevent_overrun(cs);
        Some(action(&mut *QUEUE.borrow(cs).try_borrow_mut().ok()?))
    })
}

fn is_empty() -> bool {
    with_queue(|queue| queue.complete == 0).unwrap_or(true)
}

/// Whether enough has gathered to be worth a report and the waking that it takes.
pub fn has_a_chunk() -> bool {
    with_queue(|queue| queue.complete >= CHUNK_BYTES * 3 / 4).unwrap_or(false)
}

pub fn is_half_full() -> bool {
    with_queue(|queue| queue.complete >= QUEUE_BYTES / 2).unwrap_or(false)
}

pub fn dropped_frames() -> u32 {
    with_queue(|queue| queue.dropped_frames).unwrap_or(0)
}

/// Sends the queue as a standard defmt stream, in reports that each hold whole frames.
pub fn flush() {
    if is_empty() {
        return;
    }
    let mut buffer = [0; 255];
    let mut chunk = heapless::Vec::<u8, CHUNK_BYTES>::new();
    let mut encoder = defmt::Encoder::new();
    while let Some(frame) = with_queue(|queue| queue.take_frame(&mut buffer)).flatten() {
        // rzCOBS adds at most a byte in seven, and two to end the frame.
        if chunk.len() + frame.len() + frame.len() / 7 + 2 > CHUNK_BYTES {
            serial::report(Report::Log(&chunk));
            chunk.clear();
        }
        let mut append = |bytes: &[u8]| chunk.extend(bytes.iter().copied());
        encoder.write(frame, &mut append);
        encoder.end_frame(&mut append);
    }
    serial::report(Report::Log(&chunk));
}

#[defmt::global_logger]
struct Logger;

// SAFETY: a critical section lasts from `acquire` to `release`.
unsafe impl defmt::Logger for Logger {
    fn acquire() {
        // SAFETY: `release` ends this section. Nothing logs from within a frame, so it is not
        // entered again before then.
        unsafe {
            let restore = critical_section::acquire();
            RESTORE.borrow(CriticalSection::new()).set(restore);
        }
        with_queue(|queue| queue.append(&[0]));
    }

    unsafe fn write(bytes: &[u8]) {
        with_queue(|queue| queue.append(bytes));
    }

    unsafe fn flush() {}

    unsafe fn release() {
        with_queue(Queue::finish_frame);
        // SAFETY: the caller is within the section that `acquire` began.
        unsafe { critical_section::release(RESTORE.borrow(CriticalSection::new()).get()) }
    }
}
