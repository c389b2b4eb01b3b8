//! The service's edges that no command reaches, against a real coordinator on loopback.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::coordinator::{Coordinator, Settings};
use super::network::runtime;
use super::security::Guard;
use super::transport::Link;
use super::wire::{self, proto};
use super::worker::Session;
use super::*;
use crate::cube::{Error, ErrorKind, Iteration, Shape, Tiling, Trace};
use crate::job::{JobSpec, Layers, Outcome, Plan, TileReport};

fn start() -> (Coordinator, Target, tempfile::TempDir) {
    let (state, any) = (tempfile::tempdir().unwrap(), "127.0.0.1:0".parse().unwrap());
    let settings = Settings {
        listen: any,
        http: any,
        state: state.path().into(),
        lease: Duration::from_secs(600),
        active_jobs: 1,
        io_slots: 0,
        guard: Guard::default(),
        allow: Vec::new(),
        campaign: None,
    };
    let coordinator = Coordinator::start(settings, &AtomicBool::new(false)).unwrap();
    let address = Address { url: coordinator.grpc.to_string(), ..Address::default() };
    (coordinator, Target::Standing(address), state)
}

fn spec(input: &str) -> JobSpec {
    let mut config = Layers::defaults().config().unwrap();
    config.damage.nodata = Some(f64::NAN);
    JobSpec::new(&input.parse().unwrap(), &"out.hdr".parse().unwrap(), &config, false).unwrap()
}

fn joining(version: &str) -> proto::JoinRequest {
    proto::JoinRequest { version: version.into(), io_slots: 1, ..Default::default() }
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
    let joined = runtime(1).unwrap().block_on(Session::join(&Link::new(target), joining("0.0.7")));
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
    let plan = Ok(Outcome::Surveyed(Box::new(Plan {
        identity: String::new(),
        tiling: Tiling { shape: Shape { lines: 1000, samples: 1, bands: 1 }, pitch: 1, overlap: 0 },
        rounds: Vec::new(),
        staged: true,
        blended: 0,
        solved: solved.collect(),
        warnings: Vec::new(),
    })));
    assert!(wire::encode(&plan).unwrap().len() > 4 << 20);
    let long = "x".repeat(5 << 20);
    let status = || client.status(&[]).unwrap().jobs.remove(0);
    let network = runtime(1).unwrap();
    let session = network.block_on(Session::join(&link, joining(wire::VERSION))).unwrap();
    for result in [plan, Err(Error::refused(&long))] {
        let held = network.block_on(session.take(&link, proto::Slot::Io)).unwrap().unwrap();
        assert!(held.lease.spec.config.damage.nodata.unwrap().is_nan());
        network.block_on(session.report(&link, held.lease.id, &result)).unwrap();
        assert_eq!((status().tiles.done, status().tiles.total), (999, 1000));
    }
    assert!(status().error.unwrap().to_string() == long);
}

#[test]
fn a_job_keeps_its_number_and_its_output_has_no_second_writer() {
    let (_coordinator, target, _state) = start();
    let client = Client::new(target).unwrap();
    assert_eq!(client.submit(&[spec("a.hdr"), spec("a.hdr")]).unwrap(), [1, 1]);
    assert_eq!(client.submit(&[JobSpec { overwrite: true, ..spec("a.hdr") }]).unwrap(), [1]);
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
