use eesmr_energy::{Limits, ReduceError, Reducer, SpooledReducer, Trace};
use eesmr_signal::{BoardSink, Samples};
use rand::RngExt;

use crate::assert_near;
use crate::synthetic::{Meter, rng};

fn reduce(feed: impl FnOnce(&mut Reducer)) -> Result<Trace, ReduceError> {
    let mut reducer = Reducer::new(&[Limits::default()]);
    feed(&mut reducer);
    reducer.finish()
}

fn uniform(start_s: f64, period_s: f64, values: &[f32]) -> Samples<'_> {
    Samples::Uniform { start_s, period_s, values }
}

/// The integral of the straight lines through samples one second apart, the slow way.
fn by_definition(values: &[f32], from_s: f64, to_s: f64) -> f64 {
    let steps = values.windows(2).enumerate().map(|(index, pair)| {
        let [start, end] = [from_s, to_s].map(|time_s| (time_s - index as f64).clamp(0.0, 1.0));
        let (first, second) = (f64::from(pair[0]), f64::from(pair[1]));
        (end - start) * (first + (second - first) * (start + end) / 2.0)
    });
    steps.sum()
}

#[test]
fn any_chunking_gives_the_trapezoid_rule_between_the_edges() {
    for seed in 0..40 {
        let mut rng = rng(seed);
        let values: Vec<f32> = (0..3000).map(|_| rng.random_range(0.5..2.0)).collect();
        let mut edges_s: Vec<f64> =
            (0..seed % 20).map(|_| rng.random_range(-50.0..3050.0)).collect();
        if seed % 3 == 1 {
            edges_s.extend([0.0, 7.0, 8.2, 8.4, 8.4, 2999.0]);
        }
        edges_s.sort_by(f64::total_cmp);
        let trace = reduce(|reducer| {
            let (mut start, mut sent) = (0, 0);
            while start < values.len() {
                let end =
                    values.len().min(start + rng.random_range(0..[3, 900][seed as usize % 2]));
                let due = edges_s.partition_point(|&edge_s| edge_s < end as f64 - 1.0).max(sent);
                reducer.marker_edges(&edges_s[sent..due]);
                let times_s: Vec<f64> = (start..end).map(|index| index as f64).collect();
                let wide: Vec<f64> = values[start..end].iter().map(|&value| value.into()).collect();
                let timed = Samples::Timed { times_s: &times_s, values: &wide };
                let even = uniform(start as f64, 1.0, &values[start..end]);
                reducer.samples(0, if rng.random() { timed } else { even });
                (start, sent) = (end, due);
            }
            reducer.marker_edges(&edges_s[sent..]);
        });
        let rail = &trace.unwrap().rails[0];
        let limits_s = [&[f64::MIN], &edges_s[..], &[f64::MAX]].concat();
        for (index, (interval, pair)) in rail.intervals.iter().zip(limits_s.windows(2)).enumerate()
        {
            assert_near(interval.integral, by_definition(&values, pair[0], pair[1]), 1e-12);
            if (1..edges_s.len()).contains(&index) {
                assert_eq!(interval.incomplete, pair[0] < 0.0 || pair[1] > 2999.0, "{pair:?}");
            }
        }
        assert_eq!((rail.total().samples, rail.gaps), (3000, 0));
        assert_near(rail.total().covered_s, 2999.0, 1e-12);
    }
}

#[test]
fn a_long_capture_keeps_its_precision_its_peak_and_a_bounded_size() {
    let mut values = vec![0.1f32; 1 << 16];
    let trace = reduce(|reducer| {
        for chunk in 0..1000 {
            values[5] = if chunk == 700 { 9.0 } else { 0.1 };
            reducer.samples(0, uniform(f64::from(chunk << 16) * 1e-6, 1e-6, &values));
        }
    });
    let trace = trace.unwrap();
    let level = f64::from(0.1f32);
    assert_near(trace.rails[0].total().integral, (level * 65_535_998.0 + 9.0) * 1e-6, 1e-12);
    let overview = &trace.rails[0].overview;
    assert!((8192..=16384).contains(&overview.bins.len()) && trace.to_bytes().len() < 400_000);
    let peaks: Vec<_> = overview.bins.iter().filter(|bin| bin.max == 9.0).collect();
    let spike_s = f64::from((700 << 16) + 5) * 1e-6;
    assert!(matches!(peaks[..], [bin] if (0.0..overview.bin_s).contains(&(spike_s - bin.start_s))));
}

#[test]
fn gaps_and_impossible_values_are_left_out_and_counted() {
    let trace = reduce(|reducer| {
        reducer.marker_edges(&[1.5, 6.0, 11.0]);
        reducer.samples(0, uniform(0.0, 1.0, &[1.0, 1.0, 1.0, 1.0]));
        reducer.gap(0);
        reducer.samples(0, uniform(10.0, 1.0, &[2.0, 2.0, 2.0, f32::NAN, f32::INFINITY, 2.0, 2.0]));
    });
    let rail = &trace.unwrap().rails[0];
    let found: Vec<_> = rail.intervals.iter().map(|i| (i.integral, i.incomplete)).collect();
    assert_eq!(found, [(1.5, false), (1.5, true), (2.0, true), (4.0, true)]);
    assert_eq!((rail.gaps, rail.gap_s), (2, 10.0));
}

