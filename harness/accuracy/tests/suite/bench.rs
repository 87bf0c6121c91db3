//! Trials that are emulated once, and captured again and again through other sensors and wires.

use std::f64::consts::TAU;
use std::fmt;
use std::sync::LazyLock;

use eesmr_energy::{Calibration, Cut, Decoder, Limits, Log, Rail, Reducer, Trace};
use eesmr_experiment::Experiment;
use eesmr_image::Origin;
use eesmr_rack::{EmulatedRack, Observer, Progress, Rack, RackSpec, run_trial};
use eesmr_signal::{BoardSink, Samples};
use eesmr_yaml::Document;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::damage::error_within;

const EXPERIMENT: &str = "
name: wires
cases:
  - { name: primitives, workload: primitives, signature: ed25519, messages: 10 }
  - { name: kcasts, workload: kcasts, messages: 20 }
  - { name: paper, nodes: 2, blocks: 1, signature: ed25519 }
  - { name: tuned, nodes: 2, blocks: 1, link: tuned }
  - { name: rendezvous, nodes: 2, blocks: 1, link: rendezvous, block_period: 150 s }
";
const RACK: &str = "
name: exact
kind: emulated
sample_rate: 20 kS/s
rails:
  mcu: &exact { shunt: 10, load: 10000, supply: 3.3, shunt_tolerance: 0, gain_tolerance: 0,
                offset_tolerance: 0, ceiling: 5 }
  radio: *exact
emulation: { noise: 0 }
";
const PERIOD_S: f64 = 50e-6;
const CEILING_V: f64 = 4.0;
const STEP_V: f32 = 0.005;

/// The wires.
pub const MARKER: usize = 0;
pub const MCU: usize = 1;
pub const RADIO: usize = 2;

#[derive(Default)]
pub struct Board {
    pub name: String,
    pub log: Log,
    pub edges_s: Vec<f64>,
    /// At 100 V/A.
    rails_v: [Vec<f32>; 2],
}

pub static TRIALS: LazyLock<Vec<Vec<Board>>> = LazyLock::new(|| {
    let document = Document::parse("rack.yaml".as_ref(), RACK.into()).unwrap();
    let (spec, image) =
        (RackSpec::from_document(&document).unwrap(), Origin::Bundled.image().unwrap());
    let (rack, decoder) = (EmulatedRack(spec.clone()), Decoder::from_elf(&image.elf).unwrap());
    let experiment = Experiment::parse("wires.yaml".as_ref(), EXPERIMENT.into()).unwrap();
    let trials = experiment.trials.iter().map(|trial| {
        let seats: Vec<_> = (0..trial.nodes()).collect();
        let mut boards: Vec<_> = seats.iter().map(|_| Board::default()).collect();
        let mut sinks: Vec<_> = boards.iter_mut().map(|it| Some(it as _)).collect();
        let (mut bench, listed) = (rack.bench(trial, &seats).unwrap(), spec.boards(seats.len()));
        let outcome = run_trial(&mut *bench, &listed, (trial, &image, 7), &mut sinks, &mut Patient);
        assert_eq!(outcome.completed, Ok(true), "{}", trial.id);
        for (node, (board, output)) in boards.iter_mut().zip(outcome.nodes).enumerate() {
            board.name = format!("{} {node}", trial.id.split_once('-').unwrap().1);
            board.log = decoder.decode(&output.log);
        }
        boards
    });
    trials.collect()
});

/// Standard normal values, drawn once since that would take longer than all the rest.
static NOISE: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    (0..1 << 20).map(|_| error_within(1.96, &mut rng) as f32).collect()
});

pub struct Patient;

impl Observer for Patient {
    fn progress(&mut self, _: Progress) -> bool {
        true
    }
}

impl Board {
    pub fn duration_s(&self) -> f64 {
        self.rails_v[0].len() as f64 * PERIOD_S
    }
}

impl BoardSink for Board {
    fn marker_start(&mut self, _: f64, _: bool) {}

    fn marker_edges(&mut self, times_s: &[f64]) {
        self.edges_s.extend(times_s);
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        let Samples::Uniform { values, .. } = samples else { panic!("the emulator's are uniform") };
        self.rails_v[rail].extend(values);
    }

    fn gap(&mut self, _: usize) {
        panic!("the emulator leaves no gaps");
    }
}

/// One board's sensors, and how its currents differ from the emulator's.
pub struct Setup {
    /// One sample in this many is kept.
    pub stride: usize,
    pub rails: Vec<Rail>,
    pub sensors: [Sensor; 2],
}

