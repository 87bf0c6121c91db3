//! What an attack cost the correct nodes, against the honest trials of the same run.

use eesmr_results::{AttackCost, Metric, Status, Trial};
use eesmr_statistics::mean;

/// Fills in each trial with faulty nodes that has an honest twin: one that differs only in its
/// roles and the name of its case. Only passed trials have figures that compare.
pub(crate) fn add_costs(trials: &mut [Trial]) {
    let passed = |trial: &&Trial| trial.status == Status::Passed;
    let honest: Vec<&Trial> = trials.iter().filter(passed).filter(|it| is_honest(it)).collect();
    let cost = |attacked: &Trial| {
        let twins: Vec<&Trial> =
            honest.iter().copied().filter(|twin| settings(twin).eq(settings(attacked))).collect();
        let extra = |figure: &dyn Fn(&Trial) -> Option<f64>| {
            Some(figure(attacked)? - mean(twins.iter().filter_map(|twin| figure(twin)))?)
        };
        let cost = AttackCost {
            honest: twins.iter().map(|twin| twin.id.clone()).collect(),
            extra_s: extra(&|trial| Some(trial.duration_s))?,
            extra_mj_per_block: extra(&|trial| trial.mj_per_block),
            extra_priced_mj_per_block: extra(&priced_mj_per_block),
        };
        let metrics = Metric::ALL.iter().filter_map(|&metric| {
            Some((metric.extra_key(), extra(&|trial| trial.metric(metric))?))
        });
        Some((cost, Vec::from_iter(metrics)))
    };
    let attacked = trials.iter().map(|trial| Some(trial).filter(|it| passed(it) && !is_honest(it)));
    let costs: Vec<_> = attacked.map(|trial| cost(trial?)).collect();
    for (trial, cost) in trials.iter_mut().zip(costs) {
        let (cost, metrics) = cost.unzip();
        trial.attack_cost = cost;
        trial.metrics.extend(metrics.into_iter().flatten());
    }
}

fn is_honest(trial: &Trial) -> bool {
    trial.correct_nodes().count() == trial.nodes.len()
}

fn settings(trial: &Trial) -> impl Iterator<Item = (&String, &serde_json::Value)> {
    trial
        .params
        .iter()
        .filter(|(key, _)| !["roles", "case", "metered_nodes"].contains(&key.as_str()))
}

fn priced_mj_per_block(trial: &Trial) -> Option<f64> {
    mean(trial.correct_nodes().filter_map(|node| node.priced.as_ref()?.mj_per_block))
}

#[cfg(test)]
mod tests {
    use eesmr_results::{CORRECT, Node};

    use super::*;

    fn trial(id: &str, role: &str, block_bytes: u32, mj_per_block: f64) -> Trial {
        let params =
            [("case", id.into()), ("roles", role.into()), ("block_bytes", block_bytes.into())];
        Trial {
            id: id.into(),
            params: params.map(|(key, value)| (key.to_owned(), value)).into(),
            duration_s: mj_per_block / 2.0,
            mj_per_block: Some(mj_per_block),
            nodes: vec![Node { role: role.into(), ..Node::default() }],
            ..Trial::default()
        }
    }

    #[test]
    fn an_attack_is_set_against_the_mean_of_its_passed_honest_twins() {
        let mut trials = [
            trial("a", CORRECT, 16, 10.0),
            trial("b", CORRECT, 16, 14.0),
            Trial { status: Status::Failed, ..trial("c", CORRECT, 16, 99.0) },
            trial("d", CORRECT, 256, 70.0),
            trial("flooded", "flood", 16, 20.0),
            trial("no twin", "flood", 64, 20.0),
        ];
        add_costs(&mut trials);
        let cost = AttackCost {
            honest: vec!["a".into(), "b".into()],
            extra_s: 4.0,
            extra_mj_per_block: Some(8.0),
            extra_priced_mj_per_block: None,
        };
        assert_eq!(trials.map(|it| it.attack_cost), [None, None, None, None, Some(cost), None]);
    }
}
