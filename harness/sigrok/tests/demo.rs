//! The driver against libsigrok's `demo` device, whose first analog channel is a square wave of
//! ten samples and whose second is a sine of twenty, both of 10 V.

use std::f64::consts::TAU;
use std::process::Command;
use std::thread;
use std::time::Duration;

use eesmr_rack::{Meter, RackSpec, Sinks};
use eesmr_signal::{BoardSink, Samples};
use eesmr_yaml::Document;

const RATE_HZ: f64 = 10e3;
const DEMO: &str = "device: demo, analog_rate: 10 kS/s";
const CHANNELS: &str = "marker: 3, mcu: 1, radio: 0";

/// Two meters, with a board each after one that has none.
fn meters(keys: &str, channels: &str) -> Vec<Box<dyn Meter>> {
    let text = format!(
        "name: r\nkind: hardware\nsample_rate: 2 kS/s
rails: {{ mcu: &rail {{ shunt: 10, load: 10000, supply: 3.3 }}, radio: *rail }}
meters: [{{ name: m, driver: sigrok, {keys} }}, {{ name: n, driver: sigrok, {DEMO} }}]
boards:
  - {{ name: a, probe: A }}
  - {{ name: b, probe: B, meter: m, channels: {{ {channels} }} }}
  - {{ name: c, probe: C, meter: n, channels: {{ marker: 6, mcu: 1, radio: 0 }} }}"
    );
    let spec = RackSpec::from_document(&Document::parse("r".as_ref(), text).unwrap()).unwrap();
    (0..2).map(|meter| eesmr_sigrok::open(&spec, meter, &spec.listed_boards).unwrap()).collect()
}

#[derive(Default)]
struct Recording {
    starts_high: Option<bool>,
    edges_s: Vec<f64>,
    /// Time and value.
    rails: [Vec<(f64, f32)>; 2],
}

impl BoardSink for Recording {
    fn marker_start(&mut self, _time_s: f64, high: bool) {
        assert!(self.starts_high.replace(high).is_none());
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        let mut latest = self.rails.iter().filter_map(|rail| rail.last());
        assert!(self.starts_high.is_some() && latest.all(|sample| sample.0 <= times_s[0]));
        self.edges_s.extend(times_s);
    }

    fn samples(&mut self, rail: usize, samples: Samples<'_>) {
        let Samples::Uniform { start_s, period_s, values } = samples else { unreachable!() };
        let timed = (0..).zip(values).map(|(i, &value)| (start_s + f64::from(i) * period_s, value));
        self.rails[rail].extend(timed);
    }

    fn gap(&mut self, _rail: usize) {
        unreachable!()
    }
}

impl Recording {
    /// `logic` is what sigrok-cli recorded of the digital channels.
    fn is_demo(&self, logic: &[u8], marker: u8) {
        let levels: Vec<bool> = logic.iter().map(|sample| sample >> marker & 1 == 1).collect();
        let edges = (1..levels.len()).filter(|&index| levels[index] != levels[index - 1]);
        let edges: Vec<usize> = edges.collect();
        let found = self.edges_s.iter().map(|time_s| (time_s * RATE_HZ).ceil() as usize);
        assert!(edges.len() > 100 && found.take(edges.len()).eq(edges));
        assert_eq!(self.starts_high, Some(levels[0]));

        let sine = |index: usize| 10.0 * (TAU * index as f64 / 20.0).sin();
        let square = |index: usize| if index % 10 < 5 { -10.0 } else { 10.0 };
        for (rail, wave) in self.rails.iter().zip([sine, square]) {
            assert!(rail.last().unwrap().0 >= 0.199, "it stopped early");
            for (first, &(time_s, value)) in (0..).step_by(5).zip(rail) {
                let mean = (first..first + 5).map(wave).sum::<f64>() / 5.0;
                assert!((f64::from(value) - mean).abs() < 1e-4, "{value} at {first}, not {mean}");
                assert!((time_s * RATE_HZ - (first + 2) as f64).abs() < 1e-6);
            }
        }
    }
}

#[test]
fn two_devices_at_once_give_every_edge_and_sample_capture_after_capture() {
    let arguments = "--driver demo --samples 1000 -O binary --channels D0,D1,D2,D3,D4,D5,D6,D7";
    let logic = Command::new("sigrok-cli").args(arguments.split(' ')).output().unwrap().stdout;
    assert_eq!(logic.len(), 1000);

    let mut meters = meters(DEMO, CHANNELS);
    // Abandoned, as after a board's fault.
    meters[0].arm(Duration::MAX).unwrap();
    for _ in 0..2 {
        let (mut b, mut c) = (Recording::default(), Recording::default());
        let sinks: &mut Sinks<'_> = &mut [None, Some(&mut b), Some(&mut c)];
        meters.iter_mut().for_each(|meter| meter.arm(Duration::MAX).unwrap());
        for _ in 0..2 {
            meters.iter_mut().for_each(|meter| meter.drain(sinks).unwrap());
            thread::sleep(Duration::from_millis(100));
        }
        meters.iter_mut().for_each(|meter| meter.stop(sinks).unwrap());
        b.is_demo(&logic, 3);
        c.is_demo(&logic, 6);
    }
}

#[test]
fn what_the_device_lacks_is_named_with_a_remedy() {
    for (keys, channels, text) in [
        ("device: dmeo", CHANNELS, "libsigrok has no driver `dmeo`. Give as its `device`"),
        ("device: demo, address: x", CHANNELS, "the driver `demo` finds no device. Plug it in"),
        ("device: demo, address: usb/1-2", CHANNELS, "the driver `demo` finds a device at an unk"),
        (DEMO, "marker: 8, mcu: 0", "it has no digital channel 8. `sigrok-cli"),
        (DEMO, "marker: 0, mcu: 5", "it has no analog channel 5. `sigrok-cli"),
    ] {
        let fault = meters(keys, channels)[0].arm(Duration::MAX).unwrap_err().to_string();
        assert!(fault.starts_with(&format!("meter m: {text}")), "{fault}");
    }
}