#[derive(Debug, Clone, Copy)]
pub struct Sensor {
    /// A current i becomes `scale` × i × (1 + `bend` × i / 10 mA), which moves run against sleep.
    scale: f32,
    bend: f32,
    /// The share by which all currents grow over the trial, as the board warms.
    warming: f32,
    /// The share of a step that the board's capacitors let through in 50 µs.
    follows: f32,
    gain: f32,
    amplifier_offset_v: f32,
    input_offset_v: f32,
    noise_v: f32,
    noise_from: usize,
}

#[derive(Clone, Copy)]
pub struct Fault<'a> {
    pub wire: usize,
    pub input: Input<'a>,
    pub at_s: f64,
    /// How long it lasts each time, and its period.
    pub on_and_off_s: Option<(f64, f64)>,
}

/// What the meter's input gets in place of its wire.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    Loose(Loose),
    /// The board's two current wires have changed places.
    OtherRail,
    OtherBoard(&'a Board, &'a Setup),
    Displaced {
        factor: f64,
        late_s: f64,
    },
}

/// In volts.
#[derive(Debug, Clone, Copy)]
pub enum Loose {
    Stuck(f64),
    Hum(f64),
}

impl Setup {
    /// The documented parts, at 5 to 20 kS/s. Half of them are calibrated.
    pub fn usual(rng: &mut ChaCha8Rng) -> Self {
        let stride = [1, 2, 4, 4][rng.random_range(0..4)];
        Self::new(stride, (1.0, 0.005), rng)
    }

    /// Also slow, coarse, noisy and noiseless ones.
    pub fn any(rng: &mut ChaCha8Rng) -> Self {
        let stride = [1, 2, 4, 4, 10, 10, 20, 200][rng.random_range(0..8)];
        let gain = [1.0, 1.0, 1.0, 0.5, 0.1, 0.01][rng.random_range(0..6)];
        let noise_v = [0.005, 0.005, 0.0, 0.001, 0.02, 0.05][rng.random_range(0..6)];
        Self::new(stride, (gain, noise_v), rng)
    }

    fn new(stride: usize, (gain, noise_v): (f32, f32), rng: &mut ChaCha8Rng) -> Self {
        let (scale, bend) = (rng.random_range(0.7..1.0), rng.random_range(-0.05..0.15));
        let sensors = [(); 2].map(|()| Sensor {
            scale,
            bend,
            warming: rng.random_range(-0.03..0.03),
            follows: rng.random_range(0.4..1.0),
            gain: gain * rng.random_range(0.98..1.02),
            amplifier_offset_v: rng.random_range(-0.01..0.01),
            input_offset_v: rng.random_range(-0.02..0.02),
            noise_v,
            noise_from: rng.random_range(0..NOISE.len()),
        });
        let is_calibrated = rng.random_bool(0.5);
        let named = [("mcu", Cut::Spans), ("radio", Cut::Radio)].into_iter().zip(sensors);
        let rails = named.map(|((name, cut), sensor)| {
            let mut calibration = Calibration::nominal(100.0 * f64::from(gain));
            if is_calibrated {
                calibration.gain_v_per_a = 100.0 * f64::from(sensor.gain);
                calibration.offset_v = (sensor.amplifier_offset_v + sensor.input_offset_v).into();
            }
            Rail::new(name, cut, calibration, 3.3)
        });
        Self { stride, rails: rails.collect(), sensors }
    }

    pub fn capture(&self, board: &Board, fault: Option<&Fault<'_>>) -> Trace {
        let mut reducer = Reducer::new(&[Limits::unipolar(CEILING_V); 2]);
        reducer.marker_start(0.0, false);
        match fault.filter(|it| it.wire == MARKER) {
            Some(fault) => reducer.marker_edges(&fault.edges_s(board)),
            None => reducer.marker_edges(&board.edges_s),
        }
        let period_s = PERIOD_S * self.stride as f64;
        for (rail, sensor) in self.sensors.iter().enumerate() {
            let mut values = self.output_v(board, rail);
            let is_hit =
                |it: &&Fault<'_>| it.wire == MCU + rail || matches!(it.input, Input::OtherRail);
            fault.filter(is_hit).inspect(|it| it.spoil(&mut values, (self, board, rail), period_s));
            for (index, value) in values.iter_mut().enumerate() {
                let noise_v = sensor.noise_v * NOISE[(sensor.noise_from + index) % (1 << 20)];
                let steps = (*value + sensor.input_offset_v + noise_v) / STEP_V;
                *value = ((steps + 1000.5) as i32 - 1000) as f32 * STEP_V;
            }
            let start_s = PERIOD_S / 2.0;
            reducer.samples(rail, Samples::Uniform { start_s, period_s, values: &values });
        }
        reducer.finish().unwrap()
    }

