//! Replacing a file in one step, so that a failure leaves the old one as it was.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use atomic_write_file::AtomicWriteFile;

/// A draft that takes the file's place, and its permissions, when it is committed. On Linux it has no
/// name until then, so a process that is killed leaves nothing behind.
pub fn draft_of(path: &Path) -> io::Result<AtomicWriteFile> {
    if fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        return Err(io::Error::other(
            "this is a pipe or a device, which a file must not replace; name a file",
        ));
    }
    AtomicWriteFile::open(through_links(path))
}

/// Writes the bytes through a [draft](draft_of).
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = draft_of(path)?;
    draft.write_all(bytes)?;
    draft.commit()
}

/// Where a link leads, even if nothing is there yet.
fn through_links(path: &Path) -> PathBuf {
    // As on Linux, where more are taken for a loop.
    const MOST_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(link.with_file_name("").join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MOST_LINKS).last().unwrap_or_default()
}
