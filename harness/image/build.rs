//! Puts the firmware's sources into the binary, so that an installed `eesmr` needs no checkout.

use std::error::Error;
use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

#[path = "src/walk.rs"]
mod walk;

fn main() -> Result<(), Box<dyn Error>> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../../firmware").canonicalize()?;
    println!("cargo::rerun-if-changed={}", root.display());
    println!("cargo::rustc-env=EESMR_FIRMWARE_FOLDER={}", root.display());
    let mut table = String::from("&[\n");
    for name in walk::source_files(&root)? {
        writeln!(table, "({name:?}, include_bytes!({:?})),", root.join(&name))?;
    }
    table.push(']');
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("sources.rs"), table)?)
}
