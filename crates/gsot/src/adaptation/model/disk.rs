//! Replacing a file in one step, so that a failure leaves the old one as it was.

use std::fs::{self, File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = through_links(path);
    let scratch = path.with_file_name(format!(".{:016x}.tmp", RandomState::new().hash_one(&path)));
    let mut file = create_like(&scratch, &path)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    drop(file);
    written
        .and_then(|()| fs::rename(&scratch, &path))
        .inspect_err(|_| drop(fs::remove_file(&scratch)))?;
    // The new name lasts only once its folder is on disk. Not every system can sync a folder.
    let folder = path.parent().filter(|folder| folder != &"").unwrap_or(".".as_ref());
    drop(File::open(folder).and_then(|folder| folder.sync_all()));
    Ok(())
}

/// Where a link leads, even if nothing is there yet.
fn through_links(path: &Path) -> PathBuf {
    const MOST_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(link.with_file_name("").join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MOST_LINKS).last().unwrap_or_default()
}

/// A model holds its rows, so the new file is at no time more open than the one it replaces.
fn create_like(path: &Path, old: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    if let Ok(old) = fs::metadata(old) {
        use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
        let mode = old.permissions().mode() & 0o777;
        let file = options.mode(mode).open(path)?;
        // This gives back what the umask took. Some file systems have no permissions to set.
        drop(file.set_permissions(fs::Permissions::from_mode(mode)));
        return Ok(file);
    }
    #[cfg(not(unix))]
    let _ = old;
    options.open(path)
}
