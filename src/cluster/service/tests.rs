//! The service's edges that no command reaches, against a real coordinator on loopback.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::coordinator::{Coordinator, CoordinatorSettings};
use super::network::runtime;
use super::security::Guard;
use super::transport::Link;
use super::wire::{self, proto};
use super::worker::WorkerSession;
use super::*;
use crate::cube::{Error, ErrorKind, Iteration, Shape, Tiling, Trace};
use crate::job::control::SlotRequest;
use crate::job::control::scheduler::{Policy, Profile, SlotKind};
use crate::job::{JobSpec, Layers, Plan, TaskOutput, TileReport};
use crate::solver::{Device, GpuProbe, GpuReading};

fn start() -> (Coordinator, Target, tempfile::TempDir) {
    let (state, any) = (tempfile::tempdir().unwrap(), "127.0.0.1:0".parse().unwrap());
    let settings = CoordinatorSettings {
        listen: any,
        http: any,
        state: state.path().into(),
        policy: Policy::cluster(Duration::from_secs(600), 1),
        hooks: Default::default(),
        io_slots: 0,
        guard: Guard::default(),
        allow: Vec::new(),
        campaign: None,
    };
    let coordinator = Coordinator::start(settings, &AtomicBool::new(false)).unwrap();
    let address = Address { url: coordinator.grpc.to_string(), ..Address::default() };
    (coordinator, Target::Standing(address), state)
}

fn spec(input: &str) -> (JobSpec, i32) {
    let mut config = Layers::defaults().config().unwrap();
    config.damage.nodata = Some(crate::job::NoData::Value(f64::NAN));
    let output = "/no/such/folder/out.hdr".parse().unwrap();
    (JobSpec::new(&input.parse().unwrap(), &output, &config, false).unwrap(), 0)
}

fn porter() -> Profile {
    Profile { io_slots: 1, ..Profile::default() }
}

#[test]
fn standard_health_checks_are_answered() {
    let (coordinator, ..) = start();
    runtime(1).unwrap().block_on(async {
        let endpoint = tonic::transport::Endpoint::new(format!("http://{}", coordinator.grpc));
        let mut health = HealthClient::new(endpoint.unwrap().connect().await.unwrap());
        for service in ["", "swathmend.v1.Coordinator"] {
            let answer = health.check(HealthCheckRequest { service: service.into() }).await;
            assert_eq!(answer.unwrap().into_inner().status(), ServingStatus::Serving);
        }
    });
}

#[test]
fn a_worker_of_another_version_is_told_both() {
    let (_coordinator, target, _state) = start();
    let joined = runtime(1).unwrap().block_on(WorkerSession::join(
        &Link::new(target),
        "0.0.7".into(),
        &porter(),
    ));
    let refusal = joined.err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Refused);
    assert!(["0.0.7", wire::VERSION].iter().all(|version| refusal.to_string().contains(version)));
}

#[test]
fn a_plan_and_a_status_beyond_the_limit_of_a_message_arrive_whole() {
    let (_coordinator, target, _state) = start();
    let (client, link) = (Client::new(target.clone()).unwrap(), Link::new(target));
    client.submit(&[spec("in.hdr")]).unwrap();
    let trace = Trace { iterations: vec![Iteration::default(); 600], converged: true, stop: None };
    let solved =
        (0..999).map(|tile| TileReport { tile, trace: trace.clone(), ..Default::default() });
    let plan = Ok(TaskOutput::Surveyed(Box::new(Plan {
        identity: String::new(),
        tiling: Tiling { shape: Shape { lines: 1000, samples: 1, bands: 1 }, pitch: 1, overlap: 0 },
        rounds: Vec::new(),
        staged: true,
        copies: false,
        one_writer: true,
        blended: 0,
        solved: solved.collect(),
        warnings: Vec::new(),
    })));
    assert!(wire::encode(&plan).unwrap().len() > 4 << 20);
    let long = "x".repeat(5 << 20);
    let status = || client.status(&[]).unwrap().jobs.remove(0);
    let network = runtime(1).unwrap();
    let session =
        network.block_on(WorkerSession::join(&link, wire::worker_version(), &porter())).unwrap();
    let activity = Default::default();
    for (step, result) in
        [Ok(TaskOutput::Estimated(Default::default())), plan, Err(Error::refused(&long))]
            .into_iter()
            .enumerate()
    {
        let taking = session.take(&link, proto::Slot::Io, SlotKind::default(), &activity);
        let held = network.block_on(taking).unwrap().unwrap();
        let nodata = held.batch.spec.config.damage.nodata;
        assert!(matches!(nodata, Some(crate::job::NoData::Value(value)) if value.is_nan()));
        network.block_on(session.report(&link, &vec![(held.batch.leases[0].id, result)])).unwrap();
        assert!(step == 0 || (status().tiles.done, status().tiles.total) == (999, 1000));
    }
    assert!(status().error.unwrap().to_string() == long);
}

