//! How much memory this process may use.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::OnceLock;

use crate::error::{Error, Result};

/// Even a process at its limit can solve a small problem.
const LEAST_LIMIT: u64 = 1 << 20;

/// Half of what the machine, the container and the process's own limits allow.
pub fn default_limit() -> u64 {
    static MACHINE: OnceLock<u64> = OnceLock::new();
    let machine = *MACHINE.get_or_init(|| {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
        let limits = group_limits(&groups).chain([system.total_memory()]);
        limits.filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX)
    });
    (process_headroom().fold(machine, u64::min) / 2).max(LEAST_LIMIT)
}

/// Refuses so many rows of so many numbers, if they pass the limit.
pub fn require(
    what: &'static str,
    [rows, width]: [usize; 2],
    limit: u64,
    remedy: &'static str,
) -> Result<()> {
    let needed = (rows as u64).saturating_mul((size_of::<f64>() * width) as u64);
    if needed > limit {
        return Err(Error::Memory(gsot::Error::Memory { what, needed, limit, remedy }.to_string()));
    }
    Ok(())
}

/// The limits of this process's control groups and of those above them, in either version.
fn group_limits(groups: &str) -> impl Iterator<Item = u64> {
    let files =
        groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", path] => Some(("/sys/fs/cgroup", path, "memory.max")),
            [_, controllers, path] if controllers.split(',').any(|name| name == "memory") => {
                Some(("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes"))
            }
            _ => None,
        });
    files.flat_map(|(root, path, file)| {
        let limit = move |group: &Path| {
            read_to_string(format!("{root}{}/{file}", group.display())).ok()?.trim().parse().ok()
        };
        Path::new(path).ancestors().filter_map(limit)
    })
}

/// What `ulimit -v` and `ulimit -d` leave, given what is mapped already.
#[cfg(unix)]
fn process_headroom() -> impl Iterator<Item = u64> {
    [(libc::RLIMIT_AS, "VmSize:"), (libc::RLIMIT_DATA, "VmData:")].into_iter().filter_map(
        |(resource, key)| {
            let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
            // SAFETY: the pointer is to a live `rlimit`.
            if unsafe { libc::getrlimit(resource, &mut limit) } != 0
                || limit.rlim_cur == libc::RLIM_INFINITY
            {
                return None;
            }
            let status = read_to_string("/proc/self/status").unwrap_or_default();
            let used = status.lines().find_map(|line| {
                line.strip_prefix(key)?.split_whitespace().next()?.parse::<u64>().ok()
            });
            Some(limit.rlim_cur.saturating_sub(1024 * used.unwrap_or(0)))
        },
    )
}

#[cfg(not(unix))]
fn process_headroom() -> impl Iterator<Item = u64> {
    std::iter::empty()
}
