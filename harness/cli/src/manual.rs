//! `eesmr manual`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap_complete::Shell;
use eesmr_results::file;

use crate::exit::Exit;

/// Writes man pages, shell completions and JSON Schemas, laid out as under /usr/share.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  eesmr manual ~/.local/share")]
pub struct Args {
    /// The folder to write them under.
    dir: PathBuf,
}

pub fn run(args: &Args, mut command: clap::Command, out: &mut dyn Write) -> Result<Exit> {
    for (shell, name) in [
        (Shell::Bash, "bash-completion/completions/eesmr"),
        (Shell::Fish, "fish/vendor_completions.d/eesmr.fish"),
        (Shell::Zsh, "zsh/vendor-completions/_eesmr"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command.clone(), "eesmr", &mut script);
        file::write(&args.dir.join(name), &script)?;
    }
    for (name, schema) in [
        ("experiment", eesmr_experiment::schema()),
        ("rack", eesmr_rack::schema()),
        ("profile", eesmr_rack::profile_schema()),
    ] {
        file::write_json(&args.dir.join(format!("eesmr/{name}.schema.json")), &schema)?;
    }
    let pages = args.dir.join("man/man1");
    command = command.disable_help_subcommand(true);
    std::fs::create_dir_all(&pages)
        .and_then(|()| clap_mangen::generate_to(command, &pages))
        .with_context(|| format!("cannot write {}", pages.display()))?;
    writeln!(out, "Wrote man pages, completions and schemas under {}", args.dir.display())?;
    Ok(Exit::Passed)
}
