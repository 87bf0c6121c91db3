//! Reads the body of a table: parses its chunks in parallel, and joins them in order.

use std::path::PathBuf;

use eesmr_signal::Samples;

use super::Stamp;
use super::clock::Clock;
use super::rows::{Layout, Parser, Rows, Track, bad_time};
use super::text::{CHUNK_BYTES, Text};
use crate::extent::Extent;
use crate::pass::Pass;
use crate::source::Stream;
use crate::{Error, Place, pipeline};

pub struct Body {
    pub path: PathBuf,
    pub size_bytes: u64,
    pub skip_bytes: u64,
    pub skip_lines: u64,
    pub layout: Layout,
}

#[derive(Default)]
struct Chunk {
    text: Vec<u8>,
    rows: Rows,
    extents: Vec<Option<Extent>>,
    damage: Option<String>,
}

/// What the chunks so far add up to.
struct Position {
    lines: u64,
    rows: u64,
    last_s: f64,
}

impl Stream for Body {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn first_date(&self) -> Option<Stamp> {
        self.layout.first_date
    }

    fn read(&self, pass: &mut Pass<'_>) -> Result<(), Error> {
        let mut text = Text::open(&self.path)?;
        text.skip(self.skip_bytes).map_err(Error::io(&self.path))?;
        let (channels, origin, stride) = (pass.channels, pass.origin, text.stride);
        let mut position = Position { lines: self.skip_lines, rows: 0, last_s: f64::NEG_INFINITY };
        pipeline::run(
            self.size_bytes.div_ceil(CHUNK_BYTES as u64),
            |chunk: &mut Chunk| {
                text.next_chunk(&mut chunk.text).map_err(Error::io(&self.path))?;
                Ok(!chunk.text.is_empty())
            },
            |chunk| self.parse(chunk, origin, channels.iter().map(|channel| channel.scale)),
            |chunk| {
                self.deliver(chunk, &mut position, pass)?;
                Ok(pass.advance(stride * chunk.text.len() as u64))
            },
        )
    }
}

impl Body {
    fn empty_tracks(&self) -> Vec<Track> {
        let tracks = self.layout.roles.iter().enumerate().flat_map(|(column, role)| {
            (0..role.channels() as u32).map(move |bit| Track { column, bit, ..Track::default() })
        });
        tracks.collect()
    }

    fn parse(&self, chunk: &mut Chunk, origin: Stamp, scales: impl Iterator<Item = f64>) {
        if chunk.rows.tracks.is_empty() {
            chunk.rows.tracks = self.empty_tracks();
        }
        chunk.damage = Parser::new(&self.layout, origin).parse(&chunk.text, &mut chunk.rows).err();
        chunk.extents.clear();
        for (Track { times_s, values, .. }, scale) in chunk.rows.tracks.iter_mut().zip(scales) {
            if scale != 1.0 {
                values.iter_mut().for_each(|value| *value *= scale);
            }
            chunk.extents.push(
                self.layout.time_column.map(|_| Extent::of(Samples::Timed { times_s, values })),
            );
        }
    }

    fn deliver(
        &self,
        chunk: &mut Chunk,
        position: &mut Position,
        pass: &mut Pass<'_>,
    ) -> Result<(), Error> {
        let rows = &mut chunk.rows;
        let damaged = |line: u64, why| {
            Error::damaged(&self.path, Place::Line(position.lines + line + 1), why)
        };
        if let Some((line, first_s)) = rows.first.filter(|_| self.layout.time_column.is_some()) {
            if first_s < position.last_s {
                return Err(damaged(line, bad_time(position.last_s, first_s)));
            }
            position.last_s = rows.last_s;
        }
        if let Some(why) = chunk.damage.take() {
            return Err(damaged(rows.lines, why));
        }
        if let (None, Clock::Count { start_s, unit_s }) =
            (self.layout.time_column, self.layout.clock)
        {
            for Track { times_s, levels, .. } in &mut rows.tracks {
                let first = levels.first.as_mut().map(|(time_s, _)| time_s);
                for row in times_s.iter_mut().chain(&mut levels.toggles_s).chain(first) {
                    *row = start_s + (position.rows as f64 + *row) * unit_s;
                }
            }
        }
        for (index, track) in rows.tracks.iter().enumerate() {
            pass.levels(index, &track.levels);
        }
        for (index, Track { times_s, values, .. }) in rows.tracks.iter().enumerate() {
            pass.samples(index, Samples::Timed { times_s, values }, chunk.extents[index]);
        }
        position.lines += rows.lines;
        position.rows += rows.count;
        Ok(())
    }
}
