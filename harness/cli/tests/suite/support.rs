//! Runs the command in a scratch folder.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use eesmr_results::Results;
use tempfile::TempDir;

/// The smallest trial that tolerates a fault.
pub const SMALL: &str = "name: small\nnodes: 3\nblocks: 1\n";

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// A file or folder that an earlier version wrote.
pub fn stored(name: &str) -> PathBuf {
    repository().join("harness/cli/tests/stored").join(name)
}

/// A working directory that is removed afterwards.
pub struct Scratch(TempDir);

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        eesmr_results::file::write(&self.path(name), contents.as_ref()).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.0);
        command
    }

    /// Runs `eesmr` with these space-separated arguments.
    pub fn eesmr(&self, arguments: &str) -> Finished {
        finish(self.command(env!("CARGO_BIN_EXE_eesmr")).args(arguments.split(' ')))
    }

    /// Runs an experiment, given as text, into the folder `run`.
    pub fn run(&self, experiment: &str) -> Finished {
        self.write("experiment.yaml", experiment);
        self.eesmr("run experiment.yaml --out run")
    }

    pub fn results(&self, run: &str) -> Results {
        Results::load(&self.path(run)).unwrap()
    }

    /// Copies a folder in under `name`.
    pub fn copy(&self, from: &Path, name: &str) {
        finish(self.command("cp").arg("-r").arg(from).arg(name)).exits(0);
    }

    /// Copies the firmware's sources to `firmware`, with one piece of text replaced in one file.
    pub fn patched_firmware(&self, file: &str, from: &str, to: &str) {
        self.copy(&repository().join("firmware"), "firmware");
        let name = format!("firmware/{file}");
        let source = String::from_utf8(self.read(&name)).unwrap();
        assert!(source.contains(from), "{file} no longer holds {from}");
        self.write(&name, source.replacen(from, to, 1));
    }
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Finished {
        code: output.status.code(),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Either stream holds this text.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let Self { stdout, stderr, .. } = &self;
        assert!(
            stdout.contains(text) || stderr.contains(text),
            "no {text:?} in\n{stdout}\n{stderr}"
        );
        self
    }
}
