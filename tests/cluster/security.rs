//! Tokens, certificates and roots.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use tokio_rustls::rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::common::{Folder, finish};
use crate::site::{Coordinator, assert_as_run, damaged_line, get, job};

const TOKEN: &str = "correct-horse";

/// Writes `NAME.pem` and `NAME.key`, self-signed for the name `head`.
fn certify(folder: &Folder, name: &str) {
    let made = rcgen::generate_simple_self_signed(["head".into()]).unwrap();
    fs::write(folder.path(format!("{name}.pem")), made.cert.pem()).unwrap();
    fs::write(folder.path(format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
}

fn guarded(folder: &Folder) -> Coordinator<'_> {
    certify(folder, "ours");
    fs::write(folder.path("token"), format!("{TOKEN}\n")).unwrap();
    Coordinator::start(
        folder,
        "--token-file token --tls-cert ours.pem --tls-key ours.key --allow .",
    )
}

/// The status code of a GET over TLS.
fn secure_get(head: &Coordinator, path: &str, token: Option<&str>) -> u16 {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(head.folder.path("ours.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "the build has one provider")]
    let config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let connection = ClientConnection::new(config.into(), "head".try_into().unwrap()).unwrap();
    let socket = TcpStream::connect(head.http.strip_prefix("https://").unwrap()).unwrap();
    let (mut stream, mut start) = (StreamOwned::new(connection, socket), [0; 12]);
    let header = token.map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
    write!(stream, "GET {path} HTTP/1.1\r\nHost: head\r\n{header}\r\n").unwrap();
    stream.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

#[test]
fn a_job_runs_under_a_token_and_tls_and_no_log_holds_the_token() {
    let folder = damaged_line();
    let (head, trust) = (guarded(&folder), "--tls-ca ours.pem --tls-name head");
    let worker = head.spawn(&format!("worker --token-file token {trust}"));
    let line = format!("submit line.hdr -o out.hdr --wait {trust} {}", job());
    let variables = [("SWATHMEND_TOKEN", TOKEN), ("SWATHMEND_COORDINATOR", &head.url)];
    let mut submit = folder.command(line.split_whitespace());
    let client = finish(submit.envs(variables).env("SWATHMEND_LOG", "trace")).succeeds();
    assert_as_run(&folder, "out");
    let journal = fs::read_to_string(folder.path("state/journal")).unwrap();
    let help = finish(folder.command(["submit", "--help"]).envs(variables)).stdout;
    for text in [client.stdout, client.stderr, worker.log(), head.process.log(), journal, help] {
        assert!(!text.is_empty() && !text.contains(TOKEN), "{text}");
    }
}

#[test]
fn no_token_a_wrong_token_and_an_untrusted_certificate_are_refused() {
    let folder = damaged_line();
    let head = guarded(&folder);
    certify(&folder, "theirs");
    fs::write(folder.path("wrong"), "battery-staple").unwrap();
    for command in ["status", "worker", "submit line.hdr -o out.hdr", "cancel 1", "drain 1"] {
        for (options, reason) in [
            ("--tls-ca ours.pem --tls-name head", "a token is needed"),
            ("--tls-ca ours.pem --tls-name head --token-file wrong", "the token is wrong"),
            ("--tls-ca theirs.pem --tls-name head --token-file token", "cannot trust"),
        ] {
            head.call(&format!("{command} {options}")).is_refused(&[reason]);
        }
    }
    head.call("status --tls-ca ours.pem --token-file token").is_refused(&["--tls-name"]);
    assert_eq!(secure_get(&head, "/healthz", None), 200);
    for path in ["/", "/metrics"] {
        let codes = [None, Some("wrong"), Some(TOKEN)].map(|token| secure_get(&head, path, token));
        assert_eq!(codes, [401, 401, 200], "{path}");
    }
}

#[test]
fn paths_outside_the_roots_are_refused_also_when_the_roots_have_narrowed() {
    let folder = damaged_line();
    fs::create_dir(folder.path("in")).unwrap();
    for name in ["in/a.hdr", "in/linked.hdr"] {
        fs::copy(folder.path("line.hdr"), folder.path(name)).unwrap();
    }
    std::os::unix::fs::symlink("../line.img", folder.path("in/linked.img")).unwrap();
    let head = Coordinator::start(&folder, "--allow in --io-slots 0");
    for (arguments, culprit) in [
        ("line.hdr -o in/out.hdr", "line.hdr"),
        ("in/a.hdr -o in/../out.hdr", "out.hdr"),
        ("in/a.hdr -o in/out.hdr --bad-mask mask.hdr", "mask.hdr"),
        ("in/a.hdr -o in/out.hdr --work scratch", "scratch"),
        ("in/a.hdr in/linked.hdr -o in/fixed", "linked.img"),
    ] {
        head.call(&format!("submit {arguments}")).is_refused(&[culprit, "--allow"]);
    }
    assert_eq!(head.status()["jobs"], serde_json::json!([]));
    head.call("submit in/a.hdr -o in/out.hdr").succeeds();
    let head = head.restart("--allow in/deeper", || {});
    head.awaits("jobs{state=\"failed\"}", 1);
    assert!(head.status()["jobs"][0]["error"]["message"].as_str().unwrap().contains("--allow"));
}

#[test]
fn an_open_port_needs_protection_and_an_unprotected_one_a_local_name() {
    let folder = damaged_line();
    // Each is refused before any socket is opened.
    for line in [
        "coordinator --state state --listen 0.0.0.0:0 --http 127.0.0.1:0",
        "coordinator --state state --listen 127.0.0.1:0 --http 0.0.0.0:0",
        "run line.hdr -o out.hdr --http 0.0.0.0:0",
    ] {
        folder.call(line).is_refused(&["a token", "TLS", "--insecure"]);
    }
    let head = Coordinator::start(&folder, "");
    let under = |host| get(&format!("{}/metrics", head.http), Some(("Host", host))).0;
    assert_eq!(["localhost:80", "pages.example"].map(under), [200, 403]);
}
