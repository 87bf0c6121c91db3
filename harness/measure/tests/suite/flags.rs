//! Energies that can be worked out by hand, and the flags that they need.

use std::fs;

use eesmr_measure::{Error, measure, run};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::{args, assert_close, json};

/// 2 mA for 6 s. The marker is high from 1 to 2, from 3 to 5, and at the end.
const MARKED: &str = "t (s),I (mA),D0\n0,2,0\n1,2,1\n2,2,0\n3,2,1\n4,2,1\n5,2,0\n5.5,2,1\n6,2,1\n";

fn file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

fn report(text: &str, flags: &str) -> Value {
    json(file(text).path(), &flags.split_whitespace().collect::<Vec<_>>()).unwrap()
}

#[test]
fn windows_are_the_high_periods_of_the_marker() {
    let report = report(MARKED, "--supply 3 --marker d0");
    assert_close(&report["total_mj"], 36.0);
    let windows = report["windows"].as_array().unwrap();
    let expected = [(1.0, 2.0, 6.0, true), (3.0, 5.0, 12.0, true), (5.5, 6.0, 3.0, false)];
    assert_eq!(windows.len(), expected.len());
    for (window, (start_s, end_s, energy_mj, complete)) in windows.iter().zip(expected) {
        assert_close(&window["start_s"], start_s);
        assert_close(&window["end_s"], end_s);
        assert_close(&window["energy_mj"], energy_mj);
        assert_eq!(window["complete"], complete);
    }
    assert_close(&report["window_mean"]["mean_mj"], 9.0);
    // Student's t for one degree of freedom, times a standard error of 3.
    assert_close(&report["window_mean"]["ci95_mj"], 12.706_204_7 * 3.0);
}

#[test]
fn the_table_shows_the_same_figures() {
    let file = file(MARKED);
    let table = measure(&args(file.path(), &["--supply", "3", "--marker", "D0"]), &|_| ())
        .unwrap()
        .to_string();
    for part in ["2.000 mA", "12.00 mJ", "incomplete", "total: 36.00 mJ ± 360.0 µJ"] {
        assert!(table.contains(part), "{table}");
    }
}

#[test]
fn each_way_to_record_power_gives_the_same_energy() {
    for (text, flags) in [
        ("t (s),I (mA),U (V)\n0,2,3\n2,2,3\n", ""),
        ("t (s),I (mA),U (V)\n0,1,6\n2,3,2\n", ""),
        ("t (s),I (mA),U (V)\n0,2,9\n2,2,9\n", "--supply 3V"),
        ("t (s),P (mW)\n0,6\n2,6\n", ""),
        ("t (s),U (mV)\n0,20\n2,20\n", "--gain 10Ω --supply 3"),
        ("t (s),U (mV)\n0,19\n2,19\n", "--gain 10 --offset -0.001 --supply 3"),
        ("t (s),CH1 (V),CH2 (V)\n0,3,0.2\n2,3,0.2\n", "--gain 100 --voltage CH1"),
        ("t (s),a (mA),b (mA)\n0,7,2\n2,7,2\n", "--current b --supply 3"),
        ("0,0.2\n1,0.2\n2,0.2\n", "--rate 1Hz --gain 100 --supply 3"),
        ("time,I\n0,2\n2000,2\n", "--time-unit ms --unit mA --supply 3"),
        ("Timestamp,Value\n0,0.002\n2,0.002\n", "--current Value --supply 3"),
    ] {
        println!("{text:?} {flags}");
        assert_close(&report(text, flags)["total_mj"], 12.0);
    }
}

#[test]
fn a_channel_has_the_unit_in_which_it_was_read() {
    let unit =
        |flags| report("Timestamp,Value\n0,0.2\n2,0.2\n", flags)["channels"][0]["unit"].take();
    assert_eq!(unit("--current Value --supply 3"), "A");
    assert_eq!(unit("--gain 47 --supply 3"), "V");
    assert!(unit("").is_null());
}

#[test]
fn what_is_missing_is_named_and_the_channels_are_still_listed() {
    for (text, flags, remedies) in [
        ("t (s),I (mA)\n0,2\n2,2\n", "", &["--supply"][..]),
        ("t (s),I\n0,2\n2,2\n", "--supply 3", &["--unit"]),
        ("t (s),U (V)\n0,2\n2,2\n", "--supply 3", &["--gain"]),
        ("t (s),I (A)\n0,2\n2,2\n", "--supply 3 --gain 2", &["--gain does not apply"]),
        ("t (s),a (mA),b (A)\n0,2,2\n2,2,2\n", "--supply 3", &["--current"]),
        ("t (s),I (A),a (V),b (V)\n0,2,3,5\n2,2,3,5\n", "", &["--voltage"]),
        ("0,0.2\n1,0.2\n2,0.2\n", "--supply 3", &["--gain", "--rate"]),
        ("t (s),I (A)\n0,2\n", "--supply 3", &["two usable samples"]),
    ] {
        let report = report(text, flags);
        let why = report["unsettled"].as_str().unwrap_or_default();
        assert!(remedies.iter().all(|remedy| why.contains(remedy)), "{report:#}");
        assert!(
            report.get("total_mj").is_none() && report["channels"][0]["mean"].is_number(),
            "{report:#}"
        );
    }
}

#[test]
fn a_listing_succeeds_but_an_unanswered_question_fails() {
    let file = file("t (s),I\n0,2\n2,2\n");
    assert!(run(&args(file.path(), &[])).is_ok());
    assert!(matches!(run(&args(file.path(), &["--supply", "3"])), Err(Error::Unsettled(_))));
}

#[test]
fn gaps_and_clipping_are_reported_and_not_integrated() {
    for (value, flags, warning) in [("nan", "", "impossible"), ("9", "--clip 9", "clipped")] {
        let text = format!("t (s),I (A),M (V)\n0,1,0\n1,1,3\n2,{value},3\n3,1,3\n4,1,0\n");
        let report = report(&text, &format!("--supply 1 --marker M {flags}"));
        assert_close(&report["total_mj"], 2000.0);
        assert_close(&report["windows"][0]["energy_mj"], 1000.0);
        assert_eq!(report["windows"][0]["complete"], false);
        let warnings = report["warnings"].to_string();
        assert!(
            [warning, "1 gaps", "--threshold"].iter().all(|part| warnings.contains(part)),
            "{warnings}"
        );
    }
}

#[test]
fn stated_errors_add_in_quadrature() {
    let report =
        report(MARKED, "--supply 3 --gain-error 3 --supply-error 4 --offset-error 0.00024");
    assert_close(&report["systematic_mj"], 36.0 * 0.13);
}

#[test]
fn progress_rises_to_the_end() {
    let rows: String = (0..60_000).map(|index| format!("{index},2.000\n")).collect();
    let (file, shares) = (file(&format!("t (s),I (A)\n{rows}")), std::sync::Mutex::new(Vec::new()));
    measure(&args(file.path(), &[]), &|share| shares.lock().unwrap().push(share)).unwrap();
    let shares = shares.into_inner().unwrap();
    assert!(
        shares.len() > 2 && shares.is_sorted() && shares[shares.len() - 1] > 0.99,
        "{shares:?}"
    );
}
