//! `summary.md`, for a pull request or a job summary.

use eesmr_results::{Results, Status};

use crate::tables;

/// A job summary has a size limit, and a reader's patience has a smaller one.
const MOST_ROWS: usize = 100;

pub(crate) fn summary(results: &Results) -> String {
    let mut trials: Vec<_> = results.trials.iter().collect();
    trials.sort_by_key(|trial| trial.status == Status::Passed);
    let row = |cells: &[String]| {
        format!("| {} |", cells.iter().map(|cell| text(cell)).collect::<Vec<_>>().join(" | "))
    };
    let mut lines = vec![
        format!(
            "## {}: {} ({})\n",
            text(tables::title(results)),
            tables::verdict(results).1,
            results.source
        ),
        row(&tables::trial_header(results)),
        "|---|---|---|---|--:|--:|--:|--:|".into(),
    ];
    lines.extend(trials.iter().take(MOST_ROWS).map(|trial| row(&tables::trial_row(trial))));
    if trials.len() > MOST_ROWS {
        lines.push(format!("\n{} more trials are in report.html.", trials.len() - MOST_ROWS));
    }
    lines.push("\nA correct node's mean, net of sleep power. Priced: its counts times the paper's costs.\n".into());
    let remarks = trials.iter().flat_map(|trial| {
        trial
            .failures
            .iter()
            .chain(&trial.warnings)
            .map(|remark| format!("- {}: {}", text(&trial.id), text(remark)))
    });
    lines.extend(remarks.take(MOST_ROWS));
    lines.join("\n") + "\n"
}

/// Escapes whatever Markdown, HTML or a forge would act on.
pub fn text(plain: &str) -> String {
    let escaped = plain.chars().map(|c| match c {
        '<' | '>' | '&' | '@' | '#' | ':' => format!("&#{};", c as u32),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '$' | '!' => format!("\\{c}"),
        c if c.is_control() => " ".into(),
        c => c.into(),
    });
    escaped.collect()
}
