//! Headless Chromium, driven over WebDriver.

use serde_json::{Value, json};

use crate::site::{Running, Site, get, poll};

pub struct Browser {
    session: String,
    _driver: Running,
}

fn post(url: &str, body: Value) -> Value {
    let request = ureq::post(url).config().http_status_as_error(false).build();
    let mut answer: Value = request.send_json(body).unwrap().body_mut().read_json().unwrap();
    assert!(answer["value"].get("error").is_none(), "{url}: {answer}");
    answer["value"].take()
}

impl Browser {
    pub fn open(site: &Site, port: u16, url: &str) -> Self {
        let command = site.command("chromedriver", &[&format!("--port={port}")]);
        let (_driver, driver) = (site.start("driver", command), format!("http://127.0.0.1:{port}"));
        poll("chromedriver", || get(&format!("{driver}/status")).is_some());
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --window-size=1280,1000";
        let as_root = rustix::process::geteuid().is_root().then_some("--no-sandbox");
        let wanted = json!({
            "goog:chromeOptions": {"args": flags.split(' ').chain(as_root).collect::<Vec<_>>()},
            "goog:loggingPrefs": {"browser": "SEVERE"},
            "unhandledPromptBehavior": "dismiss and notify",
        });
        let made =
            post(&format!("{driver}/session"), json!({"capabilities": {"alwaysMatch": wanted}}));
        let session = format!("{driver}/session/{}", made["sessionId"].as_str().unwrap());
        post(&format!("{session}/url"), json!({"url": url}));
        Self { session, _driver }
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        post(&format!("{}/execute/sync", self.session), script)
    }

    /// What a reader sees in the element.
    pub fn text(&self, id: &str) -> String {
        let text = self.evaluate(&format!("document.getElementById('{id}')?.innerText"));
        text.as_str().unwrap_or_default().into()
    }

    pub fn count(&self, selector: &str) -> u64 {
        self.evaluate(&format!("document.querySelectorAll('{selector}').length")).as_u64().unwrap()
    }

    pub fn press(&self, key: char) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes});
        post(&format!("{}/actions", self.session), json!({"actions": [keyboard]}));
    }

    pub fn console_errors(&self) -> Value {
        post(&format!("{}/se/log", self.session), json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        drop(ureq::delete(&self.session).call());
    }
}
