//! Energy per block against each numeric parameter that varies.

use std::collections::{BTreeMap, BTreeSet};

use eesmr_results::{Results, Status, Trial, mean_with_interval};
use serde_json::Value;

use crate::chart::{Chart, Series};

/// More lines than this cannot be told apart.
const MOST_SERIES: usize = 12;

/// A measured and a priced chart for each such parameter.
pub(crate) fn charts(results: &Results) -> Vec<Chart> {
    // A trial that only breached a budget has sound figures, which a reader wants to see.
    let is_sound = |trial: &&Trial| {
        trial.status != Status::Error && (trial.safety, trial.liveness) == (Some(true), Some(true))
    };
    let trials: Vec<&Trial> = results.trials.iter().filter(is_sound).collect();
    let keys: BTreeSet<&str> =
        trials.iter().flat_map(|trial| trial.params.keys()).map(String::as_str).collect();
    let varying: Vec<&str> = keys
        .into_iter()
        .filter(|&key| {
            key != "seed" && trials.iter().any(|it| it.params.get(key) != trials[0].params.get(key))
        })
        .collect();
    let mut axes: Vec<&str> = Vec::new();
    // The default f and k follow from n, and make no axis or line of their own.
    for &key in
        ["case", "nodes", "faults"].iter().filter(|key| varying.contains(key)).chain(&varying)
    {
        if !follows_from(&trials, key, &axes) {
            axes.push(key);
        }
    }

    let measured =
        (results.source.to_string(), (|trial| trial.mj_per_block) as fn(&Trial) -> Option<f64>);
    let figures = [measured, ("priced".into(), Trial::priced_mj_per_block)];
    let pairs = axes.iter().flat_map(|&axis| figures.iter().map(move |figure| (axis, figure)));
    let charts = pairs.map(|(axis, (kind, figure))| Chart {
        title: format!(
            "Energy per block against {axis}, {kind}. Bars: 95% intervals over repeats."
        ),
        x_label: axis.into(),
        y_label: format!("net mJ per block, {kind}"),
        series: series(&trials, axis, &axes, *figure),
        from_zero: true,
        ..Chart::default()
    });
    charts.filter(|chart| (1..=MOST_SERIES).contains(&chart.series.len())).collect()
}

fn label(trial: &Trial, keys: impl Iterator<Item = impl AsRef<str>>) -> String {
    let shown = |key: &str| match trial.params.get(key) {
        Some(Value::String(text)) => text.clone(),
        value => format!("{key} {}", value.unwrap_or(&Value::Null)),
    };
    keys.map(|key| shown(key.as_ref())).collect::<Vec<_>>().join(", ")
}

/// Whether trials that agree on `others` always agree on `key`.
fn follows_from(trials: &[&Trial], key: &str, others: &[&str]) -> bool {
    let mut seen = BTreeMap::new();
    trials.iter().all(|trial| {
        let value = trial.params.get(key);
        *seen.entry(label(trial, others.iter())).or_insert(value) == value
    })
}

fn series(
    trials: &[&Trial],
    axis: &str,
    axes: &[&str],
    figure: fn(&Trial) -> Option<f64>,
) -> Vec<Series> {
    let mut lines: BTreeMap<String, Vec<(f64, f64)>> = BTreeMap::new();
    for trial in trials {
        let point = trial.params.get(axis).and_then(Value::as_f64).zip(figure(trial));
        lines
            .entry(label(trial, axes.iter().filter(|&&key| key != axis)))
            .or_default()
            .extend(point);
    }
    let series = lines.into_iter().map(|(name, mut points)| {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let means = points.chunk_by(|a, b| a.0 == b.0).map(|repeats| {
            let (mean, half) =
                mean_with_interval(&repeats.iter().map(|point| point.1).collect::<Vec<_>>());
            (repeats[0].0, mean, half.unwrap_or(0.0))
        });
        Series { name, points: means.collect() }
    });
    series.filter(|series| series.points.len() > 1).collect()
}
