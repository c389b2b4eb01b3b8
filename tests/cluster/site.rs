//! A folder with a damaged line, and the processes that are started in it.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::common::{Ended, Folder, QUICK, scene, wait_until};

/// Lines, bands and samples, which make this many tiles.
const DIM: (usize, usize, usize) = (240, 12, 32);
pub const TILES: u64 = 30;

/// A program in the background, which is killed when this is dropped.
pub struct Process {
    child: Child,
    output: std::path::PathBuf,
}

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn id(&self) -> String {
        self.child.id().to_string()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.output.with_extension("log")).unwrap()
    }

    /// Waits for a whole line of the log that holds `words`, and gives the word after them.
    pub fn awaits(&self, words: &str) -> String {
        let rest = || Some(self.log().split_once(words)?.1.split_once('\n')?.0.to_owned());
        wait_until(words, || rest().is_some());
        rest().unwrap().split(' ').next().unwrap().into()
    }

    pub fn end(mut self) -> Ended {
        wait_until("a process to end", || self.child.try_wait().unwrap().is_some());
        let (code, stdout) = (self.child.wait().unwrap().code(), fs::read_to_string(&self.output));
        Ended { code, stdout: stdout.unwrap(), stderr: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.output.display(), self.log());
        }
    }
}

pub fn start(folder: &Folder, line: &str) -> Process {
    start_command(folder, folder.command(line.split_whitespace()))
}

pub fn start_command(folder: &Folder, mut command: Command) -> Process {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    let output = folder.path(format!("{}.out", STARTED.fetch_add(1, Ordering::Relaxed)));
    let [stdout, stderr] =
        ["out", "log"].map(|to| File::create(output.with_extension(to)).unwrap());
    let child = command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().unwrap();
    Process { child, output }
}

/// The options of the usual job.
pub fn job() -> String {
    format!("--tile 16 {QUICK} --set fast.elements.clusters=1 --set fast.check.pixels=0")
}

/// A folder with `line.hdr`, which has a dead element and a hole in every strip.
pub fn damaged_line() -> Folder {
    let (folder, mut cube) = (Folder::new(), scene(DIM));
    for ((line, band, sample), value) in cube.indexed_iter_mut() {
        if (sample, band) == (20, 5) || (sample, line % 16) == (7, 9) {
            *value = f32::NAN;
        }
    }
    folder.write("line", &cube, "");
    folder
}

/// Copies `line` under each of the names.
pub fn copy_line(folder: &Folder, names: &[&str]) {
    for (name, suffix) in names.iter().flat_map(|name| [(name, "hdr"), (name, "img")]) {
        let copy = folder.path(format!("{name}.{suffix}"));
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(folder.path(format!("line.{suffix}")), copy).unwrap();
    }
}

/// Asserts that `NAME.img` is what an undisturbed `run` makes of the usual job.
#[track_caller]
pub fn assert_as_run(folder: &Folder, name: &str) {
    static EXPECTED: OnceLock<Vec<u8>> = OnceLock::new();
    let expected = EXPECTED.get_or_init(|| {
        let folder = damaged_line();
        folder.call(&format!("run line.hdr -o out.hdr {}", job())).succeeds();
        folder.bytes("out.img")
    });
    assert!(folder.bytes(&format!("{name}.img")) == *expected, "{name} differs from `run`'s");
    assert!(!folder.path(format!("{name}.hdr.work")).exists());
}

/// The status code and body of a GET, with one more header if it is given.
pub fn get(url: &str, header: Option<(&str, &str)>) -> (u16, String) {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let request = config.build().new_agent().get(url);
    let request =
        header.into_iter().fold(request, |request, (key, value)| request.header(key, value));
    let mut response = request.call().unwrap();
    (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
}

pub struct Coordinator<'a> {
    pub folder: &'a Folder,
    pub process: Process,
    pub url: String,
    pub http: String,
}

impl<'a> Coordinator<'a> {
    pub fn start(folder: &'a Folder, options: &str) -> Self {
        // Sockets connect from 127.0.0.1, so none takes a port here while a coordinator is away.
        static STARTED: AtomicUsize = AtomicUsize::new(2);
        Self::listen(
            folder,
            &format!("127.0.0.{}:0", STARTED.fetch_add(1, Ordering::Relaxed)),
            options,
        )
    }

    /// Kills it, and starts another at its address once `meanwhile` is done.
    pub fn restart(self, options: &str, meanwhile: impl FnOnce()) -> Self {
        let Self { folder, process, url, .. } = self;
        drop(process);
        meanwhile();
        Self::listen(folder, url.split_once("//").unwrap().1, options)
    }

    fn listen(folder: &'a Folder, address: &str, options: &str) -> Self {
        let line =
            format!("coordinator --listen {address} --http 127.0.0.1:0 --state state {options}");
        Self::of(folder, start(folder, &line))
    }

    /// One that the test has started in its own way.
    pub fn of(folder: &'a Folder, process: Process) -> Self {
        Self {
            url: process.awaits("clients: "),
            http: process.awaits("dashboard: "),
            folder,
            process,
        }
    }

    pub fn call(&self, line: &str) -> Ended {
        self.folder.call(&format!("{line} --coordinator {}", self.url))
    }

    pub fn spawn(&self, line: &str) -> Process {
        start(self.folder, &format!("{line} --coordinator {}", self.url))
    }

    pub fn worker(&self, name: &str) -> Process {
        let worker = self.spawn(&format!("worker --slots 1 --name {name}"));
        worker.awaits("joined as");
        worker
    }

    pub fn status(&self) -> Value {
        self.call("status --json").succeeds().json()
    }

    pub fn metric(&self, series: &str) -> f64 {
        let text = get(&format!("{}/metrics", self.http), None).1;
        let line = text.lines().find_map(|line| line.strip_prefix(&format!("swathmend_{series} ")));
        line.unwrap_or_else(|| panic!("{series} is not in:\n{text}")).parse().unwrap()
    }

    #[track_caller]
    pub fn awaits(&self, series: &str, at_least: u64) {
        wait_until(series, || self.metric(series) >= at_least as f64);
    }
}
