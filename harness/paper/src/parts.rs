//! The paper's claims about the parts: the link, the primitives, and a board's power.

use eesmr_experiment::plot::{Quantity, Who, shown};
use eesmr_results::{Node, binomial_bounds};

use crate::Run;
use crate::breakdown::Breakdown;
use crate::claim::{Evidence, Finding, Reading, Verdict, line};
use crate::select::{Pair, Selection};
use crate::text::{escaped, number, optional, range, table};

const ALLOWED_FAILURES: f64 = 1e-4;

pub(crate) fn findings(runs: &[Run]) -> Vec<Finding> {
    let from = |name, evidence: fn(Selection<'_>) -> Option<Evidence>| {
        Selection::of(runs, name).and_then(evidence)
    };
    vec![
        Finding {
            title: "One reliable k-cast",
            claims: &[
                ("A 25-byte k-cast is reliable", "99.99% at k = 7"),
                ("Its time", "at most 200 ms"),
                ("Sending it", "5.3 mJ"),
                ("Receiving it", "9.98 mJ"),
            ],
            evidence: from("kcast-reliability", kcast),
        },
        Finding {
            title: "Power",
            claims: &[
                ("Sleep", "0.3 mW"),
                ("Mean during SMR", "about 1 mW"),
                ("The same, on our tuned link", "about 1 mW"),
            ],
            evidence: from("optimisations", power),
        },
        Finding {
            title: "Radio costs",
            claims: &[("BLE multicast, sending", "Table 1"), ("BLE, receiving", "Table 1")],
            evidence: from("ble", radio),
        },
        Finding {
            title: "Signature costs",
            claims: &[("Signing", "Table 2"), ("Verifying", "Table 2")],
            evidence: from("signatures", signatures),
        },
        Finding {
            title: "Hashing",
            claims: &[("Hashing against message size", "linear"), ("HMAC", "Table 2")],
            evidence: from("hashing", hashing),
        },
    ]
}

fn measured_only(measured: Reading, priced: Verdict) -> Pair<Reading> {
    Pair { measured, priced: Reading::none(priced) }
}

fn near(found: f64, claimed: f64, unit: &str) -> Reading {
    Reading::new(format!("{} {unit}", number(found)), Verdict::near(found, claimed))
}

/// Our values against the paper's, over the rows of one of its tables.
fn against_table(
    rows: &[Selection<'_>],
    ours: Quantity,
    theirs: Quantity,
) -> Option<Pair<Reading>> {
    let ratios: Vec<f64> =
        rows.iter().filter_map(|row| Some(row.measured(ours)? / row.priced(theirs)?)).collect();
    let holds = ratios.iter().all(|&ratio| Verdict::near(ratio, 1.0) == Verdict::Holds);
    let reading = Reading::new(format!("{}× the paper's", range(&ratios)), Verdict::of(holds));
    (!ratios.is_empty()).then(|| measured_only(reading, Verdict::Input))
}

/// The mean power in an operation.
fn power_mw(node: &Node, name: &str) -> Option<f64> {
    node.operations.get(name).map(|operation| operation.total_mj / operation.duration_s)
}

fn kcast(trials: Selection<'_>) -> Option<Evidence> {
    let steps = trials.along("k").last()?.along("redundancy");
    let sum = |step: &Selection<'_>, name: &str| {
        step.repeats().iter().filter_map(|it| it.metrics.get(name)).sum::<f64>() as u64
    };
    let bound = |step: &Selection<'_>| {
        binomial_bounds(sum(step, "failures"), sum(step, "messages"), 0.05).1
    };
    let step = steps.iter().find(|step| bound(step) <= ALLOWED_FAILURES).or(steps.last())?;
    let trial = step.first();
    let time_s = *trial.metrics.get("send_s")?;
    let (send_mj, receive_mj) = (step.measured(Quantity::Send)?, step.measured(Quantity::Receive)?);
    let shown = format!(
        "at least {:.3}% at k = {}",
        (1e5 * (1.0 - bound(step))).floor() / 1e3,
        step.setting("k")
    );
    let readings = vec![
        measured_only(
            Reading::new(shown, Verdict::of(bound(step) <= ALLOWED_FAILURES)),
            Verdict::NotApplicable,
        ),
        measured_only(
            Reading::new(format!("{} ms", number(1e3 * time_s)), Verdict::of(time_s <= 0.2)),
            Verdict::NotApplicable,
        ),
        measured_only(near(send_mj, 5.3, "mJ"), Verdict::Input),
        measured_only(near(receive_mj, 9.98, "mJ"), Verdict::Input),
    ];
    let rows = steps.iter().map(|step| {
        let counts =
            [step.setting("redundancy") as u64, sum(step, "messages"), sum(step, "failures")];
        let figures = [
            Some(100.0 * bound(step)),
            step.measured(Quantity::Send),
            step.measured(Quantity::Receive),
        ];
        counts.map(|count| count.to_string()).into_iter().chain(figures.map(optional)).collect()
    });
    let explanation = vec![
        format!(
            "The claims are read at redundancy {}: the least at which the one-sided 95% bound shows 99.99%, or else the most that was run. An emulated air loses adverts independently, at the experiment's assumed `loss`, so there this checks the link and not the paper's laboratory.",
            step.setting("redundancy"),
        ),
        format!(
            "A listener's radio is on throughout, at {} mW. The sender's is on only for each advert, and averages {} mW. The paper's figures come to {} mW and {} mW over its 200 ms. Its sensor sat on the MCU's jumper, so they may not cover the same parts as ours. Our MCU sleeps between adverts, and adds little.",
            optional(trial.nodes.iter().skip(1).find_map(|node| power_mw(node, "radio_rx"))),
            optional(power_mw(trial.nodes.first()?, "radio_tx")),
            number(9.98 / 0.2),
            number(5.3 / 0.2),
        ),
        table(
            &[
                "Redundancy",
                "Sent",
                "Failed",
                "Failure rate is below (%)",
                "Send (mJ)",
                "Receive (mJ)",
            ],
            0,
            rows,
        ),
    ];
    Some(Evidence { readings, explanation })
}

