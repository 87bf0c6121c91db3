use std::io::{self, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const CHUNK_SAMPLES: u64 = 1 << 18;

/// A session to write. The channels are iterators, so that it needs no memory for its samples.
pub struct Session<'a> {
    rate_hz: u64,
    samples: u64,
    logic: Vec<(String, Box<dyn Iterator<Item = bool> + 'a>)>,
    analog: Vec<(String, Box<dyn Iterator<Item = f32> + 'a>)>,
}

impl<'a> Session<'a> {
    /// Every channel will have this many samples. One that ends early goes on as low, or as NaN.
    pub fn new(rate_hz: u64, samples: u64) -> Self {
        Self { rate_hz, samples, logic: Vec::new(), analog: Vec::new() }
    }

    pub fn logic(&mut self, name: &str, levels: impl Iterator<Item = bool> + 'a) {
        self.logic.push((one_line(name), Box::new(levels.fuse())));
    }

    /// The format has no units. Put one in the name, as in `Current (A)`, or it is read as volts.
    pub fn analog(&mut self, name: &str, values: impl Iterator<Item = f32> + 'a) {
        self.analog.push((one_line(name), Box::new(values.fuse())));
    }

    pub fn write(mut self, out: impl Write) -> io::Result<()> {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated);
        let mut archive = ZipWriter::new_stream(out);
        let mut add = |name: &str, bytes: &[u8]| {
            archive.start_file(name, options.compression_level(Some(2)))?;
            archive.write_all(bytes)
        };
        add("version", b"2")?;
        add("metadata", self.metadata().as_bytes())?;
        let (probes, unit_bytes) = (self.logic.len(), self.logic.len().div_ceil(8));
        for chunk in 0..self.samples.div_ceil(CHUNK_SAMPLES) {
            let length = (self.samples - chunk * CHUNK_SAMPLES).min(CHUNK_SAMPLES) as usize;
            if probes > 0 {
                let mut bytes = vec![0; length * unit_bytes];
                for (bit, (_, levels)) in self.logic.iter_mut().enumerate() {
                    for (unit, high) in bytes.chunks_exact_mut(unit_bytes).zip(levels) {
                        unit[bit / 8] |= u8::from(high) << (bit % 8);
                    }
                }
                add(&format!("logic-1-{}", chunk + 1), &bytes)?;
            }
            for ((_, values), number) in self.analog.iter_mut().zip(probes + 1..) {
                let values: Vec<_> =
                    (0..length).map(|_| values.next().unwrap_or(f32::NAN).to_le_bytes()).collect();
                add(&format!("analog-1-{number}-{}", chunk + 1), values.as_flattened())?;
            }
        }
        archive.finish()?.flush()
    }

    /// libsigrok needs each total before the names that it counts.
    fn metadata(&self) -> String {
        let probes = self.logic.len();
        let mut lines = vec!["[global]\nsigrok version=0.5.2\n\n[device 1]".to_owned()];
        if probes > 0 {
            lines.push(format!("capturefile=logic-1\ntotal probes={probes}"));
        }
        lines.push(format!("samplerate={} Hz\ntotal analog={}", self.rate_hz, self.analog.len()));
        lines.extend(
            self.logic.iter().zip(1..).map(|((name, _), number)| format!("probe{number}={name}")),
        );
        lines.extend(
            self.analog
                .iter()
                .zip(probes + 1..)
                .map(|((name, _), number)| format!("analog{number}={name}")),
        );
        if probes > 0 {
            lines.push(format!("unitsize={}", probes.div_ceil(8)));
        }
        lines.join("\n") + "\n"
    }
}

/// In the metadata a line break would start a new key, and a backslash an escape.
fn one_line(name: &str) -> String {
    name.replace(|c: char| c.is_control() || c == '\\', " ")
}
