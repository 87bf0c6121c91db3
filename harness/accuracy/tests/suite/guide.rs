//! Follows docs/any-firmware.md, with the emulator as the board and the analyser.

use std::fmt::Write;
use std::fs;

use clap::Parser;
use eesmr_energy::Decoder;
use eesmr_signal::{BoardSink, Samples};

use crate::example::{self, ELF};
use crate::truth::true_instances;

#[derive(Parser)]
struct Measure {
    #[command(flatten)]
    args: eesmr_measure::Args,
}

/// Logic 2's CSV export, with the sensor on channel 0 and the marker on channel 1.
struct Export {
    analog: String,
    digital: String,
    high: bool,
}

impl BoardSink for Export {
    fn marker_start(&mut self, time_s: f64, high: bool) {
        self.high = !high;
        self.marker_edges(&[time_s]);
    }

    fn marker_edges(&mut self, times_s: &[f64]) {
        for time_s in times_s {
            self.high = !self.high;
            writeln!(self.digital, "{time_s:.9},{}", u8::from(self.high)).unwrap();
        }
    }

    fn samples(&mut self, _rail: usize, samples: Samples<'_>) {
        let Samples::Uniform { start_s, period_s, values } = samples else { unreachable!() };
        for (index, value) in values.iter().enumerate() {
            writeln!(self.analog, "{:.9},{value:.3}", start_s + index as f64 * period_s).unwrap();
        }
    }

    fn gap(&mut self, _rail: usize) {
        unreachable!("the emulated meter loses nothing");
    }
}

/// The words of the guide's `eesmr measure` command.
fn command_in_guide() -> Vec<String> {
    let guide = fs::read_to_string(example::root().join("docs/any-firmware.md")).unwrap();
    let line = guide.lines().find_map(|line| line.strip_prefix("eesmr measure ")).unwrap();
    let quoted = line.split('"').enumerate();
    let words = quoted.flat_map(|(index, part)| match index % 2 {
        0 => part.split_whitespace().collect(),
        _ => vec![part],
    });
    words.map(String::from).collect()
}

#[test]
fn the_guides_command_measures_the_example() {
    let header = |channel| format!("Time [s],Channel {channel}\n");
    let mut export = Export { analog: header(0), digital: header(1), high: false };
    let (serial, truth) = example::run(&mut example::rack(1), &mut export);
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("export")).unwrap();
    let files = [
        ("export/analog.csv", export.analog.as_bytes()),
        ("export/digital.csv", export.digital.as_bytes()),
        ("serial.bin", &serial),
        ("example.elf", &ELF),
    ];
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let words = command_in_guide().into_iter().map(|word| {
        Some(folder.path().join(&word)).filter(|path| path.exists()).unwrap_or(word.into())
    });
    let args = Measure::parse_from(["measure".into()].into_iter().chain(words)).args;
    let report = eesmr_measure::measure(&args, &|_| ()).unwrap();
    println!("{report}");

    assert_eq!(report.warnings, [""; 0]);
    let (attribution, log) =
        (report.attribution.unwrap(), Decoder::from_elf(&ELF).unwrap().decode(&serial));
    assert!(attribution.operations.keys().eq(["measure", "read", "sort"]));
    assert_eq!(attribution.empty_span.unwrap().count, 16);
    for (name, instances) in true_instances(&log, &truth) {
        let (measured, true_mj) =
            (&attribution.operations[&name], instances.iter().map(|i| i.energy_mj).sum::<f64>());
        assert_eq!(measured.count, 40);
        assert!((measured.mean_mj - true_mj / 40.0).abs() <= measured.systematic_mj.unwrap());
        assert!(
            (measured.total_mj / true_mj - 1.0).abs() < 0.025,
            "{name}: {measured:?}, not {true_mj}"
        );
    }
    let last = log.lines.last().unwrap();
    assert!(last.text.starts_with("round 39: median "));
    assert!(last.location.as_ref().unwrap().file.ends_with("example/src/main.rs"));
}
