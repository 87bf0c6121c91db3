//! `measure` beside polars and numpy, and how it scales. With `-- --large`, its memory on 5 GB.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use eesmr_capture::logic2::{AnalogWriter, DigitalWriter};
use eesmr_measure::{Args, measure};
use tempfile::TempDir;

const RATE_HZ: u64 = 781_250;
const SAMPLES: u64 = 20_000_000;
const EDGES: u64 = 10_000;
const ROUNDS: usize = 5;
const CSV: &[&str] = &["analog.csv"];
const BINARY: &[&str] = &["analog_0.bin", "digital_0.bin"];

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Copy)]
struct Timing {
    wall_s: f64,
    cpu_s: f64,
    integral: f64,
}

fn main() -> Result<()> {
    if std::env::args().any(|argument| argument == "--large") {
        return large();
    }
    let python = python()?;
    let (full, tenth) = (export(SAMPLES, EDGES, true)?, export(SAMPLES / 10, EDGES, true)?);
    for (files, peer) in [(CSV, "polars"), (BINARY, "numpy")] {
        let [ours, theirs, small] = best_of([
            &|| ours(full.path(), files),
            &|| theirs(&python, peer, full.path()),
            &|| ours(tenth.path(), files),
        ])?;
        assert!((ours.integral / theirs.integral - 1.0).abs() < 1e-5, "the two disagree");
        println!("{}, {SAMPLES} samples", files[0]);
        for (name, Timing { wall_s, cpu_s, .. }) in [("eesmr", ours), (peer, theirs)] {
            let speed = SAMPLES as f64 / wall_s / 1e6;
            println!(
                "  {name:7}{:7.1} ms wall {:7.1} ms CPU {speed:6.0} M samples/s",
                wall_s * 1e3,
                cpu_s * 1e3
            );
        }
        println!("  {peer} takes {}", ratio(theirs, ours));
        println!("  ten times the samples takes {}", ratio(ours, small));
    }
    let (many, few) =
        (export(SAMPLES / 10, 100 * EDGES, false)?, export(SAMPLES / 10, 10 * EDGES, false)?);
    let [many, few] = best_of([&|| ours(many.path(), BINARY), &|| ours(few.path(), BINARY)])?;
    println!("ten times the edges takes {}", ratio(many, few));
    Ok(())
}

fn large() -> Result<()> {
    for (files, samples) in [(BINARY, 1_250_000_000), (CSV, 260_000_000)] {
        let folder = export(samples, 10 * EDGES, files == CSV)?;
        let size_gb = folder.path().join(files[0]).metadata()?.len() as f64 / 1e9;
        let Timing { wall_s, cpu_s, .. } = ours(folder.path(), files)?;
        let peak_mb = usage().ru_maxrss / 1024;
        println!(
            "{}, {size_gb:.1} GB: {wall_s:.1} s wall, {cpu_s:.1} s CPU, {peak_mb} MB at most",
            files[0]
        );
    }
    Ok(())
}

fn ratio(slow: Timing, fast: Timing) -> String {
    format!(
        "{:.1}× the wall time and {:.1}× the CPU time",
        slow.wall_s / fast.wall_s,
        slow.cpu_s / fast.cpu_s
    )
}

/// The contenders take turns, so that a busy machine slows all alike.
fn best_of<const N: usize>(contenders: [&dyn Fn() -> Result<Timing>; N]) -> Result<[Timing; N]> {
    let mut best = [Timing { wall_s: f64::INFINITY, cpu_s: f64::INFINITY, integral: 0.0 }; N];
    for _ in 0..ROUNDS {
        for (best, contender) in best.iter_mut().zip(contenders) {
            let Timing { wall_s, cpu_s, integral } = contender()?;
            *best =
                Timing { wall_s: best.wall_s.min(wall_s), cpu_s: best.cpu_s.min(cpu_s), integral };
        }
    }
    Ok(best)
}

/// All of `measure` but the printing.
fn ours(folder: &Path, files: &[&str]) -> Result<Timing> {
    let mut args = Args::default();
    args.files = files.iter().map(|file| folder.join(file)).collect();
    (args.gain, args.supply) = (Some(1.0), Some(1.0));
    args.marker = (files == BINARY).then(|| "digital_0".into());
    let (start, start_cpu_s) = (Instant::now(), cpu_s());
    let totals = measure(&args, &|_| ())?.totals.ok_or("no total")?;
    Ok(Timing {
        wall_s: start.elapsed().as_secs_f64(),
        cpu_s: cpu_s() - start_cpu_s,
        integral: totals.total_mj / 1e3,
    })
}

/// The peer times itself, so that starting Python does not count.
fn theirs(python: &Path, peer: &str, folder: &Path) -> Result<Timing> {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers.py");
    let printed =
        output(Command::new(python).arg(script).arg(peer).arg(folder).arg(RATE_HZ.to_string()))?;
    match printed.split_whitespace().flat_map(str::parse).collect::<Vec<f64>>()[..] {
        [wall_s, cpu_s, integral] => Ok(Timing { wall_s, cpu_s, integral }),
        _ => Err(format!("{peer} printed {printed:?}").into()),
    }
}

/// The one that `scripts/setup.sh test` installs.
fn python() -> Result<PathBuf> {
    let python = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target/venv/bin/python");
    let versions =
        "import numpy, polars; print('numpy', numpy.__version__, 'polars', polars.__version__)";
    print!("{}", output(Command::new(&python).args(["-c", versions]))?);
    Ok(python)
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(
            format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into()
        );
    }
    Ok(String::from_utf8(output.stdout)?)
}

/// A Logic 2 export of a noisy square wave and its marker.
fn export(samples: u64, edges: u64, with_csv: bool) -> Result<TempDir> {
    let folder = TempDir::new()?;
    let mut analog = AnalogWriter::create(&folder.path().join(BINARY[0]), 0.0, RATE_HZ, 1)?;
    let mut csv = BufWriter::new(File::create(folder.path().join(CSV[0]))?);
    writeln!(csv, "Time [s],Channel 0")?;
    let between_edges = samples / edges;
    for index in 0..samples {
        let noise_mv = index.wrapping_mul(index).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 59;
        let mv = 500 + 700 * (index / between_edges % 2) + noise_mv;
        analog.write(&[mv as f32 / 1e3])?;
        if with_csv {
            let (second, ns) = (index / RATE_HZ, index % RATE_HZ * (1_000_000_000 / RATE_HZ));
            writeln!(csv, "{second}.{ns:09},{}.{:03}", mv / 1000, mv % 1000)?;
        }
    }
    analog.finish()?;
    csv.flush()?;
    let mut digital = DigitalWriter::create(&folder.path().join(BINARY[1]), 0.0, false)?;
    for edge in 1..edges {
        digital.write(&[((edge * between_edges) as f64 - 0.5) / RATE_HZ as f64])?;
    }
    digital.finish(samples as f64 / RATE_HZ as f64)?;
    Ok(folder)
}

fn usage() -> libc::rusage {
    // SAFETY: all zeros is a valid `rusage`, and the call writes only to the one that it is given.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    }
}

fn cpu_s() -> f64 {
    let usage = usage();
    [usage.ru_utime, usage.ru_stime]
        .iter()
        .map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6)
        .sum()
}
