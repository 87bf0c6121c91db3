//! Steady stretches against the samples that they stand for.

use std::time::Duration;

use eesmr_emulator::{BoardConfig, Rack, RackConfig, Sensor};
use eesmr_energy::{Calibration, Cut, Decoder, Energy, Floor, Rail, Reducer, Trace, analyze};
use eesmr_experiment::Experiment;
use eesmr_image::Origin;
use eesmr_rack::{EmulatedRack, Rack as _, RackSpec, run_trial};
use eesmr_signal::{BoardSink, Samples, Stretch, StretchSink, Tap};

use crate::bench::Patient;

const EXPERIMENT: &str =
    "{ name: rest, nodes: 2, blocks: 1, link: rendezvous, block_period: 150 s }";
const FLOOR: Floor = Floor::Unmeasured { most_hidden_v: 0.002 };

/// With overview bins as wide as in a trial of some hours, so that most samples are tallied.
fn reducer(rails: usize) -> Reducer {
    Reducer::new(&vec![FLOOR.limits(2.7); rails]).lasting(20_000.0)
}

/// Reduces one capture twice: from stretches, and from every sample.
struct Twins {
    quick: Reducer,
    full: Reducer,
    tallied_samples: usize,
}

impl BoardSink for Twins {
    fn marker_start(&mut self, time_s: f64, high: bool) {
        self.quick.marker_start(time_s, high);
        self.full.marker_start(time_s, high);
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        self.quick.marker_edges(times_s);
        self.full.marker_edges(times_s);
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        self.quick.samples(rail, samples);
        self.full.samples(rail, samples);
    }

    fn gap(&mut self, _: usize) {
        panic!("the emulator leaves no gaps");
    }

    fn stretches(&mut self) -> Option<&mut dyn StretchSink> {
        Some(self)
    }
}

impl StretchSink for Twins {
    fn stretch(&mut self, rail: usize, stretch: &mut dyn Stretch) {
        let mut tap = Tap::new(stretch);
        self.quick.stretch(rail, &mut tap);
        self.full.samples(rail, tap.samples());
        self.tallied_samples += tap.tallied_count();
    }
}

/// Every energy, and every uncertainty of one.
fn figures_mj(energy: &Energy) -> Vec<f64> {
    let mut figures = vec![energy.total_mj, energy.net_mj.unwrap(), energy.idle_mj];
    let mut budgets = vec![energy.budget, energy.net_budget.unwrap()];
    for operation in energy.operations.values() {
        figures.extend([operation.total_mj, operation.total_net_mj.unwrap()]);
        figures.extend(operation.ci95_mj);
        budgets.extend([operation.budget, operation.net_budget.unwrap()]);
    }
    for phase in energy.phases.values() {
        figures.extend([phase.total_mj, phase.net_mj.unwrap()]);
        budgets.extend([phase.budget, phase.net_budget.unwrap()]);
    }
    let sleeps = energy.rails.iter().map(|rail| rail.sleep.unwrap());
    figures.extend(sleeps.flat_map(|sleep| [sleep.power_mw, sleep.u95_mw]));
    figures.extend(budgets.iter().flat_map(|it| [it.offset_mj, it.noise_mj, it.combined_mj]));
    figures
}

