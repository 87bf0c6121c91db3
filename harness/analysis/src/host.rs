//! Figures for the host's part in a trial: the client's latency, and the hop to the control node.

use std::collections::BTreeMap;

use eesmr_costs::CostTable;
use eesmr_results::{Priced, Trial};
use eesmr_rundir::{NodeRecord, TrialRecord};

const USUAL_UPLINK: &str = "4g";

fn text<'a>(record: &'a TrialRecord, key: &str) -> Option<&'a str> {
    record.params.get(key)?.as_str()
}

/// Adds the price of a node's messages to and from the control node. The rack carries them over
/// serial, so no trace holds their cost. `None` if the table has no price for the uplink.
pub(crate) fn price_uplink(
    mut priced: Priced,
    record: &TrialRecord,
    noted: &NodeRecord,
    (costs, blocks): (&CostTable, usize),
) -> Option<Priced> {
    if noted.to_control.is_empty() && noted.from_control.is_empty() {
        return Some(priced);
    }
    let medium = costs.medium(text(record, "uplink").unwrap_or(USUAL_UPLINK)).ok()?;
    let sum = |counts: &BTreeMap<usize, u64>, each_mj: &dyn Fn(f64) -> f64| -> f64 {
        counts.iter().map(|(&bytes, &count)| count as f64 * each_mj(bytes as f64)).sum()
    };
    let sent_mj = sum(&noted.to_control, &|bytes| medium.send_mj(bytes));
    let received_mj = sum(&noted.from_control, &|bytes| medium.receive_mj(bytes));
    priced.parts_mj.extend([("uplink_tx".into(), sent_mj), ("uplink_rx".into(), received_mj)]);
    priced.total_mj += sent_mj + received_mj;
    priced.mj_per_block = (blocks > 0).then(|| priced.total_mj / blocks as f64);
    // EESMR talks to the control node only to change views.
    if text(record, "protocol") != Some("trusted-node") {
        priced.view_change_mj = priced.view_change_mj.map(|mj| mj + sent_mj + received_mj);
    }
    Some(priced)
}

pub(crate) fn add_figures(trial: &mut Trial, record: &TrialRecord) {
    if record.nodes.iter().any(|noted| !noted.from_control.is_empty()) {
        let uplink = text(record, "uplink").unwrap_or(USUAL_UPLINK);
        trial.warnings.push(format!(
            "no board has a {uplink} radio, so the hop to the trusted node is in the priced energy \
             only, and in no other energy or time"
        ));
    }
    let sent = record.params.get("commands").and_then(|count| count.as_u64()).unwrap_or(0);
    let latencies_s = &record.command_latencies_s;
    let accepted = latencies_s.len() as u64;
    if sent > 0 {
        trial.metrics.insert("commands_accepted".into(), accepted as f64);
    }
    if accepted < sent {
        trial.warnings.push(format!(
            "{accepted} of {sent} commands had f+1 matching replies by the last block; \
             raise `blocks` or `block_bytes`"
        ));
    }
    if let Some(longest_s) = latencies_s.iter().copied().reduce(f64::max) {
        let mean_s = latencies_s.iter().sum::<f64>() / accepted as f64;
        trial.metrics.insert("commit_latency_mean_s".into(), mean_s);
        trial.metrics.insert("commit_latency_max_s".into(), longest_s);
    }
}
