//! One run against another.

use crate::judgement::{self, Test};
use crate::statistics::Variance;
use crate::{Figure, Group, Judgement, Outcome, Refusal, Settings, Snapshot};

/// Tests every figure of `base` against the trials of `new` with the same parameters.
pub fn compare(base: &Snapshot, new: &Snapshot, settings: &Settings) -> Result<Judgement, Refusal> {
    let mut notes = Vec::from_iter(base.check_comparable(new, settings)?);
    if base.groups.iter().all(|group| group.names().next().is_none()) {
        return Err(Refusal::EmptyBase);
    }
    let other_compiler = base.compiler != new.compiler;
    if other_compiler {
        notes.push(format!("the compiler changed from {} to {}", base.compiler, new.compiler));
    }

    let mut tests = Vec::new();
    let mut unrepeated = false;
    for group in &new.groups {
        let Some(old) = base.group(&group.params).filter(|old| !old.trials.is_empty()) else {
            notes.push(format!("{} has no passed trial in the base to compare with", group.name));
            continue;
        };
        unrepeated |= old.trials.len() == 1 || group.trials.len() == 1;
        let added = group.names().filter(|name| old.each(name).is_empty());
        notes.extend(added.map(|name| format!("{}: {name} is new", group.name)));
        tests.extend(old.names().filter_map(|name| {
            let variance = scatter(old, group, name) + Variance::known(settings.noise) * 2.0;
            let (base, new) = (old.mean(name)?, group.mean(name)?);
            Some(Test {
                group,
                name,
                base,
                new,
                variance,
                other_compiler,
                rise: Outcome::Regressed,
            })
        }));
    }
    if unrepeated {
        notes.push(format!(
            "some trials were not repeated, so their scatter is taken from their spans, with {}% \
             assumed between runs; `repeat: 5` measures it",
            100.0 * settings.noise
        ));
    }
    Ok(Judgement::new(new, &tests, judgement::problems(base, new), notes, settings))
}

/// The variance of the difference of the two means. Trials with the same seeds are paired, which
/// takes out what the seed decides, and on an interleaved run the rack's slow drift too.
pub(crate) fn scatter(old: &Group, new: &Group, name: &str) -> Variance {
    let logarithms =
        |figures: &[Figure]| figures.iter().map(|it| it.energy_mj.ln()).collect::<Vec<_>>();
    let of_one_side = |figures: &[Figure]| {
        let from_spans = || Variance::known(figures.first().map_or(0.0, |figure| figure.error));
        Variance::of_mean(&logarithms(figures)).unwrap_or_else(from_spans)
    };
    let (before, after) = (old.each(name), new.each(name));
    let seeds =
        |group: &Group| group.trials.iter().map(|it| (it.seed, it.repeat)).collect::<Vec<_>>();
    let is_paired = seeds(old) == seeds(new) && before.len() == after.len();
    let steps: Vec<f64> =
        logarithms(&before).iter().zip(logarithms(&after)).map(|(a, b)| b - a).collect();
    let paired = Variance::of_mean(&steps).filter(|_| is_paired);
    paired.unwrap_or_else(|| of_one_side(&before) + of_one_side(&after))
}
