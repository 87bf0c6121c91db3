//! A trial on emulated boards whose signals reach the analysis as libsigrok's packets.
//!
//! No device or session takes part. The packets are laid out as `fx2lafw` sends them, and enter
//! at the session's callback.

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use eesmr_experiment::{Experiment, Trial};
use eesmr_image::{Image, Origin};
use eesmr_rack::{Bench, Boards, EmulatedRack, Meter, Rack, RackFault, RackSpec, RailSpec};
use eesmr_rack::{Board, Kind, MeterSpec, Sinks, Stop, Wiring};
use eesmr_results::{Node, Status};
use eesmr_runner::Job;
use eesmr_signal::{BoardSink, Samples};
use eesmr_yaml::Document;
use glib_sys::GSList;
use sigrok_sys as sr;

use super::abi;
use super::feed::{Feed, SharedFeed, Tap};
use super::library::on_packet;

const RATE_HZ: f64 = 1e6;
const MARKER: u32 = 3;
const ANALOG: u32 = 8;

/// One board, with one sensor sampled at the device's rate. Its volts are rounded to this step.
struct PacketRack(EmulatedRack, f32);

struct PacketBench<'a> {
    boards: Box<dyn Bench + 'a>,
    device: Device,
}

#[derive(Default)]
struct Device {
    feed: SharedFeed,
    step_v: f32,
    high: bool,
    /// Those that no sample has shown yet, latest first.
    edges_s: Vec<f64>,
}

/// `struct sr_analog_encoding`, which the bindings have wrong.
#[repr(C)]
struct Encoding {
    unit_bytes: u8,
    is_signed_float_and_big_endian: [c_int; 3],
    digits: i8,
    is_decimal: c_int,
    scale: [i64; 2],
    offset: [i64; 2],
}

impl Device {
    fn send<T>(&self, kind: u16, payload: &T) {
        let payload = ptr::from_ref(payload).cast();
        let packet = sr::Struct_sr_datafeed_packet { _type: kind, payload };
        // SAFETY: the payload is of that kind, and it and the feed outlive the call.
        unsafe { on_packet(ptr::null(), &packet, ptr::from_ref(&self.feed).cast_mut().cast()) };
    }

    fn send_volts(&self, volts: &mut [f32]) {
        let mut channel = sr::Struct_sr_channel { index: ANALOG as c_int, ..Default::default() };
        let mut channels = GSList { data: (&raw mut channel).cast(), next: ptr::null_mut() };
        let mut meaning = abi::AnalogMeaning::of_volts(&raw mut channels);
        let mut encoding = Encoding {
            unit_bytes: 4,
            is_signed_float_and_big_endian: [1, 1, cfg!(target_endian = "big").into()],
            digits: 2,
            is_decimal: 1,
            scale: [1, 1],
            offset: [0, 1],
        };
        let analog = sr::Struct_sr_datafeed_analog {
            data: volts.as_mut_ptr().cast(),
            num_samples: volts.len() as u32,
            encoding: (&raw mut encoding).cast(),
            meaning: (&raw mut meaning).cast(),
            spec: ptr::null_mut(),
        };
        self.send(abi::DF_ANALOG, &analog);
    }
}

impl BoardSink for Device {
    fn marker_start(&mut self, _time_s: f64, high: bool) {
        (self.high, self.edges_s) = (high, Vec::new());
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        self.edges_s.splice(..0, times_s.iter().rev().copied());
    }

    fn samples(&mut self, _rail: usize, samples: Samples<'_>) {
        let Samples::Uniform { start_s, period_s, values } = samples else { unreachable!() };
        let mut levels = Vec::new();
        while levels.len() < values.len() {
            let next = self.edges_s.last().map(|edge_s| ((edge_s - start_s) / period_s).ceil());
            let end = next.map_or(values.len(), |next| values.len().min(next as usize));
            levels.resize(end, u8::from(self.high) << MARKER);
            if end < values.len() {
                self.high = !self.high;
                self.edges_s.pop();
            }
        }
        let (length, data) = (levels.len() as u64, levels.as_mut_ptr().cast());
        self.send(abi::DF_LOGIC, &sr::Struct_sr_datafeed_logic { length, unitsize: 1, data });
        let mut volts = values.to_vec();
        if self.step_v > 0.0 {
            volts.iter_mut().for_each(|it| *it = (*it / self.step_v).round() * self.step_v);
        }
        self.send_volts(&mut volts);
    }

    fn gap(&mut self, _rail: usize) {
        unreachable!()
    }
}

impl Rack for PacketRack {
    fn benches(&self) -> usize {
        1
    }

    fn bench(&self, trial: &Trial, seats: &[usize]) -> Result<Box<dyn Bench + '_>, RackFault> {
        let device = Device { step_v: self.1, ..Device::default() };
        Ok(Box::new(PacketBench { boards: self.0.bench(trial, seats)?, device }))
    }
}

