//! Picks trials out of a run.

use eesmr_experiment::plot::{Quantity, shown};
use eesmr_figures::{Side, estimate};
use eesmr_results::{Status, Trial};

use crate::Run;

/// Passed trials of one run; never none.
#[derive(Clone)]
pub(crate) struct Selection<'a> {
    pub run: &'a Run,
    pub trials: Vec<&'a Trial>,
}

/// A value as measured, and as priced.
#[derive(Clone, Copy)]
pub(crate) struct Pair<T> {
    pub measured: T,
    pub priced: T,
}

impl<T> Pair<T> {
    pub fn map<U>(self, change: impl Fn(T) -> U) -> Pair<U> {
        Pair { measured: change(self.measured), priced: change(self.priced) }
    }
}

impl Pair<f64> {
    pub fn over(self, other: Self) -> Self {
        Self { measured: self.measured / other.measured, priced: self.priced / other.priced }
    }

    pub fn list(pairs: impl Iterator<Item = Option<Self>>) -> Option<Pair<Vec<f64>>> {
        let (measured, priced) =
            pairs.map(|it| Some((it?.measured, it?.priced))).collect::<Option<_>>()?;
        Some(Pair { measured, priced })
    }
}

impl<'a> Selection<'a> {
    pub fn of(runs: &'a [Run], experiment: &str) -> Option<Self> {
        let run = runs.iter().find(|run| run.experiment.name == experiment)?;
        Self { run, trials: run.results.trials.iter().collect() }
            .such_that(|it| it.status == Status::Passed)
    }

    pub fn such_that(&self, holds: impl Fn(&Trial) -> bool) -> Option<Self> {
        let trials: Vec<_> = self.trials.iter().copied().filter(|trial| holds(trial)).collect();
        (!trials.is_empty()).then_some(Self { run: self.run, trials })
    }

    pub fn with(&self, key: &str, value: &str) -> Option<Self> {
        self.such_that(|trial| trial.params.get(key).is_some_and(|own| shown(own) == value))
    }

    pub fn at(&self, key: &str, value: f64) -> Option<Self> {
        self.with(key, &value.to_string())
    }

    /// The trials at each value of a numeric setting, from the least up.
    pub fn along(&self, key: &str) -> Vec<Self> {
        let mut values: Vec<f64> =
            self.trials.iter().filter_map(|it| it.params.get(key)?.as_f64()).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.into_iter().filter_map(|value| self.at(key, value)).collect()
    }

    pub fn first(&self) -> &'a Trial {
        self.trials[0]
    }

    pub fn setting(&self, key: &str) -> f64 {
        self.first().params.get(key).and_then(|value| value.as_f64()).unwrap_or(f64::NAN)
    }

    /// The first trial and its repeats. So a setting that a user adds to the sweep counts at its
    /// first value, and unlike trials are never averaged.
    pub fn repeats(&self) -> Vec<&'a Trial> {
        let settings = |trial: &'a Trial| trial.params.iter().filter(|(key, _)| *key != "seed");
        self.trials.iter().copied().filter(|it| settings(it).eq(settings(self.first()))).collect()
    }

    pub fn measured(&self, quantity: Quantity) -> Option<f64> {
        Some(estimate(quantity, Side::Measured, &self.repeats(), &self.run.results.trials)?.value)
    }

    pub fn priced(&self, quantity: Quantity) -> Option<f64> {
        Some(
            estimate(
                quantity,
                Side::Priced(&self.run.costs),
                &self.repeats(),
                &self.run.results.trials,
            )?
            .value,
        )
    }

    pub fn both(&self, quantity: Quantity) -> Option<Pair<f64>> {
        Some(Pair { measured: self.measured(quantity)?, priced: self.priced(quantity)? })
    }
}
