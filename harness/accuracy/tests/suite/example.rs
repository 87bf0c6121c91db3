//! The example firmware, on racks that each have their own sensor errors, noise and drift.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use eesmr_emulator::{self as emulator, Rack, RackConfig, Sensor, Truth};
use eesmr_energy::{Calibration, Cut, Decoder, Limits, Rail, Reducer, Reference, analyze};
use eesmr_signal::BoardSink;
use object::LittleEndian as LE;
use object::elf::PT_LOAD;
use object::read::elf::{ElfFile32, ProgramHeader};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::damage::{error_within, lose_frames, spoil_marker};
use crate::score::Score;
use crate::truth::true_instances;

pub static ELF: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut build = Command::new(root().join("firmware/cross-cargo"));
    build.args(["build", "--release", "-p", "eesmr-example", "--target-dir", "../target/firmware"]);
    assert!(build.status().unwrap().success());
    std::fs::read(root().join("target/firmware/thumbv7em-none-eabi/release/eesmr-example")).unwrap()
});

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// One board with one sensor, and an oscillator within 1%.
pub fn rack(seed: u64) -> Rack {
    let mut config = RackConfig { seed, drift_ppm: 10_000.0, ..RackConfig::new(1) };
    config.boards[0].sensors.push(Sensor::new(emulator::Rail::Mcu));
    let mut rack = Rack::new(&config).unwrap();
    let file = ElfFile32::<LE>::parse(&ELF[..]).unwrap();
    for segment in file.elf_program_headers().iter().filter(|it| it.p_type(LE) == PT_LOAD) {
        let data = segment.data(LE, file.data()).unwrap();
        if !data.is_empty() {
            rack.flash(0, segment.p_paddr(LE), data).unwrap();
        }
    }
    rack
}

/// Starts the meter, then the board. Returns the serial bytes too.
pub fn run(rack: &mut Rack, sink: &mut dyn BoardSink) -> (Vec<u8>, Truth) {
    rack.start_capture(0);
    rack.reset(0);
    rack.run_until(rack.now() + Duration::from_millis(1200)).unwrap();
    (rack.take_serial(0), rack.stop_capture(0, sink).unwrap())
}

fn reducer() -> Reducer {
    Reducer::new(&[Limits::unipolar(Sensor::new(emulator::Rail::Mcu).ceiling_v)])
}

/// With references that are only as good as they are said to be.
fn calibrate(rack: &mut Rack, rng: &mut ChaCha8Rng) -> Calibration {
    let (stated_a, current_u95) = ([1e-3, 18e-3], 0.001);
    let captures = stated_a.map(|current_a| {
        let flowing_a = current_a * (1.0 + error_within(current_u95, rng));
        let mut reducer = reducer();
        rack.set_reference_current(0, emulator::Rail::Mcu, Some(flowing_a));
        rack.start_capture(0);
        rack.run_until(rack.now() + Duration::from_millis(500)).unwrap();
        rack.stop_capture(0, &mut reducer);
        reducer.finish().unwrap().rails.remove(0)
    });
    rack.set_reference_current(0, emulator::Rail::Mcu, None);
    let reference =
        |i: usize| Reference { current_a: stated_a[i], current_u95, capture: &captures[i] };
    Calibration::fit([reference(0), reference(1)]).unwrap()
}

#[test]
fn fresh_racks_with_damage_give_true_names_energies_and_uncertainties() {
    let (decoder, mut score) = (Decoder::from_elf(&ELF).unwrap(), Score::default());
    for seed in 0..100 {
        let (mut rack, mut rng, mut reducer) =
            (rack(seed), ChaCha8Rng::seed_from_u64(seed), reducer());
        let mut rail = Rail::new("mcu", Cut::Spans, calibrate(&mut rack, &mut rng), 3.3);
        rail.supply_u95 = 0.0;
        let (bytes, truth) = run(&mut rack, &mut reducer);
        let mut log = decoder.decode(&bytes);
        let instances = true_instances(&log, &truth);
        lose_frames(&mut log, &mut rng);
        let trace = spoil_marker(&reducer.finish().unwrap(), &mut rng);
        let energy = analyze(&trace, &log, &[rail]).unwrap_or_else(|e| panic!("seed {seed}: {e}"));
        score.add(&energy, &instances);
    }
    score.judge("example");
}
