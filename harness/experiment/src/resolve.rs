//! From the settings of one variant to its trial.

use eesmr_consensus::{Config, ConfigError, Leaders, Options};
use eesmr_link::Tuning;
use eesmr_results::Params;
use eesmr_yaml::{Bytes, Diagnostic, Place};
use serde_json::{Value, json};

use crate::expand::Variant;
use crate::file::{File, LinkName, ProtocolName, SchemeName};
use crate::network::{self, Network};
use crate::{Trial, roles, timing};

const MAX_BLOCKS: u32 = 100_000;
/// Keys that say how to run or judge a trial, and not what it is.
const NOT_PARAMETERS: [&str; 3] = ["repeat", "budgets", "timeout"];

pub(crate) fn key(name: &str) -> Place {
    Place::root().key(name)
}

/// The key most likely at fault when something does not fit in memory.
pub(crate) fn size_key(file: &File) -> &'static str {
    if file.block_bytes.is_some_and(|bytes| bytes.0 > 256.0) { "block_bytes" } else { "nodes" }
}

/// The trial, and how often to repeat it.
pub(crate) fn trial(variant: &Variant<'_>) -> Result<(Trial, u32), Diagnostic> {
    let file = variant.settings()?;
    let network = network::resolve(variant, &file)?;
    let roles = roles::resolve(variant, file.roles.as_deref().unwrap_or_default(), &network)?;
    let scheme = file.signature.map(|name| name.0).unwrap_or_default();
    let seed = file.seed.unwrap_or(1);
    let mut consensus = Config {
        protocol: file.protocol.map(|name| name.0).unwrap_or_default(),
        instance: 0,
        nodes: network.nodes,
        faults: network.faults,
        delta_us: 1,
        signature_bytes: scheme.signature_len() as u16,
        block_bytes: block_bytes(variant, file.block_bytes)?,
        blocks: count(variant, "blocks", file.blocks.unwrap_or(3), MAX_BLOCKS)?,
        options: options(&file, seed),
    };
    let refuse = |error| consensus_error(variant, &file, error);
    consensus.validate().map_err(refuse)?;
    let timing = timing::derive(variant, &file, &network, &consensus.sizing(), scheme)?;
    consensus.delta_us = timing.plan.delta_us;
    consensus.validate().map_err(refuse)?;

    let budgets = file.budgets.clone().unwrap_or_default();
    if let Some((name, _)) = budgets.iter().find(|(_, budget)| !budget.can_pass_and_fail()) {
        let fix = "give `min_mj`, `max_mj` or both, the first no larger than the second";
        return Err(variant.error(key("budgets").key(name), "this budget is empty".into(), fix));
    }
    let trial = Trial {
        id: variant.case.iter().chain(&variant.swept).cloned().collect::<Vec<_>>().join(" "),
        params: params(variant, &file, &network, &consensus, SchemeName(scheme)),
        repeat: 0,
        seed,
        consensus,
        schedule: timing.plan.schedule,
        stop_mode: file.stop_mode.unwrap_or(file.link.is_some_and(|link| link.0 == Tuning::TUNED)),
        scheme,
        topology: network.topology,
        roles,
        commands: file.commands.unwrap_or(0),
        loss: timing.loss,
        timeout: timing.timeout,
        budgets,
        warnings: timing.warnings,
    };
    for node in 0..trial.nodes() {
        let fits = trial.setup(node, 0).check();
        fits.map_err(|error| variant.advice(key(size_key(&file)), &error.to_string()))?;
    }
    Ok((trial, count(variant, "repeat", file.repeat.unwrap_or(1), crate::MAX_TRIALS as u32)?))
}

fn count(variant: &Variant<'_>, name: &str, value: u32, most: u32) -> Result<u32, Diagnostic> {
    if (1..=most).contains(&value) {
        return Ok(value);
    }
    Err(variant.error(
        key(name),
        format!("`{name}` is {value}"),
        format!("use 1 to the limit of {most}"),
    ))
}

fn block_bytes(variant: &Variant<'_>, typed: Option<Bytes>) -> Result<u16, Diagnostic> {
    let Bytes(bytes) = typed.unwrap_or(Bytes(16.0));
    if f64::from(bytes as u16) == bytes {
        return Ok(bytes as u16);
    }
    let fix = "use a whole number of bytes, a few kB at most, as the board has 96 KiB of RAM";
    Err(variant.error(key("block_bytes"), format!("a block cannot hold {bytes} bytes"), fix))
}

fn options(file: &File, seed: u64) -> Options {
    let usual = Options::default();
    let shuffled = file.leaders.is_some_and(|order| order.0);
    Options {
        pipeline: file.pipeline.unwrap_or(usual.pipeline),
        leaders: if shuffled { Leaders::Random { seed } } else { Leaders::RoundRobin },
        quit_on_equivocation: file.quit_on_equivocation.unwrap_or(usual.quit_on_equivocation),
        locked_status: file.locked_status.unwrap_or(usual.locked_status),
        partial_verification: file.partial_verification.unwrap_or(usual.partial_verification),
        checkpoint_rounds: file.checkpoint_rounds.unwrap_or(usual.checkpoint_rounds),
        early_commands: file.early_commands.unwrap_or(usual.early_commands),
        trusted_view_change: file.trusted_view_change.unwrap_or(usual.trusted_view_change),
        vote_forwarding: file.vote_forwarding.map_or(usual.vote_forwarding, |name| name.0),
        clients: file.commands.is_some_and(|commands| commands > 0),
    }
}

fn consensus_error(variant: &Variant<'_>, file: &File, error: ConfigError) -> Diagnostic {
    let name = match error {
        ConfigError::Delta => "delta",
        // Such a message names the option first, in backticks.
        ConfigError::Option(message) => message.split('`').nth(1).unwrap_or("protocol"),
        _ => size_key(file),
    };
    variant.advice(key(name), &error.to_string())
}

/// The main settings, given or not, and any other that the file gives. So a key that a later
/// version adds leaves the parameters of older files as they were.
fn params(
    variant: &Variant<'_>,
    file: &File,
    network: &Network,
    consensus: &Config,
    signature: SchemeName,
) -> Params {
    let main = json!({
        "case": variant.case,
        "protocol": ProtocolName(consensus.protocol),
        "nodes": network.nodes,
        "faults": network.faults,
        "k": network.ring_width,
        "signature": signature,
        "link": file.link.unwrap_or(LinkName(Tuning::PAPER)),
        "block_bytes": consensus.block_bytes,
        "blocks": consensus.blocks,
        "roles": file.roles.as_deref().unwrap_or_default(),
        "seed": file.seed.unwrap_or(1),
    });
    let entries = |value| match without_nulls(value) {
        Value::Object(entries) => entries,
        _ => Default::default(),
    };
    let all = entries(json!(file)).into_iter().chain(entries(main));
    all.filter(|(key, _)| !NOT_PARAMETERS.contains(&key.as_str())).collect()
}

fn without_nulls(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        Value::Object(entries) => entries
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| (key, without_nulls(value)))
            .collect(),
        other => other,
    }
}
