//! Where a node's energy went, by operation.

use eesmr_experiment::plot::Who;
use eesmr_figures::nodes_of;
use eesmr_results::Node;

use crate::select::{Pair, Selection};
use crate::text::{number, table};

const OPERATIONS: [&str; 4] = ["sign", "verify", "radio_tx", "radio_rx"];
const WORDS: [&str; 5] = ["signing", "verifying", "sending", "listening", "the rest"];

/// A node's whole trial, over the blocks that it committed.
pub(crate) struct Breakdown {
    label: String,
    source: String,
    /// Net mJ in each of the operations, and in all the rest.
    parts_mj: Pair<[f64; 5]>,
    /// Signatures, verifications, and fragments sent and received.
    counts: [f64; 4],
    listening_s: f64,
    /// The board time, and the same in Δ.
    pub block_s: f64,
    pub deltas: f64,
}

impl Breakdown {
    /// Of the first metered node that `who` stands for. `label` is Markdown.
    pub fn new(label: impl Into<String>, selection: &Selection<'_>, who: Who) -> Option<Self> {
        let trial = selection.first();
        let node: &Node = nodes_of(trial, who).find(|node| node.mj_per_block.is_some())?;
        let (priced, blocks) = (node.priced.as_ref()?, node.committed.len() as f64);
        let with_rest = |parts: [f64; 4], all_mj: f64| {
            let [sign, verify, send, listen] = parts.map(|mj| mj / blocks);
            let rest = all_mj - sign - verify - send - listen;
            [sign, verify, send, listen, if rest.abs() < 1e-6 { 0.0 } else { rest }]
        };
        let net = |name| node.operations.get(name).and_then(|it| it.net_mj).unwrap_or(0.0);
        let price = |name| priced.parts_mj.get(name).copied().unwrap_or(0.0);
        let count = |name| node.counts.get(name).map_or(0.0, |&count| count as f64 / blocks);
        Some(Self {
            label: label.into(),
            source: selection.run.results.source.to_string(),
            parts_mj: Pair {
                measured: with_rest(OPERATIONS.map(net), node.mj_per_block?),
                priced: with_rest(OPERATIONS.map(price), priced.mj_per_block?),
            },
            counts: ["sign", "verify", "fragments_sent", "fragments_received"].map(count),
            listening_s: node.operations.get("radio_rx")?.duration_s / blocks,
            block_s: trial.duration_s / blocks,
            deltas: trial.duration_s / blocks / trial.delta_s?,
        })
    }

    /// The percentage of the measured energy that is the radio listening.
    pub fn listening_percent(&self) -> String {
        format!(
            "{:.2}",
            100.0 * self.parts_mj.measured[3] / self.parts_mj.measured.iter().sum::<f64>()
        )
    }

    /// Says which operations make up the difference between two, on each side.
    pub fn difference(&self, other: &Self) -> String {
        let side = |own: &[f64; 5], others: &[f64; 5]| {
            let mut parts: Vec<(f64, &str)> =
                own.iter().zip(others).map(|(a, b)| a - b).zip(WORDS).collect();
            let all_mj: f64 = parts.iter().map(|part| part.0).sum();
            parts.retain(|part| part.0.abs() >= 0.02 * all_mj.abs());
            parts.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
            let shares: Vec<String> = parts
                .iter()
                .map(|(mj, word)| {
                    format!("{word} {}{}", if *mj < 0.0 { "" } else { "+" }, number(*mj))
                })
                .collect();
            let direction = if all_mj < 0.0 { "less" } else { "more" };
            format!("{} mJ {direction} ({})", number(all_mj.abs()), shares.join(", "))
        };
        format!(
            "Priced, *{}* spends {} than *{}*; {}, {}.",
            self.label,
            side(&self.parts_mj.priced, &other.parts_mj.priced),
            other.label,
            self.source,
            side(&self.parts_mj.measured, &other.parts_mj.measured),
        )
    }

    pub fn table(all: &[&Self]) -> String {
        let rows = all.iter().flat_map(|it| {
            let row = |source: &str, parts: &[f64; 5], amounts: [String; 4]| {
                let cells = parts.iter().zip(amounts.into_iter().chain([String::new()]));
                let cells = cells.map(|(&mj, amount)| format!("{}{amount}", number(mj)));
                let labels = [it.label.clone(), source.into()];
                labels.into_iter().chain(cells).chain([number(parts.iter().sum())]).collect()
            };
            let counts = it.counts.map(|count| format!(" ({}×)", (count * 10.0).round() / 10.0));
            let times = [
                String::new(),
                String::new(),
                String::new(),
                format!(" ({} s)", number(it.listening_s)),
            ];
            [
                row("priced", &it.parts_mj.priced, counts),
                row(&it.source, &it.parts_mj.measured, times),
            ]
        });
        table(&["Net mJ per block", "", "Sign", "Verify", "Send", "Listen", "Rest", "All"], 2, rows)
    }
}
