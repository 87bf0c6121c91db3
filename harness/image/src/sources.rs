//! The files that an image is built from.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use sha2::{Digest, Sha256};

use crate::{Error, file_error, walk};

const EMBEDDED: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/sources.rs"));

/// A firmware folder's files, by relative path.
pub(crate) struct Sources(BTreeMap<PathBuf, Cow<'static, [u8]>>);

impl Sources {
    /// The checkout that this program was built from, so that edits there count at once; or, where
    /// that is gone or the program was installed elsewhere, the copy inside the program.
    pub fn bundled() -> Result<Self, Error> {
        let folder = Path::new(env!("EESMR_FIRMWARE_FOLDER"));
        let program = std::env::current_exe().unwrap_or_default();
        if folder.parent().is_some_and(|checkout| program.starts_with(checkout)) {
            return Self::in_folder(folder);
        }
        Ok(Self(EMBEDDED.iter().map(|&(name, bytes)| (name.into(), bytes.into())).collect()))
    }

    pub fn in_folder(named: &Path) -> Result<Self, Error> {
        let folder = [named.join("firmware"), named.to_owned()]
            .into_iter()
            .find(|folder| folder.join("cross-cargo").is_file())
            .ok_or_else(|| Error::NoSources(named.to_owned()))?;
        let read = |name: PathBuf| {
            let path = folder.join(&name);
            Ok((name, fs::read(&path).map_err(file_error(&path))?.into()))
        };
        let names = walk::source_files(&folder).map_err(file_error(&folder))?;
        names.into_iter().map(read).collect::<Result<_, _>>().map(Self)
    }

    pub fn at_revision(repository: &Path, revision: &str) -> Result<Self, Error> {
        let failed = |cause: String| Error::Git {
            repository: repository.to_owned(),
            revision: revision.to_owned(),
            cause,
        };
        let scratch = tempfile::tempdir().map_err(|cause| failed(cause.to_string()))?;
        // An index of our own leaves the user's working tree and staged changes alone.
        let git = |arguments: &[&str]| {
            let mut command = Command::new("git");
            command.arg("-C").arg(repository).arg("--work-tree").arg(scratch.path());
            command.args(arguments).env("GIT_INDEX_FILE", scratch.path().join(".git-index"));
            let output = command.output().map_err(|cause| failed(format!("git: {cause}")))?;
            let complaint = String::from_utf8_lossy(&output.stderr).trim().to_owned();
            if output.status.success() { Ok(()) } else { Err(failed(complaint)) }
        };
        git(&[
            "read-tree",
            "--prefix=firmware/",
            "--end-of-options",
            &format!("{revision}:firmware"),
        ])?;
        git(&["checkout-index", "--all"])?;
        Self::in_folder(scratch.path())
    }

    /// Names these sources as built by this compiler.
    pub fn key(&self, compiler: &str) -> String {
        let mut hasher = Sha256::new_with_prefix(compiler);
        for (name, bytes) in &self.0 {
            hasher.update(Sha256::digest(name.as_os_str().as_encoded_bytes()));
            hasher.update(Sha256::digest(bytes));
        }
        hex::encode(&hasher.finalize()[..16])
    }

    /// Makes `folder` hold exactly these files. Unchanged ones keep their times, and changed ones
    /// get a new time, so cargo rebuilds exactly what differs from the last build.
    pub fn mirror_to(&self, folder: &Path) -> std::io::Result<()> {
        fs::create_dir_all(folder)?;
        for name in walk::source_files(folder)? {
            if !self.0.contains_key(&name) {
                fs::remove_file(folder.join(name))?;
            }
        }
        for (name, bytes) in &self.0 {
            let path = folder.join(name);
            if fs::read(&path).ok().as_deref() != Some(bytes) {
                path.parent().map(fs::create_dir_all).transpose()?;
                fs::write(&path, bytes)?;
            }
        }
        Ok(())
    }

    /// The script that finds the compiler.
    pub fn cross_cargo(&self) -> &[u8] {
        self.0.get(Path::new("cross-cargo")).map_or(&[], |script| script)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sources(files: &[(&str, &'static str)]) -> Sources {
        Sources(files.iter().map(|&(name, text)| (name.into(), text.as_bytes().into())).collect())
    }

    #[test]
    fn the_key_follows_contents_names_and_compiler() {
        let key = sources(&[("a", "1")]).key("rustc 1");
        assert_eq!(key, sources(&[("a", "1")]).key("rustc 1"));
        assert_ne!(key, sources(&[("a", "2")]).key("rustc 1"));
        assert_ne!(key, sources(&[("b", "1")]).key("rustc 1"));
        assert_ne!(key, sources(&[("a", "1")]).key("rustc 2"));
    }

    #[test]
    fn mirroring_drops_what_the_last_build_left() {
        let folder = tempfile::tempdir().unwrap();
        sources(&[("cross-cargo", ""), ("src/old.rs", "1")]).mirror_to(folder.path()).unwrap();
        let new = sources(&[("cross-cargo", "2"), ("src/new.rs", "3")]);
        new.mirror_to(folder.path()).unwrap();
        assert_eq!(Sources::in_folder(folder.path()).unwrap().0, new.0);
    }

    #[test]
    fn a_revision_gives_its_own_files_and_is_never_an_option() {
        let repository = tempfile::tempdir().unwrap();
        let git = |arguments: &str| {
            let identity = ["-c", "user.name=t", "-c", "user.email=t@example.org"];
            let mut command = Command::new("git");
            command.current_dir(&repository).args(identity).args(arguments.split(' '));
            assert!(command.output().unwrap().status.success(), "{arguments}");
        };
        let firmware = repository.path().join("firmware");
        let committed = sources(&[("cross-cargo", "old")]);
        committed.mirror_to(&firmware).unwrap();
        ["init", "add .", "commit -m first"].into_iter().for_each(git);
        sources(&[("cross-cargo", "edited")]).mirror_to(&firmware).unwrap();

        assert_eq!(Sources::at_revision(&firmware, "HEAD").unwrap().0, committed.0);
        assert_eq!(fs::read(firmware.join("cross-cargo")).unwrap(), b"edited");
        let option = Sources::at_revision(&firmware, "--index-output=x");
        assert!(matches!(option, Err(Error::Git { .. })));
    }
}