fn power(trials: Selection<'_>) -> Option<Evidence> {
    let honest = trials.with("roles", "honest")?;
    let links = [honest.with("link", "paper")?, honest.with("link", "tuned")?];
    let (mut sleeps, mut means, mut breakdowns) = (Vec::new(), Vec::new(), Vec::new());
    for (link, label) in links.iter().zip(["the paper's link", "the tuned link"]) {
        let node = eesmr_figures::nodes_of(link.first(), Who::Follower)
            .find(|node| node.mj_per_block.is_some())?;
        let sleep = node.rails.values().map(|rail| rail.sleep_below_mw.or(rail.sleep_mw));
        sleeps.push(sleep.sum::<Option<f64>>()?);
        let time_s: f64 = node.phases.values().map(|phase| phase.duration_s).sum();
        let measured = node.phases.values().map(|phase| phase.gross_mj).sum::<f64>() / time_s;
        let papers_block_s = 4.0 * 10.0 * link.setting("nodes");
        let priced = link.run.costs.sleep_mw + node.priced.as_ref()?.mj_per_block? / papers_block_s;
        means.push(Pair { measured, priced }.map(|mw| near(mw, 1.0, "mW")));
        breakdowns.push(Breakdown::new(label, link, Who::Follower)?);
    }
    // The paper has neither prices nor a schedule for the tuned link.
    means[1].priced = Reading::none(Verdict::NotApplicable);
    let sleep = format!("{} mW; at most {} mW in stop mode", number(sleeps[0]), number(sleeps[1]));
    let sleep = measured_only(Reading::new(sleep, Verdict::near(sleeps[0], 0.3)), Verdict::Input);
    let explanation = vec![
        format!(
            "Gross power of a follower at n = {}; the priced one is the paper's sleep power plus a block's price over 4Δ, with the paper's Δ of 10n seconds. On the paper's link our MCU idles in sleep mode with its clocks running, at {} mW, and the radio listens through every slot of its in-neighbours. The tuned link stops the clocks and leaves an empty slot at its first beacon. The paper's 1 mW is too little for a radio that listens as its schedule says, which fits a sensor that saw the MCU alone.",
            honest.setting("nodes"),
            number(sleeps[0]),
        ),
        Breakdown::table(&breakdowns.iter().collect::<Vec<_>>()),
    ];
    Some(Evidence { readings: [sleep].into_iter().chain(means).collect(), explanation })
}

