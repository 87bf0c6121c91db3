//! The ratio between two sets of trials.

use eesmr_experiment::plot::{Quantity, Who};

use crate::breakdown::Breakdown;
use crate::select::{Pair, Selection};
use crate::text::number;

/// Two sets of trials, compared at each value of a setting that both have.
pub(crate) struct Contrast<'a> {
    pub ratios: Pair<Vec<f64>>,
    pub settings: Vec<f64>,
    /// The two at the largest value.
    last: [Selection<'a>; 2],
    pub last_ratio: Pair<f64>,
}

impl<'a> Contrast<'a> {
    pub fn new(
        over: &Selection<'a>,
        under: &Selection<'a>,
        key: &str,
        quantity: Quantity,
    ) -> Option<Self> {
        let twin = |one: Selection<'a>| Some([one.clone(), under.at(key, one.setting(key))?]);
        let pairs: Vec<_> = over.along(key).into_iter().filter_map(twin).collect();
        let ratio = |[over, under]: &[Selection<'a>; 2]| {
            Some(over.both(quantity)?.over(under.both(quantity)?))
        };
        Some(Self {
            ratios: Pair::list(pairs.iter().map(ratio))?,
            settings: pairs.iter().map(|pair| pair[0].setting(key)).collect(),
            last: pairs.last()?.clone(),
            last_ratio: ratio(pairs.last()?)?,
        })
    }

    /// For a contrast along f.
    pub fn scope(&self) -> String {
        let [n, f, k] = ["nodes", "faults", "k"].map(|key| self.last[0].setting(key));
        let listed =
            |values: &[f64]| values.iter().map(|&it| number(it)).collect::<Vec<_>>().join(", ");
        format!(
            "At n = {n} and f = {}, the priced ratio is {}, and the {} one {}. Single figures are for f = {f} and k = {k}.",
            self.settings.iter().map(f64::to_string).collect::<Vec<_>>().join(", "),
            listed(&self.ratios.priced),
            self.last[0].run.results.source,
            listed(&self.ratios.measured),
        )
    }

    pub fn breakdowns(&self, labels: [&str; 2], who: Who) -> Option<[Breakdown; 2]> {
        Some([
            Breakdown::new(labels[0], &self.last[0], who)?,
            Breakdown::new(labels[1], &self.last[1], who)?,
        ])
    }

    /// What the ratio would be by the narrower measure of a view change.
    pub fn phase_only(&self) -> Option<String> {
        let [over, under] =
            self.last.each_ref().map(|it| it.both(Quantity::ViewChange(Who::Leader)));
        let Pair { priced, measured } = over?.over(under?).map(number);
        Some(format!(
            "Counting only from the leader's blame until the last messages have flooded, the two ratios are {priced} and {measured}."
        ))
    }

    /// How many Δ the fault added, in each of the two.
    pub fn added_deltas(&self) -> Option<[String; 2]> {
        let deltas = |selection: &Selection<'_>| {
            let trial = selection.first();
            Some(number(trial.attack_cost.as_ref()?.extra_s / trial.delta_s?))
        };
        Some([deltas(&self.last[0])?, deltas(&self.last[1])?])
    }
}
