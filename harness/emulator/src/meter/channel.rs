//! From the current on a rail to samples: the INA169, then the analyser.

use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::ops::Range;

use super::converter::Converter;
use super::steady::Steady;
use crate::Sensor;
use crate::seed::{Random, within};

/// Far below the analyser's step of 5 mV.
pub(super) const SETTLED_V: f64 = 1e-7;

/// One INA169, with the errors that it and its analyser channel were made with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Amplifier {
    pub sensor: Sensor,
    gain: f64,
    offset_v: f64,
    pub analyser_offset_v: f64,
}

impl Amplifier {
    pub fn new(sensor: Sensor, random: &mut Random) -> Self {
        let gain = sensor.voltage_gain() * (1.0 + within(random, sensor.gain_tolerance));
        let offset_v = within(random, sensor.offset_tolerance_v);
        Self { sensor, gain, offset_v, analyser_offset_v: 0.0 }
    }

    pub fn output_v(&self, current_a: f64) -> f64 {
        let output_v = (current_a * self.sensor.shunt_ohm + self.offset_v) * self.gain;
        let output_v = if output_v > 0.0 { output_v.min(self.sensor.ceiling_v) } else { 0.0 };
        output_v + self.analyser_offset_v
    }
}

/// Renders one rail. Positions count sample periods: sample `i` is the mean from `i` to `i + 1`.
pub(super) struct Channel {
    amplifier: Amplifier,
    converter: Converter,
    time_constant: f64,
    /// Positions still ahead, and the output that the amplifier heads for from each.
    steps: VecDeque<(f64, f64)>,
    target_v: f64,
    /// How far the output is from its target.
    lag_v: f64,
}

impl Channel {
    pub fn new(amplifier: Amplifier, sample_rate_hz: f64, current_a: f64, random: Random) -> Self {
        Self {
            amplifier,
            converter: Converter::new(&amplifier.sensor, random),
            time_constant: sample_rate_hz / (TAU * amplifier.sensor.bandwidth_hz),
            steps: VecDeque::new(),
            target_v: amplifier.output_v(current_a),
            lag_v: 0.0,
        }
    }

    pub fn push(&mut self, position: f64, current_a: f64) {
        self.steps.push_back((position, self.amplifier.output_v(current_a)));
    }

    /// The first sample that may differ from the last by more than noise, as far as is known.
    pub fn steady_until(&self) -> u64 {
        let next_step = self.steps.front().map_or(u64::MAX, |&(position, _)| position as u64);
        if self.lag_v == 0.0 { next_step } else { 0 }
    }

    /// These samples, which end by [`steady_until`](Self::steady_until).
    pub fn steady(&mut self, samples: Range<u64>, period_s: f64) -> Steady<'_> {
        let (converter, input_v) = (&mut self.converter, self.target_v);
        Steady { converter, input_v, period_s, next: samples.start, end: samples.end }
    }

    /// Renders the samples from index `first` on. Every change before their end has been pushed.
    pub fn render(&mut self, first: u64, samples: &mut [f32]) {
        let mut done = 0;
        while done < samples.len() {
            let index = first + done as u64;
            let next_step = self.steady_until();
            if next_step > index {
                let steady = (next_step - index).min((samples.len() - done) as u64) as usize;
                self.converter.fill(self.target_v, &mut samples[done..][..steady]);
                done += steady;
            } else {
                let mean_v = self.mean_v(index as f64);
                samples[done] = self.converter.sample(mean_v);
                done += 1;
            }
        }
    }

    fn mean_v(&mut self, start: f64) -> f64 {
        let (mut position, end, mut area) = (start, start + 1.0, 0.0);
        while let Some((step, target_v)) = self.steps.pop_front_if(|(step, _)| *step < end) {
            area += self.follow((step - position).max(0.0));
            position = position.max(step);
            self.lag_v += self.target_v - target_v;
            self.target_v = target_v;
        }
        area + self.follow(end - position)
    }

    /// Advances the single-pole response, and returns the area under it.
    fn follow(&mut self, periods: f64) -> f64 {
        let before_v = self.lag_v;
        let decay = periods / self.time_constant;
        self.lag_v = if decay < 20.0 { before_v * libm::exp(-decay) } else { 0.0 };
        if self.lag_v.abs() < SETTLED_V {
            self.lag_v = 0.0;
        }
        self.target_v * periods + (before_v - self.lag_v) * self.time_constant
    }
}
