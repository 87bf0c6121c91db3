//! One run against the nights before it.

use crate::compare::scatter;
use crate::judgement::{self, Test};
use crate::statistics::Variance;
use crate::{Figure, Group, Judgement, Night, Outcome, Refusal, Settings, Snapshot};

/// The nights whose mean a night is tested against.
const RECENT: usize = 20;
/// The nights from whose steps the scatter is measured.
const REMEMBERED: usize = 100;
/// With fewer steps than this the scatter is assumed, and a night that stands out still counts.
const LEAST_STEPS: usize = 9;
/// Creep is the mean of this many latest nights against that of as many first ones of the level.
const CREEP: usize = 8;

/// Judges a run against the earlier nights, oldest first.
pub fn judge_night(
    nights: &[Night],
    new: &Snapshot,
    settings: &Settings,
) -> Result<Judgement, Refusal> {
    let levels = levels(nights);
    let Some((level, last)) = levels.last().and_then(|level| Some((level, *level.last()?))) else {
        let notes = vec!["this is the first night, so there is nothing to compare with".into()];
        return Ok(Judgement::new(new, &[], judgement::problems(new, new), notes, settings));
    };
    let mut notes = Vec::from_iter(last.check_comparable(new, settings)?);
    let other_compiler = last.compiler != new.compiler;
    if other_compiler {
        notes.push(format!("the compiler changed from {} to {}", last.compiler, new.compiler));
    }

    let mut tests = Vec::new();
    let mut assumed = false;
    for (group, name) in
        new.groups.iter().flat_map(|group| group.names().map(move |name| (group, name)))
    {
        let (mut history, tonight) = (series(level, group, name), group.mean(name));
        let (Some(base), Some(new)) = (Figure::mean(last_of(&history, RECENT)), tonight) else {
            continue;
        };
        let measured = measured_variance(&levels, group, name, settings);
        assumed |= measured.is_none();
        let night = measured.unwrap_or_else(|| {
            let within = last.group(&group.params).map(|old| scatter(old, group, name) * 0.5);
            Variance::known(settings.noise) + within.unwrap_or_default()
        });
        let variance = night * (1.0 + 1.0 / history.len().min(RECENT) as f64);
        tests.push(Test {
            group,
            name,
            base,
            new,
            variance,
            other_compiler,
            rise: Outcome::Regressed,
        });

        history.push(new);
        let ends = Figure::mean(&history[..CREEP.min(history.len())])
            .zip(Figure::mean(last_of(&history, CREEP)));
        if let Some((base, new)) = ends.filter(|_| history.len() >= 2 * CREEP) {
            let variance = night * (2.0 / CREEP as f64);
            tests.push(Test {
                group,
                name,
                base,
                new,
                variance,
                other_compiler,
                rise: Outcome::Crept,
            });
        }
    }
    if assumed {
        notes.push(format!(
            "until {} nights are stored, {}% from night to night is assumed",
            LEAST_STEPS + 1,
            100.0 * settings.noise
        ));
    }
    let mut judgement =
        Judgement::new(new, &tests, judgement::problems(last, new), notes, settings);
    // The test for creep follows that for a step, and is worth showing only if it alone fails.
    judgement.changes.dedup_by(|creep, step| {
        let same = (&creep.trial, &creep.operation) == (&step.trial, &step.operation);
        if same && creep.outcome.fails() && !step.outcome.fails() {
            std::mem::swap(creep, step);
        }
        same
    });
    Ok(judgement)
}

/// The nights that count, cut at each accepted one. A night that stood out is left out, or a
/// regression would soon become the normal.
fn levels(nights: &[Night]) -> Vec<Vec<&Snapshot>> {
    let mut levels: Vec<Vec<&Snapshot>> = Vec::new();
    for (index, night) in nights.iter().enumerate() {
        let Judgement { problems, changes, .. } = &night.judgement;
        let stood_out = |outcome| changes.iter().any(|change| change.outcome == outcome);
        let regressed = index > LEAST_STEPS && stood_out(Outcome::Regressed);
        let counts = problems.is_empty() && !regressed && !stood_out(Outcome::ImplausibleDrop);
        match levels.last_mut() {
            Some(level) if night.accepted.is_none() => {
                level.extend(counts.then_some(&night.snapshot))
            }
            _ if counts || night.accepted.is_some() => levels.push(vec![&night.snapshot]),
            _ => {}
        }
    }
    levels
}

fn series(level: &[&Snapshot], group: &Group, name: &str) -> Vec<Figure> {
    level.iter().filter_map(|night| night.group(&group.params)?.mean(name)).collect()
}

fn last_of<T>(values: &[T], count: usize) -> &[T] {
    &values[values.len().saturating_sub(count)..]
}

/// One night's variance, from the steps between neighbouring nights, which creep hardly inflates.
fn measured_variance(
    levels: &[Vec<&Snapshot>],
    group: &Group,
    name: &str,
    settings: &Settings,
) -> Option<Variance> {
    let squares = |level: &Vec<&Snapshot>| {
        let series = series(last_of(level, REMEMBERED), group, name);
        series
            .windows(2)
            .map(|pair| (pair[1].energy_mj / pair[0].energy_mj).ln().powi(2))
            .collect::<Vec<_>>()
    };
    let squares: Vec<f64> = levels.iter().flat_map(squares).collect();
    let squares =
        Some(last_of(&squares, REMEMBERED)).filter(|squares| squares.len() >= LEAST_STEPS)?;
    let steps = squares.len() as f64;
    let value = squares.iter().sum::<f64>() / steps / 2.0;
    // Neighbouring steps share a night, so each is worth two thirds of a degree of freedom.
    let measured = Variance::estimated(value, steps * 2.0 / 3.0);
    Some(if value.sqrt() < settings.noise { Variance::known(settings.noise) } else { measured })
}
