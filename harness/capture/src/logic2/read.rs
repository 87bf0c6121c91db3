use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use eesmr_signal::Samples;

use super::{ANALOG, DIGITAL, MAGIC};
use crate::digital::Levels;
use crate::extent::Extent;
use crate::pass::Pass;
use crate::source::{Group, Source, Stream, from_little_endian};
use crate::units::{is_rate, is_time};
use crate::{Channel, Error, Kind, Place, Unit, pipeline};

const CHUNK_SAMPLES: u64 = 128 * 1024;
/// The header of a digital part of version 1. An analog one is longer.
const MIN_PART_BYTES: u64 = 36;
const CHUNK_EDGES: u64 = 64 * 1024;

pub(crate) fn open(path: &Path) -> Result<Source, Error> {
    let reader = Reader::open(path)?;
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    let unit = (reader.kind == Kind::Analog).then(|| Unit::Volt.into());
    let channels = vec![Channel::new(name, reader.kind, unit)];
    let stream = Box::new(Export { path: path.into(), size_bytes: reader.size_bytes });
    Ok(Source { groups: vec![Group { channels, stream }], notes: Vec::new() })
}

struct Export {
    path: PathBuf,
    size_bytes: u64,
}

impl Stream for Export {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, pass: &mut Pass<'_>) -> Result<(), Error> {
        let mut reader = Reader::open(&self.path)?;
        let parts = if reader.version == 0 { 1 } else { reader.count("parts", MIN_PART_BYTES)? };
        let mut end_s = None;
        for _ in 0..parts {
            end_s = match reader.kind {
                Kind::Analog => reader.waveform(end_s, pass)?,
                Kind::Digital => reader.transitions(end_s, pass)?,
            };
            if !pass.advance(0) {
                return Ok(());
            }
        }
        match reader.size_bytes - reader.offset {
            0 => Ok(()),
            extra => Err(reader
                .damaged(0, format!("{extra} bytes follow the data that the header announces"))),
        }
    }
}

struct Reader<'a> {
    path: &'a Path,
    file: BufReader<File>,
    offset: u64,
    size_bytes: u64,
    version: u32,
    kind: Kind,
}

#[derive(Default)]
struct Chunk {
    offset: u64,
    start_s: f64,
    values: Vec<f32>,
    /// Known once the values have been read.
    extent: Option<io::Result<Extent>>,
}

impl<'a> Reader<'a> {
    fn open(path: &'a Path) -> Result<Self, Error> {
        let file = File::open(path).map_err(Error::io(path))?;
        let size_bytes = file.metadata().map_err(Error::io(path))?.len();
        let file = BufReader::new(file);
        let mut reader = Self { path, file, offset: 0, size_bytes, version: 0, kind: Kind::Analog };
        if reader.field::<[u8; 8]>()? != *MAGIC {
            return Err(reader.damaged(8, "this is not the start of a Logic 2 export"));
        }
        reader.version = u32::from_le_bytes(reader.field()?);
        if reader.version > 1 {
            let why = format!(
                "it is version {} of Logic 2's export, and only 0 and 1 are known; export as CSV",
                reader.version
            );
            return Err(reader.damaged(4, why));
        }
        reader.kind = match u32::from_le_bytes(reader.field()?) {
            DIGITAL => Kind::Digital,
            ANALOG => Kind::Analog,
            other => {
                return Err(reader
                    .damaged(4, format!("type {other} is neither digital (0) nor analog (1)")));
            }
        };
        Ok(reader)
    }

    /// An error in the field that began `back` bytes ago.
    fn damaged(&self, back: u64, why: impl Into<String>) -> Error {
        Error::damaged(self.path, Place::Offset(self.offset - back), why)
    }

