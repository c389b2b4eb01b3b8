//! Keeps a second process off an output or a coordinator's state.
//!
//! `flock` is absent or local to a node on some shared file systems, and S3 has none. So the lock
//! is an object that only one process can create. It names its owner, who rewrites it every few
//! seconds. On the owner's machine the process table says whether the owner lives. Elsewhere the
//! object is watched for a change, which needs no agreement between clocks.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use rustix::process::{Pid, test_kill_process};
use serde::{Deserialize, Serialize};

use crate::cube::{Error, ErrorKind, Result};
use crate::formats::{Location, Store};

/// Longer rides out a slower file system, and delays a takeover from another machine.
const SILENCE: Duration = Duration::from_secs(20);
const BEATS_PER_SILENCE: u32 = 10;
const POLL: Duration = Duration::from_millis(100);

/// Held until it is dropped.
pub struct Lock {
    lost: Arc<AtomicBool>,
    keeper: Option<(Sender<()>, JoinHandle<()>)>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Owner {
    version: u32,
    host: String,
    pid: u32,
    /// The boot and the namespace in which `pid` means something.
    process_table: Option<String>,
    /// Tells the owner from a later process with its number.
    started: Option<String>,
    nonce: u64,
    beat: u64,
}

/// One process's attempt on a folder's locks.
struct Claimant<'a> {
    store: &'a Store,
    me: &'a Owner,
    /// What is locked, for messages.
    subject: &'a Location,
    silence: Duration,
    stop: &'a AtomicBool,
}

impl Lock {
    /// Takes the lock `file`, which guards `subject`. A living owner makes it a refusal.
    pub fn acquire(file: &Location, subject: &Location, stop: &AtomicBool) -> Result<Self> {
        Self::acquire_as(Owner::this_process(), SILENCE, file, subject, stop)
    }

    /// Takes the lock that every writer of an output holds.
    pub fn on_output(output: &Location, stop: &AtomicBool) -> Result<Self> {
        Self::acquire(&output.suffixed(".lock"), output, stop)
    }

    /// Fails once another process has taken this one for dead.
    pub fn check(&self) -> Result<()> {
        if self.lost.load(Ordering::Relaxed) {
            return Err(Error::failed("another process has taken over while this one was stalled"));
        }
        Ok(())
    }

    fn acquire_as(
        me: Owner,
        silence: Duration,
        file: &Location,
        subject: &Location,
        stop: &AtomicBool,
    ) -> Result<Self> {
        let folder = match file.absolute()? {
            Location::Local(path) => {
                let folder = path.parent().unwrap_or(&path);
                // The store would make the folder, and so hide a mistyped path.
                folder.metadata().map_err(|cause| Error::io("lock a file in", folder, cause))?;
                Location::Local(folder.into())
            }
            Location::S3 { bucket, key } => {
                let key = key.rsplit_once('/').map_or("", |(folder, _)| folder).into();
                Location::S3 { bucket, key }
            }
        };
        let store = Store::open(&folder)?;
        let key = file.name();
        Claimant { store: &store, me: &me, subject, silence, stop }.claim(&key)?;

        let (release, released) = crossbeam_channel::bounded::<()>(0);
        let lost = Arc::new(AtomicBool::new(false));
        let alarm = lost.clone();
        let mut me = me;
        let keeper = thread::spawn(move || {
            loop {
                let waited = released.recv_timeout(silence / BEATS_PER_SILENCE);
                let found = store.get(&key).ok().flatten().and_then(|bytes| Owner::parse(&bytes));
                if found.is_some_and(|owner| owner.nonce != me.nonce) {
                    return alarm.store(true, Ordering::Relaxed);
                }
                // Neither failure needs a word: the job meets the same disk, and a lock that is
                // left behind is taken over.
                if waited != Err(RecvTimeoutError::Timeout) {
                    return drop(store.delete(&key));
                }
                me.beat += 1;
                drop(store.put_within(&key, &me.bytes()));
            }
        });
        Ok(Self { lost, keeper: Some((release, keeper)) })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((release, keeper)) = self.keeper.take() {
            drop(release);
            drop(keeper.join());
        }
    }
}

