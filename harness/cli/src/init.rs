//! `eesmr init`.

use std::io::Write;
use std::path::PathBuf;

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
    writeln!(out, "Next: eesmr run {}", path("experiment").display())?;
    Ok(Exit::Passed)
}