    fn truncated(&self, what: &str) -> Error {
        let why = format!("the file is truncated: it ends {what}; export it again");
        Error::damaged(self.path, Place::Offset(self.size_bytes), why)
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<(), Error> {
        if self.size_bytes - self.offset < bytes.len() as u64 {
            return Err(self.truncated("inside a header"));
        }
        self.offset += bytes.len() as u64;
        self.file.read_exact(bytes).map_err(Error::io(self.path))
    }

    fn field<T: Default + AsMut<[u8]>>(&mut self) -> Result<T, Error> {
        let mut bytes = T::default();
        self.fill(bytes.as_mut())?;
        Ok(bytes)
    }

    fn array<T: bytemuck::Pod>(&mut self, values: &mut Vec<T>, count: u64) -> Result<(), Error> {
        values.resize(count as usize, T::zeroed());
        self.fill(bytemuck::cast_slice_mut(values))?;
        from_little_endian(values);
        Ok(())
    }

    /// A count of items, which must fit in the rest of the file.
    fn count(&mut self, items: &str, item_bytes: u64) -> Result<u64, Error> {
        let count = u64::from_le_bytes(self.field()?);
        let present = (self.size_bytes - self.offset) / item_bytes;
        if count > present {
            return Err(self.truncated(&format!("after {present} of {count} {items}")));
        }
        Ok(count)
    }

    fn time_s(&mut self, earliest_s: Option<f64>) -> Result<f64, Error> {
        let time_s = f64::from_le_bytes(self.field()?);
        self.check_time(time_s, earliest_s.unwrap_or(f64::NEG_INFINITY), 8)?;
        Ok(time_s)
    }

    fn check_time(&self, time_s: f64, earliest_s: f64, back: u64) -> Result<(), Error> {
        if !is_time(time_s) {
            Err(self.damaged(back, format!("{time_s:e} is not a time")))
        } else if time_s < earliest_s {
            Err(self.damaged(back, format!("time goes back from {earliest_s} s to {time_s} s")))
        } else {
            Ok(())
        }
    }

    fn period_s(&mut self) -> Result<f64, Error> {
        let rate_hz = if self.version == 0 {
            u64::from_le_bytes(self.field()?) as f64
        } else {
            let _trigger_s: [u8; 8] = self.field()?;
            f64::from_le_bytes(self.field()?)
        };
        let downsample = u64::from_le_bytes(self.field()?);
        if !is_rate(rate_hz / downsample as f64) {
            return Err(self.damaged(
                16,
                format!("{rate_hz:e} Hz downsampled by {downsample} is not a sample rate"),
            ));
        }
        Ok(downsample as f64 / rate_hz)
    }

    /// Reads one run of samples. Takes and returns the time of the last sample so far.
    fn waveform(&mut self, last_s: Option<f64>, pass: &mut Pass<'_>) -> Result<Option<f64>, Error> {
        let begin_s = self.time_s(last_s)?;
        let period_s = self.period_s()?;
        let count = self.count("samples", 4)?;
        if last_s.is_some_and(|last_s| begin_s - last_s > 1.5 * period_s) {
            pass.gap(0);
        }
        let scale = pass.channels[0].scale as f32;
        let (file, path, first_offset) = (self.file.get_ref(), self.path, self.offset);
        let mut done = 0;
        // Copying from the page cache is most of the work, so each thread reads for itself.
        pipeline::run(
            count.div_ceil(CHUNK_SAMPLES),
            |chunk: &mut Chunk| {
                let length = (count - done).min(CHUNK_SAMPLES);
                chunk.offset = first_offset + 4 * done;
                chunk.start_s = begin_s + done as f64 * period_s;
                chunk.values.resize(length as usize, 0.0);
                done += length;
                Ok(length > 0)
            },
            |Chunk { offset, start_s, values, extent }| {
                let read = file.read_exact_at(bytemuck::cast_slice_mut(values), *offset);
                from_little_endian(values);
                if scale != 1.0 {
                    values.iter_mut().for_each(|value| *value *= scale);
                }
                let samples = Samples::Uniform { start_s: *start_s, period_s, values };
                *extent = Some(read.map(|()| Extent::of(samples)));
            },
            |Chunk { start_s, values, extent, .. }| {
                let extent = extent.take().transpose().map_err(Error::io(path))?;
                pass.samples(0, Samples::Uniform { start_s: *start_s, period_s, values }, extent);
                Ok(pass.advance(4 * values.len() as u64))
            },
        )?;
        self.offset += 4 * count;
        self.file.seek_relative(4 * count as i64).map_err(Error::io(path))?;
        Ok(count.checked_sub(1).map(|last| begin_s + last as f64 * period_s).or(last_s))
    }

    /// Reads one run of transitions. Takes and returns the time at which the runs so far end.
    fn transitions(
        &mut self,
        last_s: Option<f64>,
        pass: &mut Pass<'_>,
    ) -> Result<Option<f64>, Error> {
        let high = match u32::from_le_bytes(self.field()?) {
            level @ (0 | 1) => level == 1,
            other => return Err(self.damaged(4, format!("the first level is {other}, not 0 or 1"))),
        };
        if self.version == 1 {
            let _rate_hz: [u8; 8] = self.field()?;
        }
        let mut time_s = self.time_s(last_s)?;
        let end_s = self.time_s(None)?;
        let mut left = self.count("transitions", 8)?;
        if last_s.is_some_and(|last_s| time_s > last_s) {
            pass.gap(0);
        }
        let mut levels = Levels { first: Some((time_s, high)), ..Levels::default() };
        loop {
            let length = left.min(CHUNK_EDGES);
            self.array(&mut levels.toggles_s, length)?;
            for (index, &edge_s) in levels.toggles_s.iter().enumerate() {
                self.check_time(edge_s, time_s, 8 * (length - index as u64))?;
                time_s = edge_s;
            }
            pass.levels(0, &levels);
            (left, levels.first) = (left - length, None);
            if !pass.advance(8 * length) || left == 0 {
                return Ok(Some(time_s.max(end_s)));
            }
        }
    }
}
