//! Captures that other people recorded. They are not ours to ship, so these tests may skip.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{assert_close, json};

fn folder() -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures");
    if !folder.is_dir() {
        // Written past the test harness, which would swallow the output of a passing test.
        let skipped = b"skipped: ../shared/captures is absent\n";
        std::io::Write::write_all(&mut std::io::stderr(), skipped).unwrap();
    }
    folder.is_dir().then_some(folder)
}

/// Only what a file lacks.
fn flags(file: &str) -> &'static [&'static str] {
    match file {
        "otii-csv/metashunt-esp32/otii_arc_esp32.csv" => &["--unit", "A"],
        "scope-csv/bfree-boot/Modified-Power-Reset-Current.csv" => {
            &["--unit", "V", "--rate", "10000"]
        }
        _ => &[],
    }
}

#[test]
fn every_file_gives_its_expected_values() {
    let Some(folder) = folder() else { return };
    let expected: Value =
        serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for (file, channels) in expected.as_object().unwrap() {
        println!("{file}");
        let report = json(&folder.join(file), flags(file)).unwrap();
        let (found, channels) =
            (report["channels"].as_array().unwrap(), channels.as_object().unwrap());
        assert_eq!(found.len(), channels.len(), "{report:#}");
        for (name, expected) in channels {
            // A file with no header has only a label in expected.json.
            let channel = found.iter().find(|c| c["name"] == **name || c["name"] == "column 2");
            let channel = channel.unwrap_or_else(|| panic!("no {name} in {report:#}"));
            for (key, value) in expected.as_object().unwrap() {
                match key.as_str() {
                    "mean" | "integral" => assert_close(&channel[key], value.as_f64().unwrap()),
                    _ => assert_eq!(channel[key], *value, "{key} of {name}"),
                }
            }
        }
    }
}

#[test]
fn the_lpm01a_file_holds_87_29_mj() {
    let Some(folder) = folder() else { return };
    let report =
        json(&folder.join("lpm01a-csv/lpm01a-lib/example.csv"), &["--supply", "3.3"]).unwrap();
    assert_close(&report["total_mj"], 87.290_231);
}
