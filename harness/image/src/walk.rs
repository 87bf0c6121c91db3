//! Which files of a firmware folder go into a build. The build script uses this too.

use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

/// Paths relative to `root`, in a fixed order.
pub fn source_files(root: &Path) -> io::Result<Vec<PathBuf>> {
    let walk = WalkDir::new(root).min_depth(1).follow_links(true).sort_by_file_name().into_iter();
    let mut names = Vec::new();
    for entry in walk.filter_entry(|entry| {
        !["target", "tests", ".git"].iter().any(|skipped| entry.file_name() == *skipped)
    }) {
        let entry = entry?;
        if entry.file_type().is_file() {
            names.extend(entry.path().strip_prefix(root).map(Path::to_owned));
        }
    }
    Ok(names)
}
