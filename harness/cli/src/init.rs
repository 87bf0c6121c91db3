//! `eesmr init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use eesmr_rack::RackSpec;
use eesmr_results::file;

use crate::exit::Exit;

const EXPERIMENT: &str = include_str!("../../../experiments/quickstart.yaml");

/// Writes a starter experiment and rack, with JSON Schemas for an editor's completion.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  eesmr init lab && eesmr run lab/experiment.yaml --rack lab/rack.yaml"
)]
pub struct Args {
    /// The folder to write them in.
    #[arg(default_value = ".")]
    dir: PathBuf,
}

pub fn run(args: &Args, out: &mut dyn Write) -> Result<Exit> {
    let starters = [
        ("experiment", EXPERIMENT, eesmr_experiment::schema()),
        ("rack", RackSpec::DEFAULT_FILE, eesmr_rack::schema()),
    ];
    let path = |name: &str| args.dir.join(format!("{name}.yaml"));
    if let Some(taken) = starters.iter().map(|starter| path(starter.0)).find(|path| path.exists()) {
        bail!("{} exists already. Choose another folder, or remove it", taken.display());
    }
    for (name, text, schema) in starters {
        let schema_name = format!(".eesmr/{name}.schema.json");
        file::write_json(&args.dir.join(&schema_name), &schema)?;
        let text = format!("# yaml-language-server: $schema={schema_name}\n{text}");
        file::write(&path(name), text.as_bytes())?;
        writeln!(out, "Wrote {}", path(name).display())?;
    }
    let [experiment, rack] = ["experiment", "rack"].map(|name| shell_word(&path(name)));
    writeln!(out, "Next: eesmr run {experiment} --rack {rack}")?;
    Ok(Exit::Passed)
}

/// So that the command can be pasted.
fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
