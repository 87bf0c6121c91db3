use eesmr_energy::{Limits, Reducer, Trace, TraceError};
use eesmr_signal::{BoardSink, Samples};

/// Written by the first release from the capture below. Never regenerate it.
const FORMAT_1: &[u8] = include_bytes!("format-1.trace");

fn small_trace() -> Trace {
    let mut reducer = Reducer::new(&[Limits::unipolar(4.0)]);
    reducer.marker_start(-1.0, true);
    reducer.marker_edges(&[1.5, 3.0]);
    let values = &[0.0, 1.0, 2.0, 4.0, 2.0, f32::NAN, 1.0, 1.0];
    reducer.samples(0, Samples::Uniform { start_s: 0.0, period_s: 1.0, values });
    reducer.finish().unwrap()
}

#[test]
fn a_trace_survives_its_file() {
    assert_eq!(Trace::from_bytes(&small_trace().to_bytes()), Ok(small_trace()));
}

#[test]
fn the_first_format_still_opens() {
    let trace = Trace::from_bytes(FORMAT_1).unwrap();
    assert_eq!(
        (trace.is_high(0), trace.is_high(1), &trace.edges_s[..]),
        (true, false, &[1.5, 3.0][..])
    );
    let rail = &trace.rails[0];
    let intervals = rail.intervals.iter().map(|i| (i.integral, i.clipped, i.dark, i.incomplete));
    let expected = [(1.125, 0, 1, false), (3.875, 1, 0, false), (4.0, 0, 0, true)];
    assert_eq!(intervals.collect::<Vec<_>>(), expected);
    assert_eq!((rail.extent_s, rail.gaps, rail.gap_s), (Some((0.0, 7.0)), 1, 2.0));
    assert_eq!((rail.overview.bins[3].max, rail.excerpts[0].points[2]), (4.0, (2.0, 2.0)));
}

#[test]
fn every_truncation_and_every_changed_byte_is_refused() {
    for index in 0..FORMAT_1.len() {
        assert!(Trace::from_bytes(&FORMAT_1[..index]).is_err());
        let mut bytes = FORMAT_1.to_vec();
        bytes[index] ^= 2;
        match (index, Trace::from_bytes(&bytes).unwrap_err()) {
            (0..8, TraceError::NotATrace) | (8..12, TraceError::UnknownFormat(_)) => {}
            (12.., TraceError::Damaged) => {}
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_sound_file_of_an_impossible_trace_is_refused() {
    let faults: [fn(&mut Trace); 4] = [
        |trace| trace.edges_s.reverse(),
        |trace| trace.edges_s.push(9.0),
        |trace| trace.rails[0].intervals[1].integral = f64::NAN,
        |trace| trace.rails[0].excerpts[0].interval = 3,
    ];
    for fault in faults {
        let mut trace = small_trace();
        fault(&mut trace);
        assert!(matches!(Trace::from_bytes(&trace.to_bytes()), Err(TraceError::Invalid(_))));
    }
}
