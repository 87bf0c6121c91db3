//! The gate on made-up runs, whose true changes are known.

use eesmr_gate::{
    History, Judgement, Night, Outcome, Refusal, Settings, Snapshot, compare, judge_night,
};
use eesmr_results::{Node, Operation, Results, Source, Status, Trial};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use statrs::distribution::{ContinuousCDF, Normal};

/// Name, count, and mJ each.
const OPERATIONS: [(&str, u64, f64); 4] =
    [("sign", 3, 1.9), ("verify", 3, 0.13), ("radio_tx", 200, 0.4), ("radio_rx", 600, 30.0)];
/// Above the emulated sensors' scatter between repeats of these operations.
const REPEAT_NOISE: f64 = 0.002;

struct Lab {
    random: ChaCha8Rng,
    night_noise: f64,
}

impl Lab {
    fn new(night_noise: f64) -> Self {
        Self { random: ChaCha8Rng::seed_from_u64(1), night_noise }
    }

    fn factor(&mut self, deviation: f64) -> f64 {
        1.0 + deviation * Normal::standard().inverse_cdf(self.random.random_range(1e-12..1.0))
    }

    /// Five repeats of three nodes, in which `verify` takes `verify` times as long as usual.
    /// Each operation has its own error for the night.
    fn run(&mut self, verify: f64) -> Results {
        let tonight = OPERATIONS.map(|_| self.factor(self.night_noise));
        let trials = (0..5).map(|repeat| {
            let operations =
                OPERATIONS.into_iter().zip(tonight).map(|((name, count, each_mj), night)| {
                    let slower = if name == "verify" { verify } else { 1.0 };
                    let total_mj =
                        count as f64 * each_mj * slower * night * self.factor(REPEAT_NOISE);
                    let duration_s = count as f64 * slower;
                    let mean_mj = total_mj / count as f64;
                    (
                        name.to_owned(),
                        Operation { count, total_mj, mean_mj, duration_s, ..Operation::default() },
                    )
                });
            let mut node = Node {
                role: "correct".into(),
                operations: operations.collect(),
                ..Node::default()
            };
            node.total_mj =
                Some(node.operations.values().map(|operation| operation.total_mj).sum());
            node.mj_per_block = node.total_mj;
            Trial { id: format!("t{repeat}"), repeat, nodes: vec![node; 3], ..Trial::default() }
        });
        let (experiment, rack, firmware) = Default::default();
        Results {
            format: 1,
            source: Source::Emulated,
            experiment,
            rack,
            firmware,
            trials: trials.collect(),
        }
    }

    /// Judges one night after another, with `verify(night)` as the truth.
    fn nights(&mut self, count: usize, verify: impl Fn(usize) -> f64) -> Vec<Night> {
        let mut nights: Vec<Night> = Vec::new();
        for index in 0..count {
            let snapshot = Snapshot::of(&self.run(verify(index)));
            let judgement = judge_night(&nights, &snapshot, &Settings::default()).unwrap();
            let (time, commit, accepted) = Default::default();
            nights.push(Night {
                format: 1,
                number: index as u64,
                time,
                commit,
                accepted,
                snapshot,
                judgement,
            });
        }
        nights
    }
}

fn gate(base: &Results, new: &Results) -> Result<Judgement, Refusal> {
    compare(&Snapshot::of(base), &Snapshot::of(new), &Settings::default())
}

fn failures(judgement: &Judgement) -> Vec<(&str, Outcome)> {
    let failed = judgement.changes.iter().filter(|change| change.outcome.fails());
    failed.map(|change| (change.operation.as_str(), change.outcome)).collect()
}

/// The gate's text after `damage` is done to a copy of a run.
fn after(damage: impl Fn(&mut Results)) -> String {
    let base = Lab::new(0.0).run(1.0);
    let mut new = base.clone();
    damage(&mut new);
    let judgement = gate(&base, &new).unwrap();
    assert!(!judgement.passed);
    let changes = judgement.changes.iter().filter(|change| change.outcome.fails());
    changes
        .map(ToString::to_string)
        .chain(judgement.problems.clone())
        .collect::<Vec<_>>()
        .join("\n")
}

fn nodes(results: &mut Results) -> impl Iterator<Item = &mut Node> {
    results.trials.iter_mut().flat_map(|trial| &mut trial.nodes)
}

#[test]
fn it_catches_3_percent_and_rarely_cries_wolf() {
    let mut lab = Lab::new(0.003);
    let (mut caught, mut false_alarms) = (0, 0);
    for _ in 0..1000 {
        let base = lab.run(1.0);
        caught += usize::from(
            failures(&gate(&base, &lab.run(1.03)).unwrap()) == [("verify", Outcome::Regressed)],
        );
        false_alarms += usize::from(!gate(&base, &lab.run(1.0)).unwrap().passed);
    }
    println!("of 1000: {caught} caught, {false_alarms} false alarms");
    assert!(caught >= 950 && false_alarms <= 10, "{caught} caught, {false_alarms} false alarms");
}

#[test]
fn a_history_learns_a_noisy_rack() {
    let mut lab = Lab::new(0.02);
    let judged = (0..20).flat_map(|_| lab.nights(60, |_| 1.0).split_off(10));
    let false_alarms = judged.filter(|night| !night.judgement.passed).count();
    println!("of 1000 nights at 2%: {false_alarms} false alarms");
    assert!(false_alarms <= 10, "{false_alarms}");
}

