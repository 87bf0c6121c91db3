use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;

use super::{ANALOG, DIGITAL, MAGIC};

/// Streams volts into an `analog_N.bin`. The file is valid only after [`finish`](Self::finish).
pub struct AnalogWriter(Body);

impl AnalogWriter {
    /// Sample `i` will lie at `begin_s + i * downsample / rate_hz`.
    pub fn create(path: &Path, begin_s: f64, rate_hz: u64, downsample: u64) -> io::Result<Self> {
        let header = [begin_s.to_le_bytes(), rate_hz.to_le_bytes(), downsample.to_le_bytes()];
        Body::create(path, ANALOG, header.as_flattened(), 1).map(Self)
    }

    pub fn write(&mut self, volts: &[f32]) -> io::Result<()> {
        if cfg!(target_endian = "big") {
            return volts.iter().try_for_each(|value| self.0.push(&value.to_le_bytes()));
        }
        self.0.count += volts.len() as u64;
        self.0.file.write_all(bytemuck::cast_slice(volts))
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.finish(&[])
    }
}

/// Streams edges into a `digital_N.bin`. The file is valid only after [`finish`](Self::finish).
pub struct DigitalWriter(Body);

impl DigitalWriter {
    pub fn create(path: &Path, begin_s: f64, starts_high: bool) -> io::Result<Self> {
        let header = [&u32::from(starts_high).to_le_bytes()[..], &begin_s.to_le_bytes()].concat();
        Body::create(path, DIGITAL, &header, 2).map(Self)
    }

    /// Times at which the level toggled, in order.
    pub fn write(&mut self, edges_s: &[f64]) -> io::Result<()> {
        edges_s.iter().try_for_each(|time_s| self.0.push(&time_s.to_le_bytes()))
    }

    pub fn finish(self, end_s: f64) -> io::Result<()> {
        self.0.finish(&end_s.to_le_bytes())
    }
}

/// A file whose header ends in fields that are known only at the end, the last being the count.
struct Body {
    file: BufWriter<File>,
    late_fields_at: u64,
    count: u64,
}

impl Body {
    fn create(path: &Path, kind: u32, header: &[u8], late_fields: usize) -> io::Result<Self> {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(path)?);
        let start = [MAGIC, &0u32.to_le_bytes()[..], &kind.to_le_bytes(), header].concat();
        file.write_all(&start)?;
        file.write_all(&vec![0; 8 * late_fields])?;
        Ok(Self { file, late_fields_at: start.len() as u64, count: 0 })
    }

    fn push(&mut self, item: &[u8]) -> io::Result<()> {
        self.count += 1;
        self.file.write_all(item)
    }

    fn finish(mut self, before_count: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.late_fields_at))?;
        self.file.write_all(before_count)?;
        self.file.write_all(&self.count.to_le_bytes())?;
        self.file.flush()
    }
}
