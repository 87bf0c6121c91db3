//! A board whose current is a staircase, so that every energy is known exactly.

use eesmr_energy::{Calibration, Cut, Limits, Log, Rail, Reducer, Trace};
use eesmr_signal::{BoardSink, Samples};
use eesmr_spans::wire::{Boundary, State};
use eesmr_spans::{Change, Name, Radio, Tracker, run_id_delays_us};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const NAMES: [&str; 6] = ["sign", "verify", "hash", "poll", "steady", "view_change"];
pub const SIGN: Name = Name(1);
pub const VERIFY: Name = Name(2);
pub const HASH: Name = Name(3);
pub const POLL: Name = Name(4);
pub const STEADY: Name = Name(5);
pub const VIEW_CHANGE: Name = Name(6);
pub const SUPPLY_V: f64 = 3.3;
pub const SLEEP_A: [f64; 2] = [5e-3, 2e-6];

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// What the firmware did. Times are on the meter's clock.
#[derive(Clone)]
pub struct Board {
    tracker: Tracker,
    clock_us: f64,
    pub now_s: f64,
    pub drift: f64,
    pub edges_s: Vec<f64>,
    pub boots: Vec<Vec<Boundary>>,
}

impl Board {
    /// A board whose clock is about to wrap.
    pub fn new(drift: f64) -> Self {
        let (tracker, clock_us) = (Tracker::default(), f64::from(u32::MAX) - 50_000.0);
        let mut board =
            Self { tracker, clock_us, now_s: 0.001, drift, edges_s: vec![], boots: vec![vec![]] };
        board.mark(Change::Start, 0.002);
        board
    }

    /// A board that has announced a run, measured empty spans and slept.
    pub fn prepared(drift: f64, run_id: u64) -> Self {
        let mut board = Self::new(drift);
        for (before_us, after_us) in run_id_delays_us(run_id) {
            board.wait(f64::from(before_us) / 1e6);
            board.mark(Change::RunId(run_id), f64::from(after_us + 12) / 1e6);
        }
        (0..16).for_each(|_| board.span(Name::EMPTY_SPAN, 12e-6, 12e-6));
        board.span(Name::SLEEP_REFERENCE, 0.1, 0.001);
        board
    }

    pub fn restart(&mut self) {
        (self.tracker, self.clock_us) = (Tracker::default(), 300.0);
        self.boots.push(Vec::new());
        self.mark(Change::Start, 0.002);
    }

    pub fn wait(&mut self, duration_s: f64) {
        self.clock_us += duration_s * 1e6;
        self.now_s += duration_s / (1.0 + self.drift);
    }

    pub fn mark(&mut self, change: Change, then_s: f64) {
        let now_us = self.clock_us as u64 as u32;
        if let Some(event) = self.tracker.apply(change, now_us) {
            self.boots.last_mut().unwrap().push(self.tracker.stamp(event, now_us));
            self.edges_s.push(self.now_s);
        }
        self.wait(then_s);
    }

    pub fn span(&mut self, name: Name, duration_s: f64, then_s: f64) {
        self.mark(Change::Enter(name), duration_s);
        self.mark(Change::Exit(name), then_s);
    }

    /// Rounds of signing, sending, and verifying while listening. The last third change view.
    pub fn work(&mut self, rounds: usize, seed: u64) {
        let mut rng = rng(seed);
        for round in 0..rounds {
            let phase = if 3 * round < 2 * rounds { STEADY } else { VIEW_CHANGE };
            self.mark(Change::Phase(Some(phase)), 30e-6);
            self.mark(Change::Enter(SIGN), 50e-6);
            self.span(HASH, 210.3e-6, rng.random_range(2.0e-3..2.2e-3));
            self.mark(Change::Exit(SIGN), rng.random_range(1e-4..1e-3));
            self.mark(Change::Radio(Radio::Tx), 3e-3);
            self.mark(Change::Radio(Radio::Rx), rng.random_range(1e-3..2e-3));
            self.span(VERIFY, 700.7e-6, rng.random_range(1e-4..1e-3));
            self.mark(Change::Radio(Radio::Off), rng.random_range(1e-3..5e-3));
        }
        self.mark(Change::Phase(None), 0.002);
    }

    pub fn log(&self) -> Log {
        let names = (1..).zip(NAMES.map(String::from)).collect();
        Log { boots: self.boots.clone(), names, ..Log::default() }
    }

    /// The state in each interval.
    pub fn states(&self) -> Vec<State> {
        [State::default()].into_iter().chain(self.boots.iter().flatten().map(|b| b.after)).collect()
    }

    /// The energy of one rail while the state passes a test.
    pub fn true_mj(&self, rail: usize, test: impl Fn(&State) -> bool) -> f64 {
        let times_s = [&[0.0], &self.edges_s[..], &[self.now_s]].concat();
        let steps = self.states().into_iter().zip(times_s.windows(2)).filter(|(s, _)| test(s));
        steps.map(|(s, t)| currents_a(&s)[rail] * (t[1] - t[0]) * SUPPLY_V * 1e3).sum()
    }
}

