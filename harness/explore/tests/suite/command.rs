use clap::Parser;
use eesmr_explore::{Args, Error, run};
use serde_json::Value;

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: Args,
}

fn explore(words: &[&str]) -> Result<String, Error> {
    let mut out = Vec::new();
    run(&Cli::try_parse_from(["explore"].iter().chain(words)).unwrap().args, &mut out)?;
    Ok(String::from_utf8(out).unwrap())
}

fn json(words: &[&str]) -> Value {
    serde_json::from_str(&explore(&[words, &["--json"]].concat()).unwrap()).unwrap()
}

#[test]
fn the_findings_do_not_depend_on_the_threads() {
    let search = |jobs| json(&["--scenarios", "300", "--stretch", "8", "--jobs", jobs]);
    assert_eq!(search("1"), search("3"));
    assert_eq!(search("1")["scenarios"], 300);
}

#[test]
fn the_printed_command_replays_the_failure() {
    let found = json(&["--protocol", "sync-hotstuff", "--scenarios", "500", "--stretch", "8"]);
    let scenario = found["replay"].as_str().unwrap().split('\'').nth(1).unwrap();
    let replayed = json(&["--replay", scenario]);
    assert_eq!(replayed["first_failure"]["violation"], found["first_failure"]["violation"]);
    assert!(explore(&["--replay", scenario]).unwrap().contains("Committed { height: 1"));
}

#[test]
fn a_bad_replay_is_refused_with_its_cause() {
    let good = serde_json::to_string(&crate::five(Default::default(), &[])).unwrap();
    for (from, to, cause) in [
        ("\"seed\"", "\"sead\"", "unknown field `sead`"),
        ("\"nodes\":5", "\"nodes\":6", "one entry for each node"),
        ("\"faults\":2", "\"faults\":3", "cannot tolerate 3 faults"),
        ("\"faults\":[]", "\"faults\":[{\"node\":9}]", "all of which exist"),
        ("\"stretch\":1", "\"stretch\":0", "`stretch` from 1"),
    ] {
        let error = explore(&["--replay", &good.replace(from, to)]).unwrap_err();
        let source = std::error::Error::source(&error).map(ToString::to_string);
        let error = source.unwrap_or_else(|| error.to_string());
        assert!(error.contains(cause), "{error}");
    }
}