#[test]
fn a_step_fails_every_night_until_it_is_accepted() {
    let mut lab = Lab::new(0.003);
    let mut nights = lab.nights(50, |night| if night < 20 { 1.0 } else { 1.04 });
    assert!(nights[..20].iter().all(|night| night.judgement.passed));
    assert!(
        nights[20..]
            .iter()
            .all(|night| failures(&night.judgement) == [("verify", Outcome::Regressed)])
    );

    nights[49].accepted = Some("a larger exponent".into());
    let mut passes = |verify| {
        judge_night(&nights, &Snapshot::of(&lab.run(verify)), &Settings::default()).unwrap().passed
    };
    assert!(passes(1.04) && !passes(1.08));
}

#[test]
fn slow_creep_is_caught() {
    let nights = Lab::new(0.003).nights(60, |night| 1.0 + 0.0007 * night as f64);
    let first = nights.iter().find(|night| !night.judgement.passed).unwrap();
    assert_eq!(failures(&first.judgement), [("verify", Outcome::Crept)]);
    assert!((28..48).contains(&first.number), "night {}", first.number);
}

#[test]
fn it_says_whether_count_duration_or_power_moved() {
    let scaled = |count: u64, duration: f64, energy: f64| {
        after(|new| {
            for verify in nodes(new).filter_map(|node| node.operations.get_mut("verify")) {
                verify.count *= count;
                verify.duration_s *= duration;
                verify.total_mj *= energy;
            }
        })
    };
    assert!(scaled(2, 2.0, 2.0).contains("verify regressed: +100.0%"));
    assert!(scaled(2, 2.0, 2.0).ends_with("(count +100.0%, duration +0.0%, power +0.0%)"));
    assert!(scaled(1, 2.0, 2.0).ends_with("(count +0.0%, duration +100.0%, power +0.0%)"));
    assert!(scaled(1, 1.0, 2.0).ends_with("(count +0.0%, duration +0.0%, power +100.0%)"));
}

#[test]
fn a_dead_board_is_no_saving() {
    assert!(
        after(|new| nodes(new).for_each(|node| _ = node.operations.remove("sign")))
            .contains("sign has vanished")
    );
    assert!(after(|new| new.trials.clear()).contains("t0 is missing"));
    assert!(after(|new| new.trials.truncate(3)).contains("2 of its 5 repeats are missing"));
    assert!(after(|new| new.trials[1].status = Status::Error).contains("t1 did not pass"));
    assert!(
        after(|new| new.trials[1].nodes[2].total_mj = None).contains("2 correct nodes have energy")
    );
    assert!(after(|new| new.trials[1].nodes[2].mj_per_block = Some(0.0)).contains("has vanished"));
    let one_dim = |new: &mut Results| {
        new.trials.iter_mut().for_each(|trial| trial.nodes[2].mj_per_block = Some(9.0))
    };
    assert!(after(one_dim).contains("(least node) dropped implausibly"));
}

#[test]
fn one_trial_a_side_is_judged_and_says_how() {
    let mut lab = Lab::new(0.0);
    let [mut base, mut new] = [1.0, 1.05].map(|verify| lab.run(verify));
    base.trials.truncate(1);
    new.trials.truncate(1);
    let judgement = gate(&base, &new).unwrap();
    assert_eq!(failures(&judgement), [("verify", Outcome::Regressed)]);
    assert!(judgement.notes[0].contains("not repeated"));
    assert!(judgement.changes.iter().all(|change| (change.detectable - 0.02).abs() < 1e-9));
}

#[test]
fn another_source_or_rack_is_refused_unless_forced() {
    let base = Lab::new(0.0).run(1.0);
    let mut forced = Settings::default();
    forced.allow_other_rack = true;
    let changes: [fn(&mut Results); 3] = [
        |new| new.source = Source::Hardware,
        |new| new.rack.fingerprint = "other".into(),
        |new| new.rack.profile = Some("other".into()),
    ];
    for change in changes {
        let mut new = base.clone();
        change(&mut new);
        assert!(matches!(gate(&base, &new), Err(Refusal::Differs { .. })));
        assert!(
            compare(&Snapshot::of(&base), &Snapshot::of(&new), &forced).unwrap().notes[0]
                .contains("differs")
        );
    }
}

#[test]
fn slack_is_only_for_another_compiler() {
    let mut lab = Lab::new(0.0);
    let (base, mut new) = (Snapshot::of(&lab.run(1.0)), Snapshot::of(&lab.run(1.1)));
    let mut settings = Settings::default();
    settings.compiler_slack = Some(0.25);
    assert!(!compare(&base, &new, &settings).unwrap().passed);
    new.compiler = "newer".into();
    assert!(compare(&base, &new, &settings).unwrap().passed);
    assert!(!compare(&base, &new, &Settings::default()).unwrap().passed);
}

#[test]
fn writers_at_once_lose_no_night_and_a_killed_one_leaves_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(".tmpAbc123"), "{\"format\": 1, \"num").unwrap();
    let (history, snapshot) = (History::at(folder.path()), Snapshot::of(&Lab::new(0.0).run(1.0)));
    let add = |time: usize| {
        history.add(snapshot.clone(), time.to_string(), None, &Settings::default()).unwrap()
    };
    std::thread::scope(|scope| (0..16).for_each(|writer| _ = scope.spawn(move || add(writer % 8))));
    assert!(history.nights().unwrap().iter().map(|night| night.number).eq(1..=8));
    assert_eq!(history.accept(None, "why".into()).unwrap(), 8);
    assert_eq!(history.nights().unwrap()[7].accepted.as_deref(), Some("why"));
}
