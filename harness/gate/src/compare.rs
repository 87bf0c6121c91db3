//! One run against another.

use crate::judgement::Test;
use crate::statistics::{Estimate, Variance};
use crate::{Figure, Group, Judgement, Outcome, Refusal, Settings, Snapshot};

/// With one seed, the count of a processor's operation rises by less than this share by chance.
const MOST_CHANCE_COUNT: f64 = 0.25;

/// Tests every figure of `base` against the trials of `new` with the same parameters.
pub fn compare(base: &Snapshot, new: &Snapshot, settings: &Settings) -> Result<Judgement, Refusal> {
    let mut notes = Vec::from_iter(base.check_comparable(new, settings)?);
    if base.is_empty() {
        return Err(Refusal::EmptyBase);
    }
    let other_compiler = base.compiler != new.compiler;
    notes.extend(base.compiler_note(new));

    let mut tests = Vec::new();
    let mut unrepeated = false;
    for group in &new.groups {
        let Some(old) = base.group(&group.params).filter(|old| !old.trials.is_empty()) else {
            notes.push(format!("{} has no passed trial in the base to compare with", group.name));
            continue;
        };
        unrepeated |= old.trials.len() == 1 && group.trials.len() == 1;
        let added = group.names().filter(|name| old.each(name).is_empty());
        notes.extend(added.map(|name| format!("{}: {name} is new", group.name)));
        tests.extend(old.names().filter_map(|name| {
            let variance = scatter(old, group, name, settings);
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
    Ok(Judgement::new((base, new), &tests, notes, settings))
}

/// The variance of the difference of the two means.
///
/// Pairing trials by their seeds takes out what the seed decides, and on an interleaved run the
/// rack's slow drift too. It halves the degrees of freedom, though, so a regression whose size
/// varies with the seed shows better unpaired.
pub(crate) fn scatter(old: &Group, new: &Group, name: &str, settings: &Settings) -> Variance {
    let sides = [old.each(name), new.each(name)];
    let logarithms = |figures: &Vec<Figure>| figures.iter().map(|it| it.energy_mj.ln()).collect();
    let [before, after]: [Vec<f64>; 2] = sides.each_ref().map(logarithms);
    let is_paired = old.has_seeds_of(new) && [before.len(), after.len()] == [old.trials.len(); 2];
    let paired = Estimate::paired(&before, &after).filter(|_| is_paired);
    let estimates = Vec::from_iter(paired.into_iter().chain(Estimate::pooled(&before, &after)));
    let does_more = match (&sides[0][..], &sides[1][..]) {
        ([old], [new]) => !new.on_radio && new.count > (1.0 + MOST_CHANCE_COUNT) * old.count,
        _ => false,
    };
    let spans =
        sides.iter().flatten().filter(|_| estimates.is_empty() && !(is_paired && does_more));
    let stated = 2.0 * settings.noise.powi(2) + spans.map(|it| it.error.powi(2)).sum::<f64>();
    Variance { stated, estimates }
}
