//! Channels from several files, as one board.

use eesmr_capture::{Capture, Hints, Kind, Marker, Rail, Wiring};

use crate::{Recorder, folder};

fn record(files: &[(&str, &str)], marker: Option<Marker>, rail: Rail) -> Recorder {
    let (folder, mut sink) = (folder(files), Recorder::default());
    let capture = Capture::open(&[folder.path()], &Hints::default()).unwrap();
    capture.read(&Wiring { marker, rails: vec![rail] }, &mut sink, &|_| ()).unwrap();
    sink
}

#[test]
fn dated_files_share_one_origin_and_edges_come_first() {
    let current = "Time,I (A)\n2024-01-01T00:00:01Z,1\n2024-01-01T00:00:03Z,1\n";
    let marker = "Time,D0\n2024-01-01T00:00:00Z,0\n2024-01-01T00:00:02Z,1\n";
    let sink = record(&[("a", current), ("b", marker)], Some(Marker::Digital(1)), Rail::new(0));
    assert_eq!((sink.edges_s, sink.samples), (vec![2.0], vec![(0, 1.0, 1.0), (0, 3.0, 1.0)]));
}

#[test]
fn an_analog_marker_has_its_edges_between_samples_and_ignores_ripple() {
    let table = "t (s),I (A),M (V)\n0,1,0\n1,1,1.1\n2,1,0.9\n3,1,0\n4,1,4\n5,1,0\n";
    let marker = Marker::Analog { channel: 1, threshold: 1.0, hysteresis: 0.5 };
    let sink = record(&[("a", table)], Some(marker), Rail::new(0));
    assert_eq!((sink.start, sink.edges_s), (Some((0.0, false)), vec![3.25, 4.75]));
    assert_eq!(sink.samples.len(), 6);
}

#[test]
fn a_slower_voltage_is_interpolated_and_never_invented() {
    let current: String = (0..12).map(|time_s| format!("{time_s},2\n")).collect();
    let voltage = "t (s),U (V)\n1,1\n3,3\n4,nan\n6,5\n7,5\n";
    let rail = Rail { voltage: Some(1), ..Rail::new(0) };
    let sink = record(&[("a", &format!("t (s),I (A)\n{current}")), ("b", voltage)], None, rail);
    let watts: Vec<_> = sink.samples.iter().map(|&(_, time_s, watts)| (time_s, watts)).collect();
    assert_eq!(watts, [(1.0, 2.0), (2.0, 4.0), (3.0, 6.0), (6.0, 10.0), (7.0, 10.0), (8.0, 10.0)]);
    assert_eq!(sink.gaps, [3]);
}

#[test]
fn clipped_samples_become_a_gap() {
    let rail = Rail { clip: Some(5.0), ..Rail::new(0) };
    let sink = record(&[("a", "t (s),U (V)\n0,1\n1,5\n2,5\n3,2\n")], None, rail);
    assert_eq!((sink.samples, sink.gaps), (vec![(0, 0.0, 1.0), (0, 3.0, 2.0)], vec![1]));
}

#[test]
fn names_are_found_by_kind_and_by_file() {
    let (analog, digital) = ("Time [s],Channel 0\n0.0,1.5\n", "Time [s],Channel 0\n0.0,1\n");
    let other = "t (s),Idd (mA)\n0,2\n";
    let folder =
        folder(&[("a.csv", analog), ("b.csv", digital), ("c.csv", other), ("d.csv", other)]);
    let capture = Capture::open(&[folder.path()], &Hints::default()).unwrap();
    assert_eq!(capture.find("Channel 0", Kind::Analog).unwrap(), 0);
    assert_eq!(capture.find("channel 0", Kind::Digital).unwrap(), 1);
    assert_eq!(capture.find("d:idd (ma)", Kind::Analog).unwrap(), 3);
    assert!(
        capture
            .find("idd", Kind::Analog)
            .unwrap_err()
            .to_string()
            .contains("\"c:Idd (mA)\", \"d:Idd (mA)\"")
    );
    assert!(capture.find("D9", Kind::Digital).unwrap_err().to_string().contains("\"Channel 0\""));
}
