//! Jobs through a real MinIO. Its address and keys come from the usual AWS variables.

use std::io::Write;

use crate::common::{PROGRAM, finish};
use crate::site::{JOB, LONG, ODD, SHORT, Site, poll, tiles};

/// A signed request by `curl`, so that our own client is not the judge of what is stored.
fn request(site: &Site, method: &str, path: &str) -> String {
    let variable = |name| std::env::var(name).unwrap();
    let mut keys = tempfile::NamedTempFile::new().unwrap();
    let (user, password) = (variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"));
    writeln!(keys, "user = {user}:{password}").unwrap();
    let url = format!("{}/{path}", variable("AWS_ENDPOINT_URL"));
    let signed = ["--aws-sigv4", "aws:amz:us-east-1:s3", "--config", keys.path().to_str().unwrap()];
    site.tool("curl", &[&["--silent", "--fail", "--request", method, &url], &signed[..]].concat())
}

#[test]
#[ignore = "needs MinIO: run scripts/test-services"]
fn a_job_with_all_its_files_in_a_bucket_outlives_a_killed_worker() {
    let site = Site::new();
    request(&site, "PUT", "lines");
    let (line, input) = (site.line("line", LONG / 4), format!("s3://lines/{ODD}.zarr"));
    site.call(&[&["convert", &line, &input]]).succeeds();
    let (_coordinator, grpc, _) = site.coordinator(7530);
    let submit = ["submit", &input, "-o", "s3://lines/out.zarr", "--work=s3://lines/scratch"];
    let client = ["--coordinator", &grpc];
    site.call(&[&submit, &JOB, &client]).succeeds();

    let doomed = site.worker("doomed", &grpc);
    poll("a tile", || tiles(&site.call(&[&["status", "--json"], &client]), "done") > 0);
    drop(doomed);
    let listing = |prefix| request(&site, "GET", &format!("lines?prefix={prefix}"));
    assert!(listing("scratch").contains("<Key>"));
    assert!(!listing("out.zarr").contains("<Key>out.zarr/zarr.json"), "it looks finished");

    let _worker = site.worker("second", &grpc);
    site.call(&[&submit, &JOB, &client, &["--wait"]]).succeeds();
    assert!(!listing("scratch").contains("<Key>"));
    assert!(request(&site, "GET", "lines/out.zarr/zarr.json").contains("\"group\""));
    site.call(&[&["run", &line, "-o", "local.npy"], &JOB]).succeeds();
    site.call(&[&["convert", "s3://lines/out.zarr", "out.npy"]]).succeeds();
    assert!(site.0.bytes("out.npy") == site.0.bytes("local.npy"));
}

#[test]
#[ignore = "needs MinIO: run scripts/test-services"]
fn a_wrong_key_or_bucket_is_named_and_the_key_is_not_shown() {
    let site = Site::new();
    request(&site, "PUT", "guarded");
    let line = site.line("line", SHORT);
    let mut run = site.command(PROGRAM, &["run", &line, "-o", "s3://guarded/out.zarr"]);
    let ended = finish(run.env("AWS_SECRET_ACCESS_KEY", "not-the-secret"));
    assert!(ended.code != Some(0) && ended.stderr.contains("s3://guarded"), "{}", ended.stderr);
    assert!(!ended.stderr.contains("not-the-secret"));
    let ended = site.call(&[&["run", &line, "-o", "s3://absent/out.zarr"]]);
    assert!(ended.code != Some(0) && ended.stderr.contains("s3://absent"), "{}", ended.stderr);
    site.call(&[&["run", &line, "-o", "s3://guarded/out.zarr"]]).succeeds();
}
