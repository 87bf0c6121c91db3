//! The raw samples of a run that kept them.

use std::ops::Range;
use std::path::Path;

use eesmr_capture::{Capture, Hints, Wiring};
use eesmr_energy::Rail;
use eesmr_signal::{BoardSink, Samples};

use crate::Error;
use crate::timeline::{Current, Stretch};

/// Those that touch `window_s`, each held for the period around it.
pub fn read(path: &Path, rail: &Rail, window_s: Range<f64>) -> Result<Current, Error> {
    let capture = Capture::open(&[path], &Hints::default())?;
    let rails = (0..capture.channels().len().min(1)).map(eesmr_capture::Rail::new).collect();
    let mut window = Window { rail, window_s, stretches: Vec::new() };
    capture.read(&Wiring { marker: None, rails }, &mut window, &|_| ())?;
    Ok(Current { name: format!("{} samples", rail.name), stretches: window.stretches })
}

struct Window<'a> {
    rail: &'a Rail,
    window_s: Range<f64>,
    stretches: Vec<Stretch>,
}

impl BoardSink for Window<'_> {
    fn marker_start(&mut self, _time_s: f64, _high: bool) {}

    fn marker_edges(&mut self, _times_s: &[f64]) {}

    fn samples(&mut self, _rail: usize, samples: Samples<'_>) {
        // A run writes no others.
        let Samples::Uniform { start_s, period_s, values } = samples else { return };
        let position = |time_s: f64| (time_s - start_s) / period_s + 0.5;
        let end = values.len().min(position(self.window_s.end).ceil() as usize);
        let border_s = |index: usize| start_s + (index as f64 - 0.5) * period_s;
        self.stretches.extend((position(self.window_s.start) as usize..end).map(|index| Stretch {
            start_s: border_s(index),
            end_s: border_s(index + 1),
            value: self.rail.calibration.current_a(values[index].into()),
        }));
    }

    fn gap(&mut self, _rail: usize) {}
}