impl Meter for PacketBench<'_> {
    fn arm(&mut self, longest: Duration) -> Result<(), Stop> {
        let tap = Tap { node: 0, marker: MARKER, rails: vec![ANALOG] };
        self.device.feed.begin(Feed::new(&[tap], RATE_HZ, 50));
        self.boards.arm(longest)
    }

    fn drain(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        self.boards.drain(&mut [Some(&mut self.device)])?;
        self.device.feed.deliver(sinks);
        Ok(())
    }

    fn stop(&mut self, sinks: &mut Sinks<'_>) -> Result<(), Stop> {
        self.boards.stop(&mut [Some(&mut self.device)])?;
        self.device.feed.covered().unwrap();
        self.device.feed.deliver(sinks);
        Ok(())
    }

    fn set_reference(&mut self, current_a: Option<&dyn Fn(&RailSpec) -> f64>) -> bool {
        self.boards.set_reference(current_a)
    }
}

impl Boards for PacketBench<'_> {
    fn now(&self) -> Duration {
        self.boards.now()
    }

    fn flash(&mut self, image: &Image) -> Result<(), Stop> {
        self.boards.flash(image)
    }

    fn send(&mut self, node: usize, bytes: &[u8]) -> Result<(), Stop> {
        self.boards.send(node, bytes)
    }

    fn wait(&mut self, until: Duration) -> Result<(), Stop> {
        self.boards.wait(until)
    }

    fn receive(&mut self, node: usize) -> Result<Vec<u8>, Stop> {
        self.boards.receive(node)
    }

    fn examine(&mut self, node: usize) -> Stop {
        self.boards.examine(node)
    }
}

fn rack(sample_rate_hz: f64) -> EmulatedRack {
    let mut spec = RackSpec::load(None).unwrap();
    spec.rails.truncate(1);
    EmulatedRack(RackSpec { sample_rate_hz, ..spec })
}

/// That rack, as a file describes it whose one board is wired to a USBee.
fn with_usbee() -> RackSpec {
    let spec = rack(20e3).0;
    let meter = "{ name: bee, driver: sigrok, device: fx2lafw }".into();
    let meter = Document::parse("meter".as_ref(), meter).unwrap().read().unwrap();
    let wiring = Some(Wiring { meter: 0, marker: MARKER, rails: vec![0] });
    RackSpec {
        kind: Kind::Loopback,
        listed_boards: vec![Board { wiring, ..spec.boards(1).remove(0) }],
        meters: vec![meter],
        ..spec
    }
}

fn measure(spec: &RackSpec, through: &dyn Rack) -> Node {
    let (out, text) = (tempfile::tempdir().unwrap(), "name: e\nworkload: primitives\nmessages: 5");
    let job = Job {
        experiment: &Experiment::parse("e".as_ref(), text.into()).unwrap(),
        experiment_path: out.path(),
        image: &Origin::Bundled.image().unwrap(),
        spec,
        rack: through,
        out: out.path(),
        jobs: 1,
        resume: false,
        shard: None,
        keep_samples: false,
        interrupted: &AtomicBool::new(false),
    };
    let mut trial = job.run().unwrap().trials.remove(0);
    assert_eq!(trial.status, Status::Passed, "{:?}", trial.failures);
    trial.nodes.remove(0)
}

/// The energies of `sign`, `verify` and the whole trace are within this share of the direct ones.
/// Gives the node as measured through packets, and directly.
fn assert_agrees(spec: &RackSpec, tolerance: f64) -> [Node; 2] {
    let step_v = spec.meters.first().map_or(0.0, MeterSpec::analog_step_v) as f32;
    let nodes =
        [measure(spec, &PacketRack(rack(RATE_HZ), step_v)), measure(&rack(20e3).0, &rack(20e3))];
    let [ours, direct] = nodes.each_ref().map(|node| {
        let [sign, verify] = ["sign", "verify"].map(|name| node.operations[name].total_mj);
        [sign, verify, node.total_mj.unwrap()]
    });
    let errors = [0, 1, 2].map(|index| ours[index] / direct[index] - 1.0);
    println!("{errors:?}");
    assert!(errors.iter().all(|error| error.abs() < tolerance), "{ours:?} {direct:?}");
    nodes
}

#[test]
fn packets_give_the_energies_of_the_default_rack() {
    assert_agrees(&rack(20e3).0, 0.005);
}

#[test]
fn the_eight_bits_of_a_usbee_cost_some_percent_and_the_budget_says_so() {
    let [ours, direct] = assert_agrees(&with_usbee(), 0.05);
    let (ours, direct) = (&ours.operations["sign"], &direct.operations["sign"]);
    // A current midway between two steps is off by half of one, at 100 V/A and 3.3 V.
    let worst_mj = 1e3 * (20.0 / 256.0 / 2.0) / 100.0 * 3.3 * ours.duration_s / ours.count as f64;
    println!("{:?}", ours.systematic_mj.map(|mj| mj / ours.mean_mj));
    assert!((worst_mj..2.0 * worst_mj).contains(&ours.systematic_mj.unwrap()), "{ours:?}");
    assert!(direct.systematic_mj.unwrap() < worst_mj / 2.0, "{direct:?}");
}
