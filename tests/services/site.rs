//! A user's folder beside the services, with flight lines in it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use ndarray::s;
use serde_json::Value;

use crate::common::{self, Ended, Folder, PROGRAM, finish};

/// A name that a shell, Slurm's log patterns, Kubernetes' variables or YAML could each spoil.
pub const ODD: &str = "it's a \"$(touch spoilt)\" `id` 100%j #: línea";
/// Lines of this many frames last long enough to be interrupted, under [`JOB`].
pub const LONG: usize = 5600;
pub const SHORT: usize = 48;
pub const JOB: [&str; 4] = [
    "--tile=16",
    "--set=fast.gaps.steps=0",
    "--set=fast.check.pixels=0",
    "--set=fast.elements.clusters=1",
];

pub struct Site(pub Folder);

/// A process that ends with the test.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

impl Site {
    /// Fails outside the services' namespaces, where `sbatch` and `kubectl` could be someone's own.
    pub fn new() -> Self {
        assert!(std::env::var_os("SWATHMEND_TEST_SERVICES").is_some(), "run scripts/test-services");
        Self(Folder::new())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path(name)
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Writes `NAME.hdr`, with a dead element and a dropped frame in every strip.
    pub fn line(&self, name: &str, frames: usize) -> String {
        let mut cube = common::scene((frames, 24, 64));
        cube.slice_mut(s![.., 5, 9]).fill(f32::NAN);
        cube.slice_mut(s![7..;16, .., ..]).fill(f32::NAN);
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        self.0.write(name, &cube, "");
        format!("{name}.hdr")
    }

    pub fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.path("")).stdin(Stdio::null());
        command
    }

    pub fn call(&self, arguments: &[&[&str]]) -> Ended {
        finish(&mut self.command(PROGRAM, &arguments.concat()))
    }

    /// The output of another program, which must succeed.
    #[track_caller]
    pub fn tool(&self, program: &str, arguments: &[&str]) -> String {
        finish(&mut self.command(program, arguments)).succeeds().stdout.trim().into()
    }

    /// Starts a program that writes to `LOG.log`.
    pub fn start(&self, log: &str, mut command: Command) -> Running {
        let log = File::create(self.path(&format!("{log}.log"))).unwrap();
        Running(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }

    /// Starts a coordinator, and gives the addresses of its gRPC and HTTP sides.
    pub fn coordinator(&self, port: u16) -> (Running, String, String) {
        let [grpc, http] = [port, port + 1].map(|port| format!("127.0.0.1:{port}"));
        let arguments =
            ["coordinator", "--listen", &grpc, "--http", &http, "--state=state", "--lease=3s"];
        let running = self.start("coordinator", self.command(PROGRAM, &arguments));
        let (grpc, http) = (format!("http://{grpc}"), format!("http://{http}"));
        poll("the coordinator", || get(&format!("{http}/healthz")).is_some());
        (running, grpc, http)
    }

    pub fn worker(&self, name: &str, coordinator: &str) -> Running {
        let arguments = ["worker", "--coordinator", coordinator, "--slots=1", "--name", name];
        self.start("worker", self.command(PROGRAM, &arguments))
    }

    /// Asserts that the ENVI file `output` holds what `run` makes of `input`.
    #[track_caller]
    pub fn assert_as_run_makes_it(&self, input: &str, output: &str) {
        self.call(&[&["run", input, "-o", "local.hdr", "--overwrite"], &JOB]).succeeds();
        let data = self.0.bytes(&output.replace(".hdr", ".img"));
        assert!(data == self.0.bytes("local.img"), "{output} differs from a local run");
        assert!(data != self.0.bytes(&input.replace(".hdr", ".img")), "nothing was repaired");
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let show = ["-name", "*.log", "-exec", "tail", "-v", "-n", "15", "{}", "+"];
            eprintln!("{}", finish(self.command("find", &["."]).args(show)).stdout);
        }
    }
}

pub fn shipped(name: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name).to_str().unwrap().into()
}

/// Like `wait_until`, for a question that costs a process or a request.
#[track_caller]
pub fn poll(what: &str, mut happened: impl FnMut() -> bool) {
    common::wait_until(what, || {
        happened() || {
            std::thread::sleep(Duration::from_millis(200));
            false
        }
    });
}

pub fn get(url: &str) -> Option<String> {
    ureq::get(url).call().ok()?.body_mut().read_to_string().ok()
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The sum of one count of tiles over the jobs of a `status --json`; zero if that failed.
pub fn tiles(status: &Ended, count: &str) -> u64 {
    let status: Value = serde_json::from_str(&status.stdout).unwrap_or_default();
    items(&status["jobs"]).iter().filter_map(|job| job["tiles"][count].as_u64()).sum()
}