#[test]
fn a_job_keeps_its_number_and_its_output_has_no_second_writer() {
    let (_coordinator, target, _state) = start();
    let client = Client::new(target).unwrap();
    assert_eq!(client.submit(&[spec("a.hdr"), spec("a.hdr")]).unwrap(), [1, 1]);
    assert_eq!(client.submit(&[(JobSpec { overwrite: true, ..spec("a.hdr").0 }, 0)]).unwrap(), [1]);
    let refusal = client.submit(&[spec("b.hdr")]).unwrap_err();
    assert!(refusal.to_string().contains("swathmend cancel 1"), "{refusal}");
    client.cancel("a").unwrap();
    assert_eq!(client.submit(&[spec("b.hdr")]).unwrap(), [2]);
}

#[test]
fn a_job_beyond_the_stated_size_is_refused() {
    let (_coordinator, target, _state) = start();
    let refusal = Client::new(target).unwrap().submit(&[spec(&"a".repeat(70_000))]).unwrap_err();
    assert!(refusal.to_string().contains("at most 65536"), "{refusal}");
}

struct FakeGpu;

impl GpuProbe for FakeGpu {
    fn read(&self, _: usize) -> GpuReading {
        let (memory_bytes, memory_used_bytes) = (Some(80 << 30), Some(20 << 30));
        GpuReading {
            name: Some("Card \"X\"".into()),
            memory_bytes,
            memory_used_bytes,
            busy_ratio: Some(0.93),
        }
    }
}

#[test]
fn a_worker_s_gpu_shows_in_the_status_the_metrics_and_the_dashboard() {
    let (coordinator, target, _state) = start();
    let (client, stop) = (Client::new(target.clone()).unwrap(), AtomicBool::new(false));
    let request = SlotRequest {
        devices: &[Device::Cuda(0)],
        auto: true,
        cpu_slots: 1,
        gpu_slots: 1,
        batch: None,
    };
    let settings = worker::WorkerSettings {
        target,
        name: "node".into(),
        devices: request.open(&FakeGpu),
        io_slots: 0,
    };
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let get = |path| {
        agent
            .get(format!("http://{}/{path}", coordinator.http))
            .call()
            .ok()?
            .body_mut()
            .read_to_string()
            .ok()
    };
    let (gpu, metrics, page) = std::thread::scope(|scope| {
        scope.spawn(|| worker::serve(settings, FakeGpu, &stop));
        let gpu = (0..6000).find_map(|_| {
            std::thread::sleep(Duration::from_millis(10));
            client.status(&[]).ok()?.workers.pop()?.machine.gpus.pop()
        });
        let seen = (gpu, get("metrics"), get(""));
        stop.store(true, std::sync::atomic::Ordering::Relaxed);
        seen
    });
    assert_eq!(
        gpu.unwrap().to_string(),
        "cuda:0 Card \"X\", 20.00 GiB of 80.00 GiB in use, 93 % busy, batch 0"
    );
    let series = r#"swathmend_gpu_busy_ratio{worker_id="1",device="cuda:0",name="Card  X "} 0.93"#;
    assert!(metrics.unwrap().contains(series) && page.unwrap().contains("93 % busy"));
}
