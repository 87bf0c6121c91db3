//! Reduces a capture in memory that does not grow with its edges either.

use std::io::{self, Write};

use eesmr_signal::{BoardSink, Samples, StretchSink};
use eesmr_spool::{Spool, Stream};
use serde::Serialize;

use super::{ReduceError, Reducer};
use crate::trace::{CRC, header};
use crate::{Interval, RailTrace, Trace};

/// Edges gather until they are this many.
const BATCH_EDGES: usize = 512;

/// A [`Reducer`] that moves the intervals which are complete to a spool.
#[derive(Debug)]
pub struct SpooledReducer {
    reducer: Reducer,
    moved: Moved,
}

/// What a [`SpooledReducer`] made of a capture.
#[derive(Debug)]
pub struct SpooledTrace {
    moved: Moved,
    /// All that was not moved.
    rest: Trace,
}

/// The first edges, and as many intervals of each rail, encoded as in the file.
#[derive(Debug)]
struct Moved {
    count: usize,
    edges: Stream,
    intervals: Vec<Stream>,
}

impl SpooledReducer {
    pub fn new(reducer: Reducer, spool: &Spool) -> Self {
        let intervals = reducer.rails.iter().map(|_| spool.stream()).collect();
        Self { reducer, moved: Moved { count: 0, edges: spool.stream(), intervals } }
    }

    /// The trace, or the first thing that was wrong with the stream.
    pub fn finish(self) -> Result<SpooledTrace, ReduceError> {
        let rest = self.reducer.finish_after(self.moved.count)?;
        Ok(SpooledTrace { moved: self.moved, rest })
    }

    fn move_complete_intervals(&mut self) {
        let Self { reducer, moved } = self;
        // The last edge stays, for the next one to be held against.
        let most = reducer.edges_s.len().saturating_sub(1);
        let count =
            reducer.rails.iter().map(|rail| rail.complete_intervals()).fold(most, usize::min);
        if count < BATCH_EDGES {
            return;
        }
        let mut are_possible = true;
        for (rail, stream) in reducer.rails.iter_mut().zip(&mut moved.intervals) {
            let intervals = rail.take_intervals(count);
            are_possible &= intervals.iter().all(Interval::is_possible);
            stream.append(&encoded(&intervals));
        }
        moved.edges.append(&encoded(reducer.edges_s.drain(..count).as_slice()));
        moved.count += count;
        if !are_possible {
            reducer.fail(ReduceError::Overflow);
        }
    }
}

impl BoardSink for SpooledReducer {
    fn marker_start(&mut self, time_s: f64, high: bool) {
        self.reducer.marker_start(time_s, high);
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        self.move_complete_intervals();
        self.reducer.marker_edges(times_s);
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        self.reducer.samples(rail, samples);
    }

    fn gap(&mut self, rail: usize) {
        self.reducer.gap(rail);
    }

    fn stretches(&mut self) -> Option<&mut dyn StretchSink> {
        self.reducer.stretches()
    }
}

impl SpooledTrace {
    /// Writes the bytes that [`Trace::to_bytes`] would give.
    pub fn write_to(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { moved, rest: Trace { marker, edges_s, rails } } = self;
        let mut file = Summed { out, digest: CRC.digest() };
        file.write_all(&header())?;
        file.write_all(&encoded(&[(marker, moved.count + edges_s.len())]))?;
        moved.edges.copy_to(&mut file)?;
        file.write_all(&encoded(edges_s))?;
        file.write_all(&encoded(&[rails.len()]))?;
        for (rail, stream) in rails.iter().zip(&moved.intervals) {
            let RailTrace { extent_s, intervals, gaps, gap_s, overview, excerpts } = rail;
            file.write_all(&encoded(&[(extent_s, moved.count + intervals.len())]))?;
            stream.copy_to(&mut file)?;
            file.write_all(&encoded(intervals))?;
            file.write_all(&encoded(&[(gaps, gap_s, overview, excerpts)]))?;
        }
        file.out.write_all(&file.digest.finalize().to_le_bytes())
    }
}

/// One after another, without their count.
fn encoded(items: &[impl Serialize]) -> Vec<u8> {
    let append = |bytes, item| postcard::to_extend(item, bytes);
    items.iter().try_fold(Vec::new(), append).expect("a vector takes any plain data")
}

/// Keeps the checksum of what passes through.
struct Summed<'a> {
    out: &'a mut dyn Write,
    digest: crc::Digest<'static, u32, crc::Table<16>>,
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.digest.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