fn radio(trials: Selection<'_>) -> Option<Evidence> {
    let sizes = trials.along("message_bytes");
    let pairs =
        [(Quantity::Send, Quantity::MulticastSend), (Quantity::Receive, Quantity::UnicastReceive)];
    let readings = pairs
        .iter()
        .map(|&(ours, theirs)| against_table(&sizes, ours, theirs))
        .collect::<Option<_>>()?;
    let rows = sizes.iter().map(|size| {
        let figures =
            pairs.iter().flat_map(|&(ours, theirs)| [size.priced(theirs), size.measured(ours)]);
        let time_s = size.first().metrics.get("send_s").copied();
        [size.setting("message_bytes").to_string()]
            .into_iter()
            .chain(figures.chain([time_s]).map(optional))
            .collect()
    });
    let largest = sizes.last()?;
    let listening_mw =
        largest.first().nodes.iter().skip(1).find_map(|node| power_mw(node, "radio_rx"))?;
    let source = trials.run.results.source;
    let explanation = vec![
        format!(
            "Neither side is a reliable transfer. Adverts carry 25 bytes each and come at least 20 ms apart, so our largest message keeps the listener's radio on for {} s, at {} mW. Table 1's cost for it would pay for {} s of that. The firmware has no GATT, so the unicast column is not measured.",
            optional(largest.first().metrics.get("send_s").copied()),
            number(listening_mw),
            optional(largest.priced(Quantity::UnicastReceive).map(|mj| mj / listening_mw)),
        ),
        table(
            &[
                "Bytes",
                "Multicast, paper (mJ)",
                &format!("Send, {source} (mJ)"),
                "Receive, paper (mJ)",
                &format!("Receive, {source} (mJ)"),
                "Time (s)",
            ],
            0,
            rows,
        ),
    ];
    Some(Evidence { readings, explanation })
}

fn signatures(trials: Selection<'_>) -> Option<Evidence> {
    let names = trials
        .trials
        .iter()
        .filter(|trial| trial.repeat == 0)
        .filter_map(|trial| trial.params.get("signature"))
        .map(shown);
    let (names, schemes): (Vec<_>, Vec<_>) =
        names.filter_map(|name| Some((escaped(&name), trials.with("signature", &name)?))).unzip();
    let operations = ["sign", "verify"];
    let readings = operations
        .map(Quantity::Operation)
        .iter()
        .map(|&it| against_table(&schemes, it, it))
        .collect::<Option<_>>()?;
    let rows = names.into_iter().zip(&schemes).map(|(name, scheme)| {
        let pooled = scheme.first().pooled_operations();
        let figures = operations.into_iter().flat_map(|name| {
            let (quantity, all) = (Quantity::Operation(name), pooled.get(name));
            [
                scheme.priced(quantity),
                scheme.measured(quantity),
                all.map(|it| it.mean_mj),
                all.map(|it| 1e3 * it.duration_s / it.count as f64),
            ]
        });
        [name].into_iter().chain(figures.map(optional)).collect()
    });
    let first = schemes.first()?;
    let running_mw = power_mw(first.first().nodes.first()?, "sign")?;
    let explanation = vec![
        format!(
            "The core draws {} mW while it signs, so the paper's cost for the first scheme below would keep it running for {} s. The paper used MbedTLS, and its windows for verifying include importing the key; ours time the operation alone. Ours are {}. Net is less the sleep power, as in the paper.",
            number(running_mw),
            optional(first.priced(Quantity::Operation("sign")).map(|mj| mj / running_mw)),
            trials.run.results.source,
        ),
        table(
            &[
                "Scheme",
                "Sign, paper (mJ)",
                "net (mJ)",
                "gross (mJ)",
                "time (ms)",
                "Verify, paper (mJ)",
                "net (mJ)",
                "gross (mJ)",
                "time (ms)",
            ],
            1,
            rows,
        ),
    ];
    Some(Evidence { readings, explanation })
}

fn hashing(trials: Selection<'_>) -> Option<Evidence> {
    let sizes = trials.along("message_bytes");
    let (hash, hmac) = (Quantity::Operation("hash"), Quantity::Operation("hmac"));
    let point =
        |size: &Selection<'_>| Some((size.setting("message_bytes") / 1e3, size.measured(hash)?));
    let (kilobytes, energies): (Vec<f64>, Vec<f64>) = sizes.iter().filter_map(point).unzip();
    let readings = vec![
        measured_only(line(&kilobytes, &energies, "mJ for each kB"), Verdict::NotApplicable),
        against_table(&sizes, hmac, hmac)?,
    ];
    let extras: Vec<f64> =
        sizes.iter().filter_map(|size| Some(size.measured(hmac)? - size.measured(hash)?)).collect();
    let running_mw = power_mw(trials.first().nodes.first()?, "hmac")?;
    let explanation = vec![format!(
        "HMAC costs {} mJ more than the hash of the same message, for its keyed blocks. The paper gives no size for its one cost, which would keep our core running for {} s.",
        range(&extras),
        optional(trials.priced(hmac).map(|mj| mj / running_mw)),
    )];
    Some(Evidence { readings, explanation })
}
