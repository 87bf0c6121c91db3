//! The speed of reduction beside a plain loop, of decoding beside defmt-decoder's own, and how the
//! time of an analysis grows with the edges.

use std::hint::black_box;
use std::time::Instant;

use eesmr_energy::{Calibration, Limits, Reducer, analyze};
use eesmr_signal::{BoardSink, Samples};

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/suite/image.rs"]
mod image;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/suite/synthetic.rs"]
mod synthetic;

use synthetic::{Board, Meter, rng};

fn main() {
    reduction();
    decoding();
    analysis();
}

/// This thread's processor time, which other load does not stretch. Only Linux gives it here.
fn cpu_s() -> Option<f64> {
    let counters = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(counters.split(' ').next()?.parse::<f64>().ok().filter(|&ns| ns > 0.0)? / 1e9)
}

fn best_s<T>(runs: usize, mut work: impl FnMut() -> T) -> f64 {
    let times_s = (0..runs).map(|_| {
        let (start, start_s) = (Instant::now(), cpu_s());
        black_box(work());
        cpu_s()
            .zip(start_s)
            .map_or(start.elapsed().as_secs_f64(), |(end_s, start_s)| end_s - start_s)
    });
    times_s.fold(f64::INFINITY, f64::min)
}

fn reduction() {
    const CHUNK: usize = 1 << 14;
    const CHUNKS: usize = 1 << 16;
    let (mut rng, period_s) = (rng(1), 1.28e-6);
    let values: Vec<f32> = (0..CHUNK).map(|_| Meter::TYPICAL.read(0.01, &mut rng)).collect();
    let plain_loop = |_| {
        let steps = black_box(&values).windows(2);
        steps.map(|pair| (f64::from(pair[0]) + f64::from(pair[1])) / 2.0).sum::<f64>()
    };
    let peer_s = best_s(2, || (0..CHUNKS / 4).map(plain_loop).sum::<f64>());
    let peer_ns = peer_s * 1e9 / (CHUNK * CHUNKS / 4) as f64;
    for samples_per_edge in [1_000_000, 10_000] {
        let edges = (0..CHUNK * CHUNKS).step_by(samples_per_edge);
        let edges_s: Vec<f64> = edges.map(|sample| sample as f64 * period_s).collect();
        let time_s = best_s(3, || {
            let mut reducer = Reducer::new(&[Limits::unipolar(2.4)]);
            reducer.marker_edges(&edges_s);
            for chunk in 0..CHUNKS {
                let start_s = (chunk * CHUNK) as f64 * period_s;
                reducer.samples(0, Samples::Uniform { start_s, period_s, values: &values });
            }
            reducer.finish()
        });
        let ns = time_s * 1e9 / (CHUNK * CHUNKS) as f64;
        let ratio = peer_ns / ns;
        println!(
            "reduce, an edge in {samples_per_edge} samples: {ns:.3} ns a sample, {ratio:.1}× a plain trapezoid loop"
        );
    }
}

fn worked(rounds: usize) -> Board {
    let mut board = Board::prepared(0.003, 1);
    board.work(rounds, 1);
    board
}

fn decoding() {
    let frames: Vec<_> = worked(20_000).boots[0].iter().map(image::boundary_frame).collect();
    let (bytes, decoder) = (image::rzcobs(&frames), image::decoder("rzcobs"));
    let elf = image::elf("rzcobs", eesmr_spans::wire::FORMAT);
    let table = defmt_decoder::Table::parse(&elf).unwrap().unwrap();
    let peer_s = best_s(3, || {
        let mut stream = table.new_stream_decoder();
        for piece in bytes.chunks(256) {
            stream.received(piece);
            while black_box(stream.decode()).is_ok() {}
        }
    });
    let time_s = best_s(3, || decoder.decode(&bytes));
    let (rate, ratio) = (frames.len() as f64 / time_s / 1e6, peer_s / time_s);
    println!("decode: {rate:.1} M boundaries a second, {ratio:.1}× defmt-decoder's stream");
}

fn analysis() {
    let times_s = [11_000, 110_000].map(|rounds| {
        let (board, mut rng) = (worked(rounds), rng(1));
        let edges_s = synthetic::damage_edges(&board.edges_s, &mut rng);
        let trace = synthetic::flat_capture(&edges_s, 0.0, board.now_s);
        let log = synthetic::damage_log(board.log(), &mut rng);
        let rails = synthetic::rails(Calibration::IDENTITY);
        let time_s = best_s(3, || analyze(&trace, &log, &rails).unwrap());
        println!("analyze, {} edges with damage: {time_s:.2} s", edges_s.len());
        time_s
    });
    println!("ten times the edges take {:.1}× as long", times_s[1] / times_s[0]);
}
