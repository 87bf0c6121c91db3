//! The paper's claims about the protocols.

use eesmr_experiment::plot::{Quantity, Who};

use crate::Run;
use crate::breakdown::Breakdown;
use crate::claim::{Evidence, Finding, Reading, Verdict, line};
use crate::contrast::Contrast;
use crate::select::{Pair, Selection};
use crate::text::{extent, number, range};

const BLOCK: Quantity = Quantity::Block(Who::Node);
const LEADER: Quantity = Quantity::Block(Who::Leader);
/// The paper's ψ_V = ψ_W − ψ_B, in a trial of one block.
const VIEW_CHANGE: Quantity = Quantity::AttackCost(Who::Leader);
const STALLING: &str = "silent leader";
const EQUIVOCATING: &str = "equivocate leader";
/// The least ratio that counts as "much more".
pub(crate) const MUCH_MORE: f64 = 1.5;

pub(crate) fn findings(runs: &[Run]) -> Vec<Finding> {
    let from = |name, evidence: fn(Selection<'_>) -> Option<Evidence>| {
        Selection::of(runs, name).and_then(evidence)
    };
    vec![
        Finding {
            title: "The leader in the steady state",
            claims: &[("Sync HotStuff / EESMR, leader, steady state", "2.85× at n = 13")],
            evidence: from("leader-f", steady_state),
        },
        Finding {
            title: "The leader in a view change",
            claims: &[
                ("EESMR / Sync HotStuff, leader, view change, stalling", "2.05× at n = 13"),
                ("The same, equivocating", "2.05× at n = 13"),
            ],
            evidence: from("leader-f", view_change),
        },
        Finding {
            title: "The total saving",
            claims: &[
                ("Total saving over Sync HotStuff", "33 to 64%"),
                ("The same, at n = 10", "64%"),
            ],
            evidence: from("total-n", saving),
        },
        Finding {
            title: "Against n",
            claims: &[("Energy per node against n, at a fixed k", "constant")],
            evidence: from("total-n", against_n),
        },
        Finding {
            title: "Against k",
            claims: &[
                ("Energy per node against k", "linear"),
                ("Leader / follower", "a little above 1"),
            ],
            evidence: from("block-k", against_k),
        },
        Finding {
            title: "Stalling against equivocating",
            claims: &[(
                "Stalling / equivocating leader, view change, k = f + 1",
                "much more, at n = 15",
            )],
            evidence: from("view-change", stalling),
        },
        Finding {
            title: "The length of a view change",
            claims: &[("Worst-case view change", "21Δ")],
            evidence: longest_view_change(runs),
        },
    ]
}

fn both_protocols<'a>(trials: &Selection<'a>) -> Option<[Selection<'a>; 2]> {
    Some([trials.with("protocol", "eesmr")?, trials.with("protocol", "sync-hotstuff")?])
}

fn steady_state(trials: Selection<'_>) -> Option<Evidence> {
    let [eesmr, hotstuff] = both_protocols(&trials.with("roles", "honest")?)?;
    let contrast = Contrast::new(&hotstuff, &eesmr, "faults", LEADER)?;
    let [hotstuff, eesmr] = contrast.breakdowns(["Sync HotStuff", "EESMR"], Who::Leader)?;
    let explanation = vec![
        format!("{} {}", contrast.scope(), hotstuff.difference(&eesmr)),
        "The priced ratio grows with f, because a leader in Sync HotStuff hears each of f + 1 votes from each of k neighbours. The paper gives one ratio, and does not say how many votes it forwarded.".into(),
        format!(
            "A price counts only fragments. On the paper's link a node also listens through every empty slot, so listening is {}% of what EESMR's leader measures, and the measured ratio follows the time that a block takes: {}Δ or {} s in EESMR, and {}Δ or {} s in Sync HotStuff.",
            eesmr.listening_percent(), number(eesmr.deltas), number(eesmr.block_s), number(hotstuff.deltas), number(hotstuff.block_s),
        ),
        Breakdown::table(&[&eesmr, &hotstuff]),
    ];
    Some(Evidence {
        readings: vec![contrast.last_ratio.map(|ratio| Reading::ratio(ratio, 2.85))],
        explanation,
    })
}

