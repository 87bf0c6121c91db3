use std::path::Path;
use std::time::Duration;

use eesmr_control::Outage;
use eesmr_experiment::{Experiment, Trial};

const SOAK: &str = "nodes: 7\nlink: rendezvous\nblock_period: 10 min\nloss: 20%\nburst: 500 ms\n";

fn trial(keys: &str) -> Result<Trial, String> {
    let experiment = Experiment::parse(Path::new("e.yaml"), format!("name: e\n{keys}"));
    experiment.map(|mut it| it.trials.remove(0)).map_err(|error| error.to_string())
}

#[test]
fn every_link_keeps_its_reliability_in_bursts_at_the_price_of_delta() {
    for link in ["paper", "tuned", "rendezvous"] {
        let keys = format!("nodes: 7\nloss: 20%\nlink: {link}\n");
        let [plain, none, bursty] = ["", "burst: 0", "burst: 500 ms"]
            .map(|burst| trial(&format!("{keys}{burst}")).unwrap());
        assert_eq!((plain.schedule, plain.timeout), (none.schedule, none.timeout));
        assert_eq!(bursty.warnings, [""; 0]);
        assert!(bursty.delta() > 5 * plain.delta(), "{link}");
        // On the paper's link it holds for each of a proposal's 8 fragments.
        let least = if link == "paper" { 0.9992 } else { 0.9999 };
        assert!(bursty.kcast_reliability().unwrap() >= least, "{link}");
    }
}

#[test]
fn a_period_too_short_for_the_default_reliability_gets_the_most_that_fits_and_a_warning() {
    for keys in
        ["faults: 2", "faults: 3", "faults: 2\nprotocol: sync-hotstuff", "protocol: sync-hotstuff"]
    {
        let planned = trial(&format!("{SOAK}{keys}")).unwrap();
        assert!((0.85..0.9999).contains(&planned.kcast_reliability().unwrap()), "{keys}");
        assert!(planned.warnings[0].contains("short of 99.99%"), "{keys}");
        assert_eq!(planned.proposal_period(), Some(Duration::from_secs(600)));
        assert!(planned.pacing().unwrap().suits(&planned.setup(0, 0)));
        assert!(!planned.params.contains_key("redundancy"));
    }
    assert!(
        trial(&format!("{SOAK}reliability: 99.99%"))
            .unwrap_err()
            .contains("lengthen `block_period`")
    );
    let modest = trial(&format!("{SOAK}reliability: 90%")).unwrap();
    assert!(modest.warnings.is_empty() && modest.kcast_reliability().unwrap() >= 0.9);
}

#[test]
fn all_links_are_planned_for_the_worst() {
    for link in ["paper", "rendezvous"] {
        let keys = format!("nodes: 5\nlink: {link}\n");
        let one = trial(&format!("{keys}link_loss: [{{ from: 4, to: 0, loss: 40% }}]")).unwrap();
        assert_eq!(one.schedule, trial(&format!("{keys}loss: 40%")).unwrap().schedule);
        assert_eq!((one.loss, one.link_loss()), (0.1, [((4, 0), 0.4)].into()));
    }
}

#[test]
fn outages_are_joined_and_lengthen_the_timeout() {
    let keys = "nodes: 5\nlink: rendezvous\nblock_period: 10 min\nblocks: 20\n";
    let outages = "outages: [{ node: 3, at: 2 h, for: 1 h }, { node: 3, at: 0, for: 10 min }, \
                   { node: 3, at: 5 min, for: 1 min }, { node: 3, at: 10 min, for: 5 min }]";
    let (plain, away) = (trial(keys).unwrap(), trial(&format!("{keys}{outages}")).unwrap());
    let minutes = |from: u64, until: u64| Outage::new(from * 60_000_000, until * 60_000_000);
    assert_eq!(
        (away.outages(3), away.outages(2)),
        (vec![minutes(0, 15), minutes(120, 180)], vec![])
    );
    assert!(away.is_correct(3) && away.warnings.is_empty());
    assert!(away.timeout > plain.timeout + Duration::from_secs(75 * 60 + 2 * 12 * 600));

    let late = trial(&format!("{keys}outages: [{{ node: 3, at: 9 days, for: 1 h }}]")).unwrap();
    assert!(
        late.timeout == plain.timeout && late.warnings[0].contains("before 1 of its `outages`")
    );
}

#[test]
fn a_node_may_be_away_every_hour_of_a_month_but_not_every_second() {
    let every = |seconds: u32| {
        let entries =
            (0..720).map(|index| format!("- {{ node: 1, at: {}, for: 0.5 }}\n", index * seconds));
        trial(&format!("nodes: 3\noutages:\n{}", entries.collect::<String>()))
    };
    assert_eq!(every(3600).unwrap().outages(1).len(), 720);
    assert!(every(1).unwrap_err().contains("join or spread them"));
}

#[test]
fn each_mistake_names_its_fix() {
    for (keys, fix) in [
        ("burst: 2 h", "use 1 ms to 3600 s"),
        ("burst: -1", "0 or more"),
        ("burst: 1 min\nloss: 50%", "state long spells as `outages`"),
        ("burst: 1 s\nblock_period: 1 s", "use `block_period: "),
        ("link_loss: [{ from: 0, to: 9, loss: 1% }]", "use 0 to 4"),
        ("link_loss: [{ from: 0, to: 4, loss: 1% }]", "name a link of the topology"),
        ("link_loss: [{ from: 0, to: 1, loss: 100% }]", "leave the link out of `topology`"),
        ("link_loss: [{ from: 0, to: 1, loss: 1% }, { from: 0, to: 1, loss: 2% }]", "list it once"),
        ("outages: [{ node: 5, at: 1, for: 1 }]", "use 0 to 4"),
        ("outages: [{ node: 1, at: 1, for: 0 }]", "use 1 ms to"),
        ("outages: [{ node: 1, at: 1e300, for: 1 }]", "use 1 ms to"),
        ("outages: [{ node: 1, at: 1 }]", "`for`"),
        ("outages: [{ node: 1, at: 1, for: 1 }]\nprotocol: trusted-node", "remove `outages`"),
    ] {
        let error = trial(&format!("nodes: 5\n{keys}")).unwrap_err();
        assert!(error.contains(fix), "{keys}: {error}");
    }
}
