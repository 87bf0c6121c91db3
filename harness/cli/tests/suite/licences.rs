//! The default build can be shipped under the project's own licence.

use std::process::Command;

use spdx::{Expression, ParseMode};

use crate::support::{finish, repository};

/// MPL-2.0, which is serialport's, binds only its own files.
const ALLOWED: &[&str] = &[
    "MIT",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "0BSD",
    "ISC",
    "Zlib",
    "Unicode-3.0",
    "MPL-2.0",
];

fn disallowed(folder: &str, arguments: &str) -> Vec<String> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(repository().join(folder));
    cargo.args(["tree", "--locked", "--edges=normal", "--prefix=none", "--format={p}|{l}|"]);
    let crates = finish(cargo.args(arguments.split(' '))).exits(0).stdout;
    let is_disallowed = |line: &&str| {
        let licence = Expression::parse_mode(line.split('|').nth(1).unwrap(), ParseMode::LAX);
        !licence.is_ok_and(|licence| {
            licence.evaluate(|it| it.license.id().is_some_and(|id| ALLOWED.contains(&id.name)))
        })
    };
    crates.lines().filter(is_disallowed).map(String::from).collect()
}

#[test]
fn the_harness_and_the_firmware_link_only_permissive_crates() {
    assert_eq!(disallowed(".", "-p eesmr-harness"), [""; 0]);
    assert_eq!(disallowed("firmware", "-p eesmr-nucleo --target thumbv7em-none-eabi"), [""; 0]);
}