    /// What the amplifier puts on its wire, at each sample that is kept.
    fn output_v(&self, board: &Board, rail: usize) -> Vec<f32> {
        let (all_v, sensor) = (&board.rails_v[rail], self.sensors[rail]);
        let (follows, growth) = (sensor.follows, sensor.warming / all_v.len() as f32);
        let kept = (0..all_v.len()).step_by(self.stride).map(|index| {
            let [now_v, last_v, earlier_v] =
                [0, 1, 3].map(|back| all_v[index.saturating_sub(back)]);
            let before_v = follows * last_v + (1.0 - follows) * earlier_v;
            let lagged_v = follows * now_v + (1.0 - follows) * before_v;
            let scale =
                sensor.scale * (1.0 + sensor.bend * lagged_v) * (1.0 + growth * index as f32);
            (lagged_v * scale * sensor.gain + sensor.amplifier_offset_v).max(0.0)
        });
        kept.collect()
    }
}

impl Fault<'_> {
    fn is_on(&self, time_s: f64) -> bool {
        let since_s = time_s - self.at_s;
        let is_within =
            |(on_s, period_s): (f64, f64)| (since_s / period_s).fract() * period_s < on_s;
        since_s >= 0.0 && self.on_and_off_s.is_none_or(is_within)
    }

    fn spoil(
        &self,
        values: &mut [f32],
        (setup, board, rail): (&Setup, &Board, usize),
        period_s: f64,
    ) {
        let other_v = match self.input {
            Input::Loose(_) => Vec::new(),
            Input::OtherRail => setup.output_v(board, 1 - rail),
            Input::OtherBoard(board, setup) => setup.output_v(board, rail),
            Input::Displaced { .. } => values.to_vec(),
        };
        for (index, value) in values.iter_mut().enumerate() {
            let time_s = index as f64 * period_s;
            let other = |index: usize| other_v[index.min(other_v.len() - 1)];
            if self.is_on(time_s) {
                *value = match self.input {
                    Input::Loose(Loose::Stuck(level_v)) => level_v as f32,
                    Input::Loose(Loose::Hum(peak_v)) => {
                        (peak_v * (TAU * 50.0 * time_s).sin()) as f32
                    }
                    Input::Displaced { factor, late_s } => {
                        other(((time_s - late_s) / factor / period_s) as usize)
                    }
                    _ => other(index),
                };
            }
        }
    }

    fn edges_s(&self, board: &Board) -> Vec<f64> {
        let every = |first_s: f64, period_s: f64| {
            let times_s = (0..).map(move |count| first_s + f64::from(count) * period_s);
            times_s.take_while(|&time_s| time_s < board.duration_s())
        };
        let other_s = match self.input {
            Input::Displaced { factor, late_s } => {
                return board.edges_s.iter().map(|edge_s| factor * edge_s + late_s).collect();
            }
            Input::Loose(Loose::Stuck(level_v)) if level_v > 1.0 => vec![0.0],
            Input::Loose(Loose::Hum(_)) => every(0.001, 0.01).collect(),
            Input::OtherBoard(other, _) => other.edges_s.clone(),
            _ => Vec::new(),
        };
        let (on_s, period_s) = self.on_and_off_s.unwrap_or((1e9, 1e9));
        let switches_s =
            every(self.at_s + 1e-9, period_s).chain(every(self.at_s + on_s + 1e-9, period_s));
        let mut times_s = [switches_s.collect(), other_s.clone(), board.edges_s.clone()].concat();
        times_s.sort_by(f64::total_cmp);
        let mut level = 0;
        times_s.retain(|&time_s| {
            let shown_s = if self.is_on(time_s) { &other_s } else { &board.edges_s };
            std::mem::replace(&mut level, shown_s.partition_point(|&it| it <= time_s) % 2) != level
        });
        times_s
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Sensor { gain, noise_v, .. } = self.sensors[0];
        let rate_hz = 1.0 / (PERIOD_S * self.stride as f64);
        write!(f, "{rate_hz:.0} S/s, {:.0} V/A, noise {noise_v} V", 100.0 * gain)
    }
}

impl fmt::Display for Fault<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "wire {} from {:.3} s ", self.wire, self.at_s)?;
        match self.input {
            Input::Loose(loose) => write!(f, "{loose:.2?}")?,
            Input::OtherRail => write!(f, "on the other rail")?,
            Input::OtherBoard(..) => write!(f, "on another board")?,
            Input::Displaced { factor, late_s } => write!(f, "× {factor} + {late_s} s")?,
        }
        self.on_and_off_s
            .map_or(Ok(()), |(on_s, all_s)| write!(f, " for {on_s:.3} in {all_s:.3} s"))
    }
}
