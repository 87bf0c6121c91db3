mod damage;
mod dialects;
mod instruments;
mod logic2;
mod sigrok;
mod wiring;

use std::fs;

use eesmr_capture::{AnalogSummary, Capture, Channel, Error, Hints, Summary};
use eesmr_signal::{BoardSink, Samples};
use tempfile::TempDir;

/// A folder of these files.
fn folder<Content: AsRef<[u8]>>(files: &[(&str, Content)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, content)| fs::write(folder.path().join(name), content).unwrap());
    folder
}

#[derive(Debug)]
struct Read {
    channels: Vec<(Channel, Summary)>,
    notes: String,
}

fn read_with(content: impl AsRef<[u8]>, hints: &Hints) -> Result<Read, Error> {
    let folder = folder(&[("file", content)]);
    let capture = Capture::open(&[folder.path().join("file")], hints)?;
    let channels = capture.channels().iter().cloned().zip(capture.summarize(&|_| ())?).collect();
    Ok(Read { channels, notes: capture.notes().join("\n") })
}

#[track_caller]
fn read(content: impl AsRef<[u8]>) -> Read {
    read_with(content, &Hints::default()).unwrap()
}

#[track_caller]
fn refusal(content: impl AsRef<[u8]>) -> String {
    read_with(content, &Hints::default()).unwrap_err().to_string()
}

impl Read {
    /// As in `CH1 [V] 3 samples, integral 1.0000e0; D0 2 edges`.
    fn describe(&self) -> String {
        let describe = |(channel, summary): &(Channel, Summary)| match summary {
            Summary::Digital(summary) => format!("{} {} edges", channel.name, summary.edges),
            Summary::Analog(summary) => {
                let unit = channel.unit.map_or("?", |unit| unit.symbol());
                let integral = format!("integral {:.4e}", summary.integral);
                let integral = if channel.untimed.is_some() { "untimed" } else { &integral };
                format!("{} [{unit}] {} samples, {integral}", channel.name, summary.samples)
            }
        };
        self.channels.iter().map(describe).collect::<Vec<_>>().join("; ")
    }

    fn analog(&self, index: usize) -> &AnalogSummary {
        let Summary::Analog(summary) = &self.channels[index].1 else { panic!("{self:?}") };
        summary
    }
}

/// Keeps all that it is sent, and checks the order that a sink is promised.
#[derive(Debug, Default)]
struct Recorder {
    start: Option<(f64, bool)>,
    edges_s: Vec<f64>,
    /// Rail, time and value.
    samples: Vec<(usize, f64, f64)>,
    /// How many samples came before each gap.
    gaps: Vec<usize>,
}

impl BoardSink for Recorder {
    fn marker_start(&mut self, time_s: f64, high: bool) {
        assert!(self.edges_s.is_empty() && self.start.replace((time_s, high)).is_none());
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        assert!(self.start.is_some());
        assert!(self.samples.last().is_none_or(|&(_, time_s, _)| time_s <= times_s[0]));
        self.edges_s.extend(times_s);
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        match samples {
            Samples::Uniform { start_s, period_s, values } => {
                let sample =
                    |(i, &v): (usize, &f32)| (rail, start_s + i as f64 * period_s, v.into());
                self.samples.extend(values.iter().enumerate().map(sample));
            }
            Samples::Timed { times_s, values } => {
                self.samples.extend(times_s.iter().zip(values).map(|(&t, &v)| (rail, t, v)));
            }
        }
    }

    fn gap(&mut self, _rail: usize) {
        self.gaps.push(self.samples.len());
    }
}