fn view_change(trials: Selection<'_>) -> Option<Evidence> {
    let (mut readings, mut explanation, mut rows) = (Vec::new(), Vec::new(), Vec::new());
    for (roles, word) in [(STALLING, "stalling"), (EQUIVOCATING, "equivocating")] {
        let [eesmr, hotstuff] = both_protocols(&trials.with("roles", roles)?)?;
        let contrast = Contrast::new(&eesmr, &hotstuff, "faults", VIEW_CHANGE)?;
        let labels = [format!("EESMR, {word}"), format!("Sync HotStuff, {word}")];
        let [eesmr, hotstuff] = contrast.breakdowns([&labels[0], &labels[1]], Who::Leader)?;
        let [own, other] = contrast.added_deltas()?;
        readings.push(contrast.last_ratio.map(|ratio| Reading::ratio(ratio, 2.05)));
        explanation.push(format!(
            "**A leader that is {word}.** {} The fault adds {own}Δ in EESMR and {other}Δ in Sync HotStuff, and the measured ratio follows those times. {} {}",
            contrast.scope(), contrast.phase_only()?, eesmr.difference(&hotstuff),
        ));
        rows.extend([eesmr, hotstuff]);
    }
    explanation.push("The paper does not say which fault its ratio is for. As in its analysis, a view change is the worst case less the best: the new leader's energy up to its first block, less an honest leader's. The breakdown is of that worst case. After an equivocation, Sync HotStuff floods a certificate for the first proposal as well as the new view's, which narrows the priced gap.".into());
    explanation.push(Breakdown::table(&rows.iter().collect::<Vec<_>>()));
    Some(Evidence { readings, explanation })
}

fn saving(trials: Selection<'_>) -> Option<Evidence> {
    let [eesmr, hotstuff] = both_protocols(&trials)?;
    let partial = hotstuff.with("vote_forwarding", "partial")?;
    let contrast = Contrast::new(&eesmr, &partial, "nodes", Quantity::Block(Who::Network))?;
    let percents =
        |ratios: Vec<f64>| ratios.iter().map(|ratio| 100.0 * (1.0 - ratio)).collect::<Vec<_>>();
    let savings = contrast.ratios.clone().map(percents);
    let overall = savings.clone().map(|savings| {
        let (least, most) = extent(&savings);
        let verdict = Verdict::of(least >= 33.0 && most <= 64.0).or_direction(least > 0.0);
        Reading::new(format!("{}%", range(&savings)), verdict)
    });
    let ten = contrast.settings.iter().position(|&nodes| nodes == 10.0);
    let at_ten = savings.map(|savings| match ten.map(|index| savings[index]) {
        Some(saving) => Reading::new(
            format!("{}%", number(saving)),
            Verdict::near(100.0 - saving, 100.0 - 64.0).or_direction(saving > 0.0),
        ),
        None => Reading::none(Verdict::NotRun),
    });
    let [own, other] = contrast.breakdowns(["EESMR", "Sync HotStuff"], Who::Follower)?;
    let ((least, most), k) = (extent(&contrast.settings), eesmr.setting("k"));
    let mut explanation = vec![format!(
        "Over n = {least} to {most} at k = {k}, with a quorum of votes relayed. The paper does not give its k or f. The breakdown is of a follower at n = {most}. {} Measured, EESMR pays for listening through a block of {}Δ, against {}Δ.",
        own.difference(&other),
        number(own.deltas),
        number(other.deltas),
    )];
    let full = hotstuff
        .such_that(|trial| trial.params.get("vote_forwarding").is_none_or(|it| it == "full"));
    explanation.extend(full.and_then(|full| Contrast::new(&eesmr, &full, "nodes", BLOCK)).map(
        |full| {
            format!(
                "If Sync HotStuff relays every vote, the priced saving is {}%.",
                range(&percents(full.ratios.priced))
            )
        },
    ));
    explanation.push(Breakdown::table(&[&own, &other]));
    Some(Evidence { readings: vec![overall, at_ten], explanation })
}

fn against_n(trials: Selection<'_>) -> Option<Evidence> {
    let sizes = trials.with("protocol", "eesmr")?.along("nodes");
    let [least, .., most] = &sizes[..] else { return None };
    let energies = Pair::list(sizes.iter().map(|size| size.both(BLOCK)))?;
    let reading = energies.map(|mj| {
        Reading::new(format!("{} mJ", range(&mj)), Verdict::near(extent(&mj).1, extent(&mj).0))
    });
    let breakdown = |size: &Selection<'_>| {
        Breakdown::new(format!("n = {}", size.setting("nodes")), size, Who::Follower)
    };
    let per_node_s =
        |size: &Selection<'_>| Some(number(size.first().delta_s? / size.setting("nodes")));
    let explanation = vec![
        format!(
            "A follower's counts do not depend on n, and the mean falls a little as the leader's one signature is shared among more. A node listens for k/n of a block's 4Δ, so its measured energy is constant only if Δ grows as n does. The paper sets Δ = 10n s. Ours must cover the worst backlog on the longest path, and goes from {}n to {}n s.",
            per_node_s(least)?,
            per_node_s(most)?,
        ),
        Breakdown::table(&[&breakdown(least)?, &breakdown(most)?]),
    ];
    Some(Evidence { readings: vec![reading], explanation })
}

