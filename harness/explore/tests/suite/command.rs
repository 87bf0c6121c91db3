use clap::Parser;
use eesmr_explore::{Args, Error, PacedArgs, run, run_paced};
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

#[derive(Parser)]
struct PacedCli {
    #[command(flatten)]
    args: PacedArgs,
}

fn paced_json(words: &[&str]) -> Result<Value, Error> {
    let (words, mut out) = ([&["explore", "--json"], words].concat(), Vec::new());
    run_paced(&PacedCli::try_parse_from(words).unwrap().args, &mut out)?;
    Ok(serde_json::from_slice(&out).unwrap())
}

#[test]
fn a_paced_failure_replays_and_a_bad_pacing_is_refused() {
    let words =
        ["--link", "lock-step", "--commit-wait", "2", "--scenarios", "1500", "--stretch", "8"];
    let found = paced_json(&words).unwrap();
    let scenario = found["replay"].as_str().unwrap().split('\'').nth(1).unwrap();
    let replayed = paced_json(&["--replay", scenario]).unwrap();
    assert_eq!(replayed["first_failure"]["violation"], found["first_failure"]["violation"]);
    for (from, to, cause) in [
        ("\"lock_step\"", "\"lockstep\"", "unknown field `lockstep`"),
        ("\"turn_us\":2520000", "\"turn_us\":1", "at least 1000 µs"),
    ] {
        let error = paced_json(&["--replay", &scenario.replace(from, to)]).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_scenario_with_no_pacing_replays_to_the_same_json() {
    let found = json(&["--protocol", "sync-hotstuff", "--scenarios", "500", "--stretch", "8"]);
    let scenario = found["replay"].as_str().unwrap().split('\'').nth(1).unwrap();
    assert!(!scenario.contains("pacing"));
    assert_eq!(paced_json(&["--replay", scenario]).unwrap(), json(&["--replay", scenario]));
}

#[test]
fn the_flags_narrow_and_widen_the_search() {
    let coverage = |words: &[&str]| {
        paced_json(&[&["--scenarios", "150"], words].concat()).unwrap()["coverage"].clone()
    };
    let narrow = coverage(&["--without", "loss,excess-loss,forgery,drift", "--blocks", "2"]);
    for count in ["with_loss", "forged_sent", "with_drift"] {
        assert_eq!(narrow[count], 0, "{count}");
    }
    // Early commands add two blocks in each of f views.
    assert!(narrow["most_blocks"].as_u64() <= Some(2 + 4));
    assert!(coverage(&["--with", "loss"])["with_loss"].as_u64() > Some(75));
}

#[test]
fn a_failure_under_loss_replays_and_bad_conditions_are_refused() {
    let found = paced_json(&["--without", "recovery", "--with", "loss", "--scenarios", "50"]);
    let found = found.unwrap();
    let scenario = found["replay"].as_str().unwrap().split('\'').nth(1).unwrap();
    let replayed = paced_json(&["--replay", scenario]).unwrap();
    assert_eq!(replayed["first_failure"]["violation"], found["first_failure"]["violation"]);
    for (from, to, cause) in [
        ("\"losses\"", "\"loses\"", "unknown field `loses`"),
        ("\"clocks_ppm\":[]", "\"clocks_ppm\":[-1000000]", "from -500000"),
        ("\"until_us\":", "\"until_us\":99999999", "end `losses` within"),
        ("\"commands\":null", "\"commands\":{\"interval_us\":0,\"outstanding\":1}", "interval"),
    ] {
        let error = paced_json(&["--replay", &scenario.replace(from, to)]).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
