//! `README.md`, which a forge shows with its figures.

use std::collections::BTreeSet;

use eesmr_figures::{Figure, Point};
use eesmr_results::{Source, Status};

use crate::Run;
use crate::claim::{Finding, STRAIGHT, TOLERANCE};
use crate::protocols::MUCH_MORE;
use crate::text::{escaped, number, table};

/// What to call the measured side.
pub(crate) fn source(runs: &[Run]) -> String {
    let is_real = runs.iter().all(|run| run.results.source == Source::Hardware);
    if is_real { Source::Hardware } else { Source::Emulated }.to_string()
}

pub(crate) fn render(
    runs: &[Run],
    findings: &[Finding],
    experiments: &[String],
    model: &[String],
) -> String {
    let source = source(runs);
    let emulated = if source == "emulated" {
        " The boards were emulated, with nominal currents: no such figure comes from silicon."
    } else {
        ""
    };
    let linked = |finding: &Finding| {
        let anchor = finding.title.to_lowercase().replace(' ', "-");
        let rows = finding.rows().map(|mut row| {
            row[0] = format!("[{}](#{anchor})", row[0]);
            row.to_vec()
        });
        rows.collect::<Vec<_>>()
    };
    let mut parts = vec![
        "# The paper's evaluation, reproduced".into(),
        "`make paper` writes this page from the runs of `experiments/paper`. It sets the claims of \"EESMR: Energy Efficient BFT-SMR for the masses\" beside two kinds of figure.".into(),
        format!("- **Priced** is our firmware's counts of signatures and fragments, times the paper's costs. It is no measurement, and it is the one to compare with the paper.\n- **Measured** is the integral of the current on a board's MCU and radio, net of sleep power.{emulated}"),
        "## The claims".into(),
        table(&["Claim", "Paper", "Priced", "Holds?", &format!("Measured, {source}"), "Holds?"], 6, findings.iter().flat_map(linked)),
        format!("A number holds within a factor of {TOLERANCE} of the paper's, and so does \"constant\"; a saving is judged by the energy that is left, and a range holds if ours lies inside it. \"Linear\" needs R² ≥ {STRAIGHT}, and \"much more\" a factor of {MUCH_MORE}. *In direction*: the same side costs more, by another factor. *An input*: the price is the paper's own figure. ([CSV](claims.csv))"),
        "## Why they differ".into(),
    ];
    for Finding { title, evidence, .. } in findings {
        parts.push(format!("### {title}"));
        match evidence {
            Some(evidence) => parts.extend(evidence.explanation.iter().cloned()),
            None => parts.push("The runs have no passed, metered trials for this.".into()),
        }
    }
    parts.push("## The experiments".into());
    parts.extend(experiments.iter().cloned());
    parts.push("## The model".into());
    parts.extend(model.iter().cloned());
    parts.extend(["## Provenance".into(), provenance(runs)]);
    parts.iter().map(|part| part.trim_end()).collect::<Vec<_>>().join("\n\n") + "\n"
}

pub(crate) fn experiment(run: &Run, figures: &[Figure]) -> String {
    let mut parts = vec![format!("### {}", escaped(&run.experiment.name))];
    parts.extend(run.experiment.description.iter().map(|text| escaped(text)));
    for figure in figures {
        parts.push(image(&figure.name, &figure.title));
        parts.extend((!figure.categories.is_empty()).then(|| extremes(figure)));
    }
    parts.iter().map(|part| part.trim_end()).collect::<Vec<_>>().join("\n\n")
}

/// `name` is a file's stem, which has no characters that Markdown acts on in a link.
pub(crate) fn image(name: &str, title: &str) -> String {
    format!(
        "![{}]({name}.svg)\n\n[{}]({name}.csv)",
        escaped(title),
        escaped(&format!("{name}.csv"))
    )
}

/// Names the category with the least and with the most, for each line.
fn extremes(figure: &Figure) -> String {
    let rows = figure.panels.iter().flat_map(|panel| {
        figure.lines.iter().enumerate().filter_map(|(index, line)| {
            let mut points: Vec<&Point> =
                panel.points.iter().filter(|it| it.line == index).collect();
            points.sort_by(|a, b| a.y.value.total_cmp(&b.y.value));
            let cell =
                |point: &Point| format!("{} ({})", escaped(&point.setting), number(point.y.value));
            Some(vec![
                escaped(&line.name),
                panel.source.clone(),
                cell(points.first()?),
                cell(points.last()?),
            ])
        })
    });
    table(&[&escaped(&figure.y.label), "", "Least", "Most"], 4, rows)
}

fn provenance(runs: &[Run]) -> String {
    let rows = runs.iter().map(|Run { results, .. }| {
        let trials = &results.trials;
        let passed = trials.iter().filter(|trial| trial.status == Status::Passed).count();
        vec![
            escaped(&results.experiment),
            format!("{}, {}", escaped(&results.rack.name), results.source),
            escaped(&results.firmware.image_sha256.chars().take(12).collect::<String>()),
            format!("{passed} of {}", trials.len()),
            trials.iter().map(|trial| trial.warnings.len()).sum::<usize>().to_string(),
            number(trials.iter().map(|trial| trial.duration_s).sum::<f64>() / 3600.0),
        ]
    });
    let compilers: BTreeSet<String> =
        runs.iter().map(|run| escaped(&run.results.firmware.compiler)).collect();
    format!(
        "{}\nCompiled by {}. Each run's own `report.html` has its warnings, operations and traces.",
        table(&["Experiment", "Rack", "Image", "Passed", "Warnings", "Board time (h)"], 3, rows),
        Vec::from_iter(compilers).join(", "),
    )
}
