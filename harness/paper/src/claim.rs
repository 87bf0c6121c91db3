//! A claim of the paper, and the rules that say whether it holds.

use eesmr_results::spreadsheet_text;

use crate::select::Pair;
use crate::text::number;

/// A number holds if it is within this factor of the paper's.
pub(crate) const TOLERANCE: f64 = 1.25;
/// A line is straight if it explains this share of the variance.
pub(crate) const STRAIGHT: f64 = 0.99;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Holds,
    /// The same side costs more, but by another factor.
    InDirection,
    Fails,
    /// A bound that no trial came near enough to test.
    NotExceeded,
    /// The cost table takes this figure from the paper, so it tests nothing.
    Input,
    NotApplicable,
    NotRun,
}

impl Verdict {
    pub fn of(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }

    pub fn near(found: f64, claimed: f64) -> Self {
        Self::of((1.0 / TOLERANCE..=TOLERANCE).contains(&(found / claimed)))
    }

    pub fn or_direction(self, same_direction: bool) -> Self {
        if self == Self::Fails && same_direction { Self::InDirection } else { self }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Holds => "yes",
            Self::InDirection => "in direction",
            Self::Fails => "no",
            Self::NotExceeded => "not exceeded",
            Self::Input => "an input",
            Self::NotApplicable => "-",
            Self::NotRun => "not run",
        }
    }
}

/// What we found, on one side.
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    pub value: String,
    pub verdict: Verdict,
}

impl Reading {
    pub fn new(value: String, verdict: Verdict) -> Self {
        Self { value, verdict }
    }

    pub fn none(verdict: Verdict) -> Self {
        Self::new("-".into(), verdict)
    }

    /// For a claim that one thing costs `claimed` times another.
    pub fn ratio(found: f64, claimed: f64) -> Self {
        Self::new(
            format!("{}×", number(found)),
            Verdict::near(found, claimed).or_direction(found > 1.0),
        )
    }
}

/// Some claims that one explanation covers.
pub(crate) struct Finding {
    pub title: &'static str,
    /// What each is about, and what the paper says.
    pub claims: &'static [(&'static str, &'static str)],
    /// `None` if the runs lack the trials.
    pub evidence: Option<Evidence>,
}

pub(crate) struct Evidence {
    /// One for each claim.
    pub readings: Vec<Pair<Reading>>,
    /// Markdown paragraphs and tables.
    pub explanation: Vec<String>,
}

impl Finding {
    /// The claim, the paper's value, then ours and its verdict, priced and measured.
    pub fn rows(&self) -> impl Iterator<Item = [String; 6]> {
        self.claims.iter().enumerate().map(|(index, (what, paper))| {
            let missing = Reading::none(Verdict::NotRun);
            let found = self.evidence.as_ref().and_then(|evidence| evidence.readings.get(index));
            let (priced, measured) =
                found.map_or((&missing, &missing), |it| (&it.priced, &it.measured));
            [
                what,
                paper,
                &*priced.value,
                priced.verdict.word(),
                &measured.value,
                measured.verdict.word(),
            ]
            .map(|cell: &str| cell.to_owned())
        })
    }
}

pub(crate) fn write_csv(
    findings: &[Finding],
    source: &str,
    out: &mut dyn std::io::Write,
) -> csv::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    table.write_record([
        "claim",
        "paper",
        "priced",
        "priced_holds",
        source,
        &format!("{source}_holds"),
    ])?;
    for row in findings.iter().flat_map(Finding::rows) {
        table.write_record(row.map(|cell| {
            if cell == "-" { String::new() } else { spreadsheet_text(&cell).into_owned() }
        }))?;
    }
    Ok(table.flush()?)
}

/// The slope of the least-squares line, and whether the points lie on it. Two points always would.
pub(crate) fn line(xs: &[f64], ys: &[f64], unit: &str) -> Reading {
    if xs.len() < 3 {
        return Reading::none(Verdict::NotRun);
    }
    let covariance = |a: &[f64], b: &[f64]| {
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        a.iter().zip(b).map(|(x, y)| (x - mean(a)) * (y - mean(b))).sum::<f64>()
    };
    let slope = covariance(xs, ys) / covariance(xs, xs);
    let explained = slope * covariance(xs, ys) / covariance(ys, ys);
    let value = format!("{} {unit}, R² = {explained:.4}", number(slope));
    Reading::new(value, Verdict::of(explained >= STRAIGHT && slope > 0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_holds_only_near_the_papers() {
        let verdicts = [2.4, 3.5, 4.0, 1.1, 0.9, f64::NAN]
            .map(|found| Reading::ratio(found, 2.85).verdict.word());
        assert_eq!(verdicts, ["yes", "yes", "in direction", "in direction", "no", "no"]);
    }

    #[test]
    fn only_a_rising_straight_line_is_linear() {
        let xs = [1.0, 2.0, 4.0];
        assert_eq!(line(&xs, &[5.0, 7.0, 11.0], "mJ").value, "2.00 mJ, R² = 1.0000");
        let verdicts = [[5.0, 7.0, 11.0], [1.0, 4.0, 16.0], [9.0, 8.0, 6.0], [3.0; 3]]
            .map(|ys| line(&xs, &ys, "").verdict.word());
        assert_eq!(verdicts, ["yes", "no", "no", "no"]);
    }
}
