use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Absolute limits on one energy figure. A lower limit keeps a dead board from passing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Budget {
    pub min_mj: Option<f64>,
    pub max_mj: Option<f64>,
}

impl Budget {
    pub fn can_pass_and_fail(self) -> bool {
        let limits: Vec<f64> = [self.min_mj, self.max_mj].into_iter().flatten().collect();
        !limits.is_empty() && limits.iter().all(|mj| mj.is_finite()) && limits.is_sorted()
    }

    /// How a figure breaks the budget, if it does.
    pub fn breach(self, energy_mj: f64) -> Option<String> {
        let above = self.max_mj.filter(|&max| energy_mj > max).map(|max| ("above", max));
        let below = self.min_mj.filter(|&min| energy_mj < min).map(|min| ("below", min));
        let (side, limit) = above.or(below)?;
        Some(format!("{energy_mj:.4} mJ is {side} its budget of {limit} mJ"))
    }
}