#[test]
fn noise_is_estimated_and_excerpts_hold_the_samples_around_their_edges() {
    let mut rng = rng(1);
    let values: Vec<f32> = (0..300_000).map(|_| Meter::TYPICAL.read(0.01, &mut rng)).collect();
    let edges_s: Vec<f64> = (1..=1000).map(|edge| f64::from(edge) * 100.0 + 0.5).collect();
    let trace = reduce(|reducer| {
        reducer.marker_edges(&edges_s);
        for (index, chunk) in values.chunks(77).enumerate() {
            reducer.samples(0, uniform(index as f64 * 77.0, 1.0, chunk));
        }
    });
    let rail = &trace.unwrap().rails[0];
    assert_near(rail.total().noise.into(), Meter::TYPICAL.noise_v, 0.06);
    let kept: Vec<usize> = rail.excerpts.iter().map(|excerpt| excerpt.interval).collect();
    assert_eq!(kept, [0, 1, 3, 15, 255, 1000]);
    let excerpt = &rail.excerpts[3];
    assert_eq!((excerpt.start_s, excerpt.samples_per_point), (1501.0 - 32.0, 1));
    let raw: Vec<_> = (0..164).map(|index| (index as f32, values[1469 + index])).collect();
    assert_eq!(excerpt.points, raw);
    assert!(rail.excerpts[5].points.len() <= 512 && rail.excerpts[5].samples_per_point > 1);
}

#[test]
fn a_lean_reducer_gives_the_same_integrals() {
    let values: Vec<f32> = (0..5000).map(|index| (index % 7) as f32).collect();
    let mut reducer = Reducer::new(&[Limits::default()]).without_views().without_noise();
    reducer.marker_edges(&[1234.5]);
    reducer.samples(0, uniform(0.0, 1.0, &values));
    let rail = &reducer.finish().unwrap().rails[0];
    assert_eq!(rail.intervals[1].integral, by_definition(&values, 1234.5, 5000.0));
    assert_eq!((rail.total().noise, rail.overview.bins.len(), rail.excerpts.len()), (0.0, 0, 0));
}

#[test]
fn a_stream_out_of_order_is_an_error() {
    let late_edge = reduce(|reducer| {
        reducer.samples(0, uniform(0.0, 1.0, &[1.0; 5]));
        reducer.marker_edges(&[2.0]);
    });
    assert_eq!(late_edge, Err(ReduceError::EdgeOutOfOrder { time_s: 2.0 }));
    assert!(reduce(|reducer| reducer.marker_edges(&[f64::NAN])).is_err());
    let backwards = Samples::Timed { times_s: &[0.0, 2.0, 1.0], values: &[1.0; 3] };
    let error = ReduceError::SamplesOutOfOrder { rail: 0, time_s: 1.0 };
    assert_eq!(reduce(|reducer| reducer.samples(0, backwards)), Err(error));
    assert_eq!(reduce(|reducer| reducer.gap(1)), Err(ReduceError::UnknownRail { rail: 1 }));
    for (start_s, period_s) in [(f64::NAN, 1.0), (0.0, -1.0), (0.0, f64::INFINITY), (0.0, f64::MAX)]
    {
        assert!(
            reduce(|reducer| reducer.samples(0, uniform(start_s, period_s, &[1.0; 4]))).is_err()
        );
    }
}

#[test]
fn a_spooled_reducer_writes_the_file_of_a_plain_one() {
    let mut rng = rng(1);
    let values: Vec<f32> = (0..100_000).map(|_| rng.random_range(0.5..2.0)).collect();
    let mut edges_s: Vec<f64> = (0..10_000).map(|_| rng.random_range(0.0..100_000.0)).collect();
    edges_s.sort_by(f64::total_cmp);
    // The second rail lags behind the first.
    let feed = |sink: &mut dyn BoardSink| {
        sink.marker_start(0.0, true);
        let mut ahead_s = edges_s.as_slice();
        for (index, block) in values.chunks(1000).enumerate() {
            let start_s = 1000.0 * index as f64;
            let due = ahead_s.partition_point(|&edge_s| edge_s < start_s + 1000.0);
            sink.marker_edges(ahead_s.split_off(..due).unwrap());
            sink.samples(0, uniform(start_s, 1.0, block));
            if index % 10 == 9 {
                sink.samples(1, uniform(start_s - 9000.0, 1.0, &values[..10_000]));
            }
        }
    };
    let (folder, mut file) = (tempfile::tempdir().unwrap(), Vec::new());
    let [mut plain, inner] = [(); 2].map(|()| Reducer::new(&[Limits::default(); 2]));
    let mut spooled = SpooledReducer::new(inner, &eesmr_spool::Spool::new(folder.path()));
    feed(&mut plain);
    feed(&mut spooled);
    spooled.finish().unwrap().write_to(&mut file).unwrap();
    assert!(file == plain.finish().unwrap().to_bytes());
}
