mod flags;
mod mutation;
mod real_files;

use std::path::Path;

use clap::Parser;
use eesmr_measure::{Args, Error, measure};
use serde_json::Value;

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

fn args(path: &Path, flags: &[&str]) -> Args {
    Command::try_parse_from(["measure", path.to_str().unwrap()].iter().chain(flags)).unwrap().args
}

/// What `eesmr measure PATH FLAGS --json` prints.
fn json(path: &Path, flags: &[&str]) -> Result<Value, Error> {
    Ok(serde_json::to_value(measure(&args(path, flags), &|_| ())?).unwrap())
}

#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    let found = found.as_f64().unwrap_or(f64::NAN);
    assert!((found - expected).abs() <= 1e-6 * expected.abs(), "found {found}, not {expected}");
}
