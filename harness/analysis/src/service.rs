//! The metrics that compare protocols at equal service: power, work, upkeep, latency, battery life.

use eesmr_energy::Energy;
use eesmr_results::{Battery, CORRECT, Metric, Trial};
use eesmr_rundir::TrialRecord;

use crate::activity::{Activity, Link};
use crate::systematic::{self, not_negative};
use crate::trial::Summary;
use crate::{latency, upkeep};

/// A metered node's metrics, by key. Its phases must cover its time from slot 0 to the stop.
pub(crate) fn of_node(
    summary: &Summary,
    record: &TrialRecord,
    (activity, energy): (Option<&Activity>, &Energy),
) -> Vec<(&'static str, Option<f64>)> {
    let (node, blocks) = (summary.node.node, summary.node.committed.len());
    let all = energy.phases_together(|_| true);
    let power_mw = all.total_mj.max(0.0) / all.duration_s;
    let unsure_mw = all.budget.combined_mj / all.duration_s;

    let measure_work = || upkeep::work_mj(activity?, &Link::of(record, node), energy);
    let work_mj = match blocks {
        0 => (record.blocks == 0).then_some(0.0),
        _ => summary.whole_log.then(measure_work).flatten(),
    };
    let split =
        work_mj.zip(all.net_mj).zip(all.net_budget).and_then(|((work_mj, net_mj), budget)| {
            let (work_u95_mj, upkeep_u95_mj) =
                systematic::of_work_and_upkeep(net_mj, &budget, work_mj);
            let work = (not_negative(work_mj, budget.combined_mj)?, work_u95_mj);
            Some((work, (not_negative(net_mj - work.0, upkeep_u95_mj)?, upkeep_u95_mj)))
        });
    let (work, upkeep) = split.unzip();
    let work = work.filter(|_| blocks > 0);
    // The radio to a trusted node is on no rail, and would drain the battery most.
    let has_uplink =
        !record.nodes[node].to_control.is_empty() || !record.nodes[node].from_control.is_empty();
    let battery = Battery::of(&record.params).filter(|_| !has_uplink);
    let days = |power_mw| battery?.days(power_mw);
    vec![
        (Metric::MeanPower.key(), Some(power_mw)),
        (Metric::MEAN_POWER_SYSTEMATIC, Some(unsure_mw)),
        (Metric::WorkPerBlock.key(), work.map(|(mj, _)| mj / blocks as f64)),
        (Metric::WORK_SYSTEMATIC, work.map(|(_, u95_mj)| u95_mj / blocks as f64)),
        (Metric::Upkeep.key(), upkeep.map(|(mj, _)| mj / all.duration_s)),
        (Metric::UPKEEP_SYSTEMATIC, upkeep.map(|(_, u95_mj)| u95_mj / all.duration_s)),
        // A power that cannot be told from none gives only a bound.
        (Metric::BatteryLife.key(), days(power_mw).filter(|_| power_mw > unsure_mw)),
        (Metric::BATTERY_LOW, days(power_mw + unsure_mw)),
        (Metric::BATTERY_HIGH, days(power_mw - unsure_mw)),
    ]
}

/// Adds the nodes' metrics to a trial, and its own.
pub(crate) fn add_metrics(trial: &mut Trial, record: &TrialRecord, summaries: &[Summary]) {
    for summary in summaries {
        for &(key, value) in &summary.metrics {
            if let Some(value) = value.filter(|value| value.is_finite()) {
                trial.set_node_metric(summary.node.node, key, value);
            }
        }
        for (key, value) in summary.operation_metrics.iter().filter(|it| it.1.is_finite()) {
            trial.set_node_metric(summary.node.node, key, *value);
        }
    }
    if !trial.is_consensus() {
        return;
    }
    let correct = || summaries.iter().filter(|summary| summary.node.role == CORRECT);
    let of = |summary: &Summary, key| trial.node_metric(&summary.node, key);
    let metered = || correct().filter(|summary| of(summary, Metric::MeanPower.key()).is_some());
    let each = |key| metered().map(|summary| of(summary, key)).collect::<Option<Vec<f64>>>();

    let least = |key| each(key)?.into_iter().reduce(f64::min);
    let days = least(Metric::BatteryLife.key());
    let high_days = metered().filter_map(|it| of(it, Metric::BATTERY_HIGH)).reduce(f64::min);
    let powers = metered().filter_map(|it| {
        let (mw, u95_mw) =
            (of(it, Metric::MeanPower.key())?, of(it, Metric::MEAN_POWER_SYSTEMATIC)?);
        Some(Power { node: it.node.node, mw, u95_mw })
    });
    let first_empty = days.and(clearly_hungriest(&Vec::from_iter(powers)));
    let latency_s = latency::mean_s(
        &Vec::from_iter(summaries.iter().map(|summary| &summary.history)),
        &Vec::from_iter(correct().map(|summary| &summary.history)),
        record.blocks,
    );
    let metrics = [
        (Metric::CommitLatency.key(), latency_s),
        (Metric::BatteryLife.key(), days),
        (Metric::BATTERY_LOW, least(Metric::BATTERY_LOW)),
        (Metric::BATTERY_HIGH, high_days),
        (Metric::FIRST_EMPTY_NODE, first_empty.map(|node| node as f64)),
    ];
    let known = metrics.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?)));
    trial.metrics.extend(known.filter(|(_, value)| value.is_finite()));
}

/// A node's mean power.
struct Power {
    node: usize,
    mw: f64,
    u95_mw: f64,
}

/// The node that draws more than each of the others, by more than their sensors could make it seem.
fn clearly_hungriest(powers: &[Power]) -> Option<usize> {
    let most = powers.iter().max_by(|a, b| a.mw.total_cmp(&b.mw))?;
    let mut others = powers.iter().filter(|other| other.node != most.node);
    others.all(|other| most.mw - other.mw > most.u95_mw.hypot(other.u95_mw)).then_some(most.node)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_node_runs_out_first_while_a_rough_sensor_could_hide_a_hungrier_one() {
        let hungriest = |last_u95_mw| {
            let powers = [(0, 1.0, 0.01), (1, 1.2, 0.01), (2, 0.9, last_u95_mw)];
            clearly_hungriest(&powers.map(|(node, mw, u95_mw)| Power { node, mw, u95_mw }))
        };
        assert_eq!((hungriest(0.2), hungriest(0.4)), (Some(1), None));
    }
}