#[test]
fn stretches_give_the_figures_and_uncertainties_of_the_full_samples() {
    let (mut spec, image) = (RackSpec::load(None).unwrap(), Origin::Bundled.image().unwrap());
    // At a round rate some samples lie just on a bin's border, and rounding picks their bin.
    spec.sample_rate_hz = 19_997.371;
    let trial = &Experiment::parse("rest.yaml".as_ref(), EXPERIMENT.into()).unwrap().trials[0];
    let mut twins = Twins { quick: reducer(2), full: reducer(2), tallied_samples: 0 };
    let rack = EmulatedRack(spec.clone());
    let (mut bench, sinks) =
        (rack.bench(trial, &[0, 1]).unwrap(), &mut [Some(&mut twins as _), None]);
    let outcome = run_trial(&mut *bench, &spec.boards(2), (trial, &image, 7), sinks, &mut Patient);
    assert_eq!(outcome.completed, Ok(true));

    let [quick, full] = [twins.quick, twins.full].map(|reducer| reducer.finish().unwrap());
    let samples: u64 = full.rails.iter().map(|rail| rail.total().samples).sum();
    assert!(
        twins.tallied_samples as u64 > samples / 4 * 3,
        "{} of {samples}",
        twins.tallied_samples
    );
    for (quick, full) in quick.rails.iter().zip(&full.rails) {
        assert!(quick.overview == full.overview);
        let counts = |it: &eesmr_energy::Interval| (it.samples, it.dark, it.clipped, it.incomplete);
        assert!(quick.intervals.iter().map(counts).eq(full.intervals.iter().map(counts)));
    }

    let log = Decoder::from_elf(&image.elf).unwrap().decode(&outcome.nodes[0].log);
    let rails = [("mcu", Cut::Spans), ("radio", Cut::Radio)].map(|(name, cut)| {
        let mut rail = Rail::new(name, cut, Calibration::nominal(100.0), 3.3);
        rail.floor = Some(FLOOR);
        rail
    });
    let [quick, full] =
        [quick, full].map(|trace| figures_mj(&analyze(&trace, &log, &rails).unwrap()));
    assert!(quick.len() == full.len() && quick.len() > 50);
    for (quick_mj, full_mj) in quick.into_iter().zip(full) {
        assert!((quick_mj - full_mj).abs() <= 1e-6 * full_mj.abs() + 1e-9, "{quick_mj} {full_mj}");
    }
}

/// Takes no stretches, and so gets samples that never were a tally.
struct Plain(Reducer);

impl BoardSink for Plain {
    fn marker_start(&mut self, _: f64, _: bool) {}

    fn marker_edges(&mut self, _: &[f64]) {}

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        self.0.samples(rail, samples);
    }

    fn gap(&mut self, _: usize) {
        panic!("the emulator leaves no gaps");
    }
}

#[test]
fn tallies_have_the_mean_and_the_scatter_of_single_samples() {
    let capture = |sink: &mut dyn BoardSink| {
        let boards = vec![BoardConfig { sensors: vec![Sensor::new(eesmr_emulator::Rail::Mcu)] }];
        let mut rack =
            Rack::new(&RackConfig { boards, sample_rate_hz: 4e3, ..RackConfig::new(1) }).unwrap();
        rack.set_reference_current(0, eesmr_emulator::Rail::Mcu, Some(0.4e-3));
        rack.start_capture(0);
        rack.run_until(Duration::from_secs(4000)).unwrap();
        rack.stop_capture(0, sink);
    };
    let (mut quick, mut plain) = (reducer(1), Plain(reducer(1)));
    capture(&mut quick);
    capture(&mut plain);
    // Over the means of 2,000 bins: their mean, and their standard deviation.
    let moments_v = |trace: &Trace| {
        let means_v =
            Vec::from_iter(trace.rails[0].overview.bins.iter().map(|bin| f64::from(bin.mean)));
        let count = means_v.len() as f64;
        let mean_v = means_v.iter().sum::<f64>() / count;
        (mean_v, (means_v.iter().map(|v| (v - mean_v).powi(2)).sum::<f64>() / count).sqrt(), count)
    };
    let [quick, plain] = [quick, plain.0].map(|reducer| reducer.finish().unwrap());
    let ((mean_v, scatter_v, bins), (plain_mean_v, plain_scatter_v, _)) =
        (moments_v(&quick), moments_v(&plain));
    assert!((mean_v - plain_mean_v).abs() < 4.0 * scatter_v * (2.0 / bins).sqrt());
    // Noise of 5 mV, and rounding to steps of 4.88 mV.
    let [quick, plain] = [quick, plain].map(|trace| trace.rails[0].total());
    let expected_v = 5e-3_f64.hypot(4.88e-3 / 12_f64.sqrt()) / (quick.samples as f64 / bins).sqrt();
    assert!((scatter_v / expected_v - 1.0).abs() < 0.06, "{scatter_v} {expected_v}");
    assert!((scatter_v / plain_scatter_v - 1.0).abs() < 0.2, "{scatter_v} {plain_scatter_v}");
    assert!((quick.dark as f64 / plain.dark as f64 - 1.0).abs() < 0.01, "{quick:?} {plain:?}");
}
