//! The metrics, the alert rules and the Grafana dashboard's queries, in a real Prometheus.

use std::fs::{self, File};

use serde_json::{Value, json};

use crate::common::finish;
use crate::site::{JOB, LONG, Site, get, items, poll, shipped, tiles};

const TIME_LEFT: &str = "swathmend_time_left_seconds";

/// `None` where Prometheus does not answer, or does not understand the expression.
fn query(expression: &str) -> Option<Vec<Value>> {
    let request = ureq::get("http://127.0.0.1:7522/api/v1/query").query("query", expression);
    let answer: Value = request.call().ok()?.body_mut().read_json().ok()?;
    Some(items(&answer["data"]["result"]).into())
}

fn shipped_expressions() -> Vec<String> {
    let read = |name: &str| -> Value {
        let text = fs::read_to_string(shipped(&format!("cluster/monitoring/{name}"))).unwrap();
        serde_norway::from_str(&text).unwrap()
    };
    let (alerts, grafana) = (read("alerts.yaml"), read("grafana.json"));
    let targets = items(&grafana["panels"]).iter().flat_map(|panel| items(&panel["targets"]));
    let all = items(&alerts["groups"][0]["rules"]).iter().chain(targets);
    let fill = |text: &str| text.replace("$instance", ".*").replace("$__rate_interval", "1m");
    all.map(|one| fill(one["expr"].as_str().unwrap())).collect()
}

/// Each of our metrics in an expression, with the labels that it asks for.
fn selectors(expression: &str) -> impl Iterator<Item = &str> {
    expression.match_indices("swathmend_").map(|(start, _)| {
        let rest = &expression[start..];
        let name = rest.find(|letter: char| !letter.is_alphanumeric() && letter != '_').unwrap();
        &rest[..if rest[name..].starts_with('{') { rest.find('}').unwrap() + 1 } else { name }]
    })
}

#[test]
#[ignore = "needs promtool: run scripts/test-services"]
fn each_alert_fires_on_its_fault_and_none_on_a_healthy_night() {
    Site::new().tool("promtool", &["test", "rules", &shipped("tests/services/alerts.test.yaml")]);
}

#[test]
#[ignore = "needs Prometheus: run scripts/test-services"]
fn a_running_job_has_every_series_that_the_rules_and_the_dashboard_use() {
    let site = Site::new();
    let line = site.line("<script>\"\\", LONG);
    let (_coordinator, grpc, http) = site.coordinator(7520);
    let scrape =
        json!({"job_name": "swathmend", "static_configs": [{"targets": ["127.0.0.1:7521"]}]});
    let config = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [shipped("cluster/monitoring/alerts.yaml")],
        "scrape_configs": [scrape],
    });
    fs::write(site.path("prometheus.yml"), config.to_string()).unwrap();
    let flags = "--config.file=prometheus.yml --storage.tsdb.path=series \
        --web.listen-address=127.0.0.1:7522";
    let flags: Vec<_> = flags.split(' ').collect();
    let _prometheus = site.start("prometheus", site.command("prometheus", &flags));
    let has = |expression: &str| query(expression).is_some_and(|series| !series.is_empty());
    poll("the first scrape", || has("up == 1"));

    site.call(&[&["submit", &line, "-o", "out.hdr", "--coordinator", &grpc], &JOB]).succeeds();
    let worker = site.worker("<script>alert(1)</script>\"\\", &grpc);
    let status = || site.call(&[&["status", "--json", "--coordinator", &grpc]]);
    poll("a tile", || tiles(&status(), "done") > 0);
    let shows_time_left =
        || get(&format!("{http}/metrics")).unwrap().contains(&format!("\n{TIME_LEFT} "));
    poll("the time left", shows_time_left);
    drop(worker);
    poll("the alert", || has("ALERTS{alertname='SwathmendWorkerLost', alertstate='firing'}"));

    let done = tiles(&status(), "done");
    assert!(has(&format!("swathmend_tiles{{state='done'}} == {done}")));
    let expressions = shipped_expressions();
    assert!(expressions.len() > 10);
    for expression in expressions {
        assert!(query(&expression).is_some(), "Prometheus refuses {expression}");
        for selector in selectors(&expression) {
            // A stalled campaign has no time left to tell.
            assert_eq!(has(selector), !selector.starts_with(TIME_LEFT), "{selector}");
        }
    }
    fs::write(site.path("metrics"), get(&format!("{http}/metrics")).unwrap()).unwrap();
    let metrics = File::open(site.path("metrics")).unwrap();
    finish(site.command("promtool", &["check", "metrics"]).stdin(metrics)).succeeds();
}