fn against_k(trials: Selection<'_>) -> Option<Evidence> {
    let widths = trials.along("block_bytes").first()?.along("k");
    let follower = Quantity::Block(Who::Follower);
    let ks: Vec<f64> = widths.iter().map(|width| width.setting("k")).collect();
    let linear = Pair::list(widths.iter().map(|it| it.both(follower)))?
        .map(|mj| line(&ks, &mj, "mJ for each k"));
    let ratios =
        Pair::list(widths.iter().map(|it| Some(it.both(LEADER)?.over(it.both(follower)?))))?;
    let above = ratios.map(|ratios| {
        let (least, most) = extent(&ratios);
        let verdict =
            if least > 1.0 { Verdict::near(most, 1.0).or_direction(true) } else { Verdict::Fails };
        Reading::new(format!("{}×", range(&ratios)), verdict)
    });
    let widest = widths.last()?;
    let (leader, other) = (
        Breakdown::new("the leader", widest, Who::Leader)?,
        Breakdown::new("a follower", widest, Who::Follower)?,
    );
    let explanation = vec![
        format!(
            "Each further in-neighbour adds one copy of the proposal to the price, and one slot of listening in each cycle to the measurement. The leader differs only in signing where the others verify, which the paper's costs make dear. Measured, a signature costs less than a moment of listening, and the two listen to different numbers of slots in the trial's last, unfinished cycle. At k = {}: {}",
            widest.setting("k"),
            leader.difference(&other),
        ),
        Breakdown::table(&[&leader, &other]),
    ];
    Some(Evidence { readings: vec![linear, above], explanation })
}

fn stalling(trials: Selection<'_>) -> Option<Evidence> {
    let contrast = Contrast::new(
        &trials.with("roles", STALLING)?,
        &trials.with("roles", EQUIVOCATING)?,
        "faults",
        VIEW_CHANGE,
    )?;
    let [stalling, equivocating] =
        contrast.breakdowns(["stalling", "equivocating"], Who::Leader)?;
    let reading = contrast.ratios.clone().map(|ratios| {
        let least = extent(&ratios).0;
        Reading::new(
            format!("{}×", range(&ratios)),
            Verdict::of(least >= MUCH_MORE).or_direction(least > 1.0),
        )
    });
    let [stalled, equivocated] = contrast.added_deltas()?;
    let explanation = vec![
        format!(
            "{} {} {}",
            contrast.scope(),
            contrast.phase_only()?,
            stalling.difference(&equivocating)
        ),
        format!(
            "A proof of equivocation saves the f + 1 blames, but it and the wasted proposal must be flooded too. Both cases then need the same two rounds of f + 1 votes and a certificate, without which a committed block can be lost. A stall adds {stalled}Δ of listening, with the wait before the first blame, and an equivocation {equivocated}Δ."
        ),
        Breakdown::table(&[&stalling, &equivocating]),
    ];
    Some(Evidence { readings: vec![reading], explanation })
}

fn longest_view_change(runs: &[Run]) -> Option<Evidence> {
    let selections = runs
        .iter()
        .filter_map(|run| Selection::of(runs, &run.experiment.name)?.with("protocol", "eesmr"));
    let trials =
        selections.flat_map(|selection| selection.trials).filter(|trial| trial.view_changes == 1);
    let deltas: Vec<f64> = trials
        .filter_map(|trial| {
            let times_s = trial
                .correct_nodes()
                .filter_map(|node| Some(node.phases.get("view_change")?.duration_s));
            Some(times_s.reduce(f64::max)? / trial.delta_s?)
        })
        .collect();
    let most = deltas.iter().copied().reduce(f64::max)?;
    let verdict = if most <= 21.0 { Verdict::NotExceeded } else { Verdict::Fails };
    let measured = Reading::new(format!("at most {}Δ", number(most)), verdict);
    let explanation = vec![format!(
        "The {} EESMR trials with one view change spent {}Δ in it, from a metered node's blame until its return to the steady state. Messages here take far less than Δ, so this cannot show the worst case. `eesmr explore` checks the bound against adversarial delays.",
        deltas.len(),
        range(&deltas),
    )];
    Some(Evidence {
        readings: vec![Pair { measured, priced: Reading::none(Verdict::NotApplicable) }],
        explanation,
    })
}