fn currents_a(state: &State) -> [f64; 2] {
    let mcu_a = match state.stack.names().last() {
        None | Some(&Name::SLEEP_REFERENCE) => SLEEP_A[0],
        Some(&HASH) => 14e-3,
        Some(_) => 12e-3,
    };
    [mcu_a, [SLEEP_A[1], 8e-3, 7e-3][state.radio as usize]]
}

/// Two INA169s and an analyser.
#[derive(Clone, Copy)]
pub struct Meter {
    pub rate_hz: f64,
    pub gain_v_per_a: f64,
    pub offset_v: f64,
    pub noise_v: f64,
}

impl Meter {
    pub const TYPICAL: Self =
        Self { rate_hz: 100e3, gain_v_per_a: 100.4, offset_v: -2e-3, noise_v: 4e-3 };

    pub fn read(&self, current_a: f64, rng: &mut ChaCha8Rng) -> f32 {
        // Three bytes of one draw add up to nearly a normal deviate.
        let [a, b, c, _] = rng.random::<u32>().to_le_bytes();
        let deviate = (f64::from(a) + f64::from(b) + f64::from(c) - 382.5) / 128.0;
        ((self.offset_v + self.gain_v_per_a * current_a).max(0.0) + self.noise_v * deviate) as f32
    }

    pub fn samples(&self, board: &Board) -> [Vec<f32>; 2] {
        let (mut rng, mut rails) = (rng(1), [Vec::new(), Vec::new()]);
        for (state, end_s) in board.states().iter().zip(board.edges_s.iter().chain([&board.now_s]))
        {
            for (values, current_a) in rails.iter_mut().zip(currents_a(state)) {
                let count = (end_s * self.rate_hz).ceil() as usize;
                values.resize_with(count, || self.read(current_a, &mut rng));
            }
        }
        rails
    }

    pub fn reduce(&self, samples: &[Vec<f32>; 2], edges_s: &[f64]) -> Trace {
        let mut reducer = Reducer::new(&[Limits::unipolar(2.4); 2]);
        reducer.marker_start(0.0, false);
        reducer.marker_edges(edges_s);
        for (rail, values) in samples.iter().enumerate() {
            let period_s = self.rate_hz.recip();
            reducer.samples(rail, Samples::Uniform { start_s: 0.0, period_s, values });
        }
        reducer.finish().unwrap()
    }

    pub fn capture(&self, board: &Board) -> Trace {
        self.reduce(&self.samples(board), &board.edges_s)
    }

    pub fn rails(&self) -> [Rail; 2] {
        let Self { gain_v_per_a, offset_v, .. } = *self;
        rails(Calibration { gain_v_per_a, offset_v, ..Calibration::IDENTITY })
    }
}

pub fn rails(calibration: Calibration) -> [Rail; 2] {
    [("mcu", Cut::Spans), ("radio", Cut::Radio)].map(|(name, cut)| {
        let mut rail = Rail::new(name, cut, calibration, SUPPLY_V);
        rail.supply_u95 = 0.0;
        rail
    })
}

/// A capture of a flat current from `start_s` to `end_s`, for tests of timing alone.
pub fn flat_capture(edges_s: &[f64], start_s: f64, end_s: f64) -> Trace {
    let mut reducer = Reducer::new(&[Limits::default(); 2]);
    reducer.marker_start(start_s, false);
    let inside = edges_s.iter().copied().filter(|edge_s| (start_s..end_s).contains(edge_s));
    reducer.marker_edges(&inside.collect::<Vec<_>>());
    for rail in 0..2 {
        reducer.samples(rail, Samples::Timed { times_s: &[start_s, end_s], values: &[1.0, 1.0] });
    }
    reducer.finish().unwrap()
}

/// Drops 1% of the edges, and adds one glitch, a narrow pulse or a lone edge, for each hundred.
pub fn damage_edges(edges_s: &[f64], rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut damaged: Vec<f64> =
        edges_s.iter().copied().filter(|_| !rng.random_bool(0.01)).collect();
    for pair in edges_s.windows(2) {
        if rng.random_bool(0.01) {
            let at_s = rng.random_range(pair[0]..pair[1]);
            damaged.push(at_s);
            damaged.extend(rng.random_bool(0.7).then(|| at_s + rng.random_range(0.16e-6..2e-6)));
        }
    }
    damaged.sort_by(f64::total_cmp);
    damaged
}

/// Drops 5% of the frames.
pub fn damage_log(mut log: Log, rng: &mut ChaCha8Rng) -> Log {
    log.boots.iter_mut().for_each(|boot| boot.retain(|_| !rng.random_bool(0.05)));
    log
}
