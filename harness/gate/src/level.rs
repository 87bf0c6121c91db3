//! What a history takes for normal: which nights count, and how much they scatter.

use crate::statistics::{Estimate, Variance};
use crate::{Figure, Group, Night, Outcome, Settings};

/// The nights whose mean a night is tested against.
pub(crate) const RECENT: usize = 20;
/// With fewer steps between nights than this, their scatter is assumed.
pub(crate) const LEAST_STEPS: usize = 9;
/// The steps from which the scatter is measured.
const REMEMBERED: usize = 100;
/// A change that lasts this many nights in a row is real.
const CONFIRMING: usize = 3;
/// A step of more standard deviations than this is a change, and no scatter.
const OUTLIER: f64 = 6.0;
/// The median square of a standard normal value.
const MEDIAN_SQUARE: f64 = 0.455;

/// The nights on which nothing was missing or dead, cut before each accepted one.
pub(crate) fn split(nights: &[Night]) -> Vec<Vec<&Night>> {
    let mut levels: Vec<Vec<&Night>> = Vec::new();
    for night in nights {
        let is_sound =
            night.judgement.problems.is_empty() && !night.judgement.has(Outcome::ImplausibleDrop);
        match levels.last_mut() {
            Some(level) if night.accepted.is_none() => level.extend(is_sound.then_some(night)),
            _ if is_sound || night.accepted.is_some() => levels.push(vec![night]),
            _ => {}
        }
    }
    levels
}

/// One figure on one night.
pub(crate) struct Sample<'a> {
    pub night: &'a Night,
    pub figure: Figure,
    /// As judged then.
    outcome: Outcome,
}

fn samples<'a>(level: &[&'a Night], group: &Group, name: &str) -> Vec<Sample<'a>> {
    let sample = |&night: &&'a Night| {
        let group = night.snapshot.group(&group.params)?;
        let mut changes = night.judgement.changes.iter();
        let change = changes.find(|change| change.operation == name && change.trial == group.name);
        let outcome = change.map_or(Outcome::Unchanged, |change| change.outcome);
        Some(Sample { night, figure: group.mean(name)?, outcome })
    };
    level.iter().filter_map(sample).collect()
}

pub(crate) fn mean(samples: &[Sample<'_>]) -> Option<Figure> {
    Figure::mean(&samples.iter().map(|sample| sample.figure).collect::<Vec<_>>())
}

pub(crate) fn last_of<T>(values: &[T], count: usize) -> &[T] {
    &values[values.len().saturating_sub(count)..]
}

/// The nights of a level that are normal for one figure.
pub(crate) struct Usual<'a> {
    pub samples: Vec<Sample<'a>>,
    /// How far chance takes one night, as a logarithm.
    chance: f64,
    threshold: f64,
}

impl<'a> Usual<'a> {
    /// A night that stood out is left out, or a regression would soon become the normal. It counts
    /// again if the scatter, as it is known by now, explains it.
    pub fn of(
        level: &[&'a Night],
        (group, name): (&Group, &str),
        chance: f64,
        threshold: f64,
    ) -> Self {
        let (mut usual, mut lower) = (Self { samples: vec![], chance, threshold }, Vec::new());
        for sample in samples(level, group, name) {
            match sample.outcome {
                Outcome::Regressed if usual.distance(sample.figure) > 1.0 => {}
                Outcome::Improved if usual.is_above(sample.figure) => lower.push(sample),
                _ => {
                    lower.clear();
                    usual.samples.push(sample);
                }
            }
            if lower.len() == CONFIRMING {
                usual.samples = std::mem::take(&mut lower);
            }
        }
        usual
    }

    pub fn is_above(&self, figure: Figure) -> bool {
        self.distance(figure) < -1.0
    }

    /// From the recent mean, in multiples of the least that stands out.
    fn distance(&self, figure: Figure) -> f64 {
        let recent = last_of(&self.samples, RECENT);
        let limit = self.chance * (1.0 + 1.0 / recent.len() as f64).sqrt();
        let step = |mean: Figure| (figure.energy_mj / mean.energy_mj).ln();
        mean(recent).map_or(0.0, step) / limit.max(self.threshold.ln_1p())
    }
}

/// One night's variance, from the steps between neighbouring nights, which creep hardly inflates.
/// Outliers and the ends of a lasting regression are left out, or one real change would blind the
/// gate for as long as it is remembered, and a small one would excuse itself.
pub(crate) fn variance(
    levels: &[Vec<&Night>],
    group: &Group,
    name: &str,
    settings: &Settings,
) -> Option<Variance> {
    let halved_squares = |level: &Vec<&Night>| {
        let samples = samples(last_of(level, REMEMBERED + 1), group, name);
        let nights: Vec<_> = samples.iter().zip(in_lasting_regression(&samples)).collect();
        let steps = nights.iter().zip(nights.iter().skip(1));
        let squares = steps.map(|((before, was_up), (after, is_up))| {
            let step = (after.figure.energy_mj / before.figure.energy_mj).ln();
            (was_up == is_up).then_some(step * step / 2.0)
        });
        squares.collect::<Vec<_>>()
    };
    let squares: Vec<Option<f64>> = levels.iter().flat_map(halved_squares).collect();
    if squares.len() < LEAST_STEPS {
        return None;
    }
    let mut squares: Vec<f64> = last_of(&squares, REMEMBERED).iter().flatten().copied().collect();
    squares.sort_by(f64::total_cmp);
    let least = Variance::stated(settings.noise);
    let typical = (squares.get(squares.len() / 2)? / MEDIAN_SQUARE).max(least.stated);
    squares.retain(|&square| square <= OUTLIER * OUTLIER * typical);

    let steps = squares.len() as f64;
    let value = squares.iter().sum::<f64>() / steps;
    // Neighbouring steps share a night, so each is worth two thirds of a degree of freedom.
    let estimates = vec![Estimate { value, degrees_of_freedom: steps * 2.0 / 3.0 }];
    Some(if value < least.stated { least } else { Variance { stated: 0.0, estimates } })
}

/// For each night, whether it is in a run of regressed ones that was confirmed, or is not over.
fn in_lasting_regression(samples: &[Sample<'_>]) -> Vec<bool> {
    let is_up = |sample: &Sample<'_>| sample.outcome == Outcome::Regressed;
    let mut flags = Vec::new();
    for run in samples.chunk_by(|one, next| is_up(one) == is_up(next)) {
        let end = flags.len() + run.len();
        flags.resize(end, is_up(&run[0]) && (run.len() >= CONFIRMING || end == samples.len()));
    }
    flags
}
