mod counts;
mod model;
mod topology;

use clap::Parser;
use serde_json::Value;

#[derive(Parser)]
enum Command {
    Model(eesmr_model::command::Args),
    Topology(eesmr_model::topology::Args),
}

/// Whether the command passed and what it printed, or its error.
fn eesmr(line: &str) -> Result<(bool, String), String> {
    let words = ["eesmr"].into_iter().chain(line.split_whitespace());
    let mut out = Vec::new();
    let passed = match Command::try_parse_from(words).map_err(|error| error.to_string())? {
        Command::Model(args) => eesmr_model::command::run(&args, &mut out).map(|()| true),
        Command::Topology(args) => eesmr_model::topology::run(&args, &mut out),
    };
    Ok((passed.map_err(|error| error.to_string())?, String::from_utf8(out).unwrap()))
}

fn json(line: &str) -> Value {
    serde_json::from_str(&eesmr(&format!("{line} --json")).unwrap().1).unwrap()
}

#[track_caller]
fn assert_refused(line: &str, cause: &str) {
    let error = eesmr(line).unwrap_err();
    assert!(error.contains(cause), "{line}: {error}");
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64, what: &str) {
    let error = (found - expected).abs();
    assert!(error <= share * expected.abs() + 1e-9, "{what}: {found}, against {expected}");
}
