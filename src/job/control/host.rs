//! The machine that this process runs on.

use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// This machine's name.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

/// Left out of a limit on address space, for the stacks and heaps of threads yet to start.
const THREADS_ADDRESS_SPACE: u64 = 256 << 20;

/// The memory that this process may use, in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Memory {
    /// What it could add to its present size if it were alone.
    pub room: u64,
    /// What it can add now.
    pub free: u64,
}

impl Memory {
    /// Under the machine's memory, its control groups' limits and `ulimit`.
    pub fn now() -> Option<Self> {
        let limit = |resource| getrlimit(resource).current;
        let read = |path: &Path| std::fs::read_to_string(path).ok();
        Self::from(&read, limit(Resource::As), limit(Resource::Data))
    }

    fn from(
        read: &dyn Fn(&Path) -> Option<String>,
        address_space: Option<u64>,
        data: Option<u64>,
    ) -> Option<Self> {
        let machine = read("/proc/meminfo".as_ref())?;
        let process = read("/proc/self/status".as_ref())?;
        let kib = |text, key| field(text, key).map(|kib| kib * 1024);
        let own = |key| kib(&process, key).unwrap_or(0);
        let total = kib(&machine, "MemTotal:")? + kib(&machine, "SwapTotal:").unwrap_or(0);
        let mut memory = Self {
            room: total.saturating_sub(own("RssAnon:")),
            free: kib(&machine, "MemAvailable:")?,
        };
        let mut cap = |limit: u64, own: u64, used: u64| {
            memory.room = memory.room.min(limit.saturating_sub(own));
            memory.free = memory.free.min(limit.saturating_sub(used));
        };
        for (limit, used) in control_groups(read) {
            cap(limit, own("RssAnon:"), used);
        }
        let mapped = own("VmSize:") + THREADS_ADDRESS_SPACE;
        address_space.into_iter().for_each(|limit| cap(limit, mapped, mapped));
        data.into_iter().for_each(|limit| cap(limit, own("VmData:"), own("VmData:")));
        Some(memory)
    }
}

/// The limit and the use of each group around this process. Slurm sets its limit on an outer one.
fn control_groups(read: &dyn Fn(&Path) -> Option<String>) -> Vec<(u64, u64)> {
    let listing = read("/proc/self/cgroup".as_ref()).unwrap_or_default();
    let mut found = Vec::new();
    for line in listing.lines() {
        let (root, limits, used, group): (_, &[&str], _, _) =
            match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                // Above `memory.high` the kernel does not kill, but throttles a process to a crawl.
                [_, "", group] => ("/sys/fs/cgroup", &["memory.max", "memory.high"], "anon", group),
                [_, "memory", group] => {
                    ("/sys/fs/cgroup/memory", &["memory.limit_in_bytes"], "total_rss", group)
                }
                _ => continue,
            };
        found.extend(Path::new(group.trim_start_matches('/')).ancestors().filter_map(|group| {
            let folder = Path::new(root).join(group);
            let used = read(&folder.join("memory.stat")).and_then(|stat| field(&stat, used));
            let limit = |name| read(&folder.join(name))?.trim().parse::<u64>().ok();
            Some((limits.iter().filter_map(limit).min()?, used.unwrap_or(0)))
        }));
    }
    found
}

/// The number after `key` on its line.
fn field(text: &str, key: &str) -> Option<u64> {
    let mut lines = text.lines().map(str::split_whitespace);
    lines.find_map(|mut words| (words.next()? == key).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: u64 = 1 << 30;

    fn memory(files: &[(&str, &str)], address_space: Option<u64>) -> Memory {
        let machine = [
            ("/proc/meminfo", "MemTotal: 67108864 kB\nMemAvailable: 33554432 kB\n"),
            ("/proc/self/status", "VmSize:\t2097152 kB\nRssAnon:\t1048576 kB\n"),
        ];
        let read = |path: &Path| {
            let found = machine.iter().chain(files).find(|(name, _)| path == Path::new(name));
            found.map(|(_, text)| text.to_string())
        };
        Memory::from(&read, address_space, None).unwrap()
    }

    #[test]
    fn the_tightest_limit_counts() {
        assert_eq!(memory(&[], None), Memory { room: 63 * GIB, free: 32 * GIB });
        assert_eq!(memory(&[], Some(4 * GIB)).room, 2 * GIB - THREADS_ADDRESS_SPACE);
        let slurm = [
            ("/proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
            ("/sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n"),
            ("/sys/fs/cgroup/slurm/job_7/memory.max", "8589934592\n"),
            ("/sys/fs/cgroup/slurm/job_7/memory.stat", "anon_thp 0\nanon 3221225472\n"),
        ];
        assert_eq!(memory(&slurm, None), Memory { room: 7 * GIB, free: 5 * GIB });
        let throttled = [&slurm[..], &[("/sys/fs/cgroup/slurm/job_7/memory.high", "4294967296\n")]];
        assert_eq!(memory(&throttled.concat(), None), Memory { room: 3 * GIB, free: GIB });
        // A container sees its own group at the root, under the host's name for it.
        let container = [
            ("/proc/self/cgroup", "4:cpu:/docker/1f\n3:memory:/docker/1f\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "2147483648\n"),
        ];
        assert_eq!(memory(&container, None).room, GIB);
    }
}