impl Claimant<'_> {
    fn claim(&self, key: &str) -> Result<()> {
        loop {
            let Some(found) = self.store.get(key)? else {
                if self.store.put_new(key, &self.me.bytes())? {
                    return Ok(());
                }
                self.pause()?;
                continue;
            };
            if self.is_abandoned(key, &found)? && self.replace(key, &found)? {
                return Ok(());
            }
        }
    }

    /// Several may find the owner dead at once, so the takeover has a lock of its own.
    fn replace(&self, key: &str, abandoned: &[u8]) -> Result<bool> {
        let guard = format!("{key}.takeover");
        self.claim(&guard)?;
        let replaced = self.store.get(key).and_then(|found| {
            let unchanged = found.as_deref() == Some(abandoned);
            if unchanged { self.store.put(key, &self.me.bytes()).map(|()| true) } else { Ok(false) }
        });
        self.store.delete(&guard)?;
        replaced
    }

    /// False where the lock has been released meanwhile.
    fn is_abandoned(&self, key: &str, found: &[u8]) -> Result<bool> {
        let owner = Owner::parse(found);
        // A loss of power leaves a lock cut short or zeroed, never with other text.
        if owner.is_none() && !matches!(found.first(), None | Some(b'{' | 0)) {
            return Err(Error::refused(format!(
                "{} needs the name {key} for its lock, which another file has; move that file",
                self.subject
            )));
        }
        let who = owner.as_ref().map_or("another process".into(), |owner| {
            format!("process {} on {}", owner.pid, owner.host)
        });
        let refusal = format!("{} is in use by {who}; wait for it or stop it", self.subject);
        if let Some(owner) = owner.filter(|owner| owner.shares_process_table_with(self.me)) {
            return if owner.lives() { Err(Error::refused(refusal)) } else { Ok(true) };
        }
        tracing::info!("watching for {:?} whether {who} still holds {key}", self.silence);
        let since = Instant::now();
        while since.elapsed() < self.silence {
            self.pause()?;
            match self.store.get(key)? {
                None => return Ok(false),
                Some(now) if now != found => return Err(Error::refused(refusal)),
                Some(_) => {}
            }
        }
        Ok(true)
    }

    fn pause(&self) -> Result<()> {
        thread::sleep(POLL);
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Interrupted, "stopped while waiting for a lock"));
        }
        Ok(())
    }
}

impl Owner {
    fn this_process() -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        let namespace = std::fs::read_link("/proc/self/ns/pid").ok();
        let table =
            |(boot, names): (String, PathBuf)| format!("{} {}", boot.trim(), names.display());
        let pid = std::process::id();
        Self {
            version: 1,
            host: super::host::host_name(),
            pid,
            process_table: boot.zip(namespace).map(table),
            started: state_and_start(pid).map(|(_, started)| started),
            nonce: rand::random(),
            beat: 0,
        }
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes).ok()
    }

    fn bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("plain fields always serialise")
    }

    fn shares_process_table_with(&self, other: &Self) -> bool {
        self.process_table.is_some()
            && (&self.host, &self.process_table) == (&other.host, &other.process_table)
    }

    fn lives(&self) -> bool {
        match state_and_start(self.pid) {
            Some((state, started)) => state != "Z" && Some(started) == self.started,
            // Another user's process may be hidden from /proc.
            None => (i32::try_from(self.pid).ok().and_then(Pid::from_raw))
                .is_some_and(|pid| test_kill_process(pid) != Err(rustix::io::Errno::SRCH)),
        }
    }
}

/// Fields 3 and 22 of `/proc/PID/stat`.
fn state_and_start(pid: u32) -> Option<(String, String)> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some((fields.next()?.into(), fields.nth(18)?.into()))
}

#[cfg(test)]
mod tests;
