//! Headless Chromium, driven through chromedriver.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use super::wait::until;
use crate::support::{Running, assert_has};

pub struct Browser {
    client: Client,
    runtime: Runtime,
    /// Where chromedriver listens.
    address: String,
    _driver: Running,
    _profile: TempDir,
}

impl Browser {
    /// Starts with a laptop's window.
    pub fn start() -> Self {
        let mut driver = Running::start(Command::new("chromedriver").arg("--port=0"));
        let line = driver.line_with("started successfully on port");
        let port = line.rsplit(' ').next().unwrap().trim_end_matches('.');
        let profile = TempDir::new().unwrap();
        let mut arguments =
            "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --no-proxy-server"
                .to_owned();
        // Chromium's sandbox does not start as root.
        if nix::unistd::geteuid().is_root() {
            arguments += " --no-sandbox";
        }
        let mut arguments = Vec::from_iter(arguments.split(' ').map(String::from));
        arguments.push(format!("--user-data-dir={}", profile.path().display()));
        let options = ("goog:chromeOptions".into(), json!({ "args": arguments }));
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let mut builder = ClientBuilder::new(HttpConnector::new());
        builder.capabilities([options].into_iter().collect());
        let address = format!("127.0.0.1:{port}");
        let client = runtime.block_on(builder.connect(&format!("http://{address}")));
        let browser = Self {
            client: client.unwrap(),
            runtime,
            address,
            _driver: driver,
            _profile: profile,
        };
        browser.resize(1280, 720);
        browser
    }

    /// Sends a command of the DevTools protocol, for what WebDriver cannot do.
    fn devtools(&self, command: &str, parameters: Value) {
        let session = self.runtime.block_on(self.client.session_id());
        let path = format!("/session/{}/goog/cdp/execute", session.unwrap().unwrap());
        let body = json!({ "cmd": command, "params": parameters }).to_string();
        let headers = format!("Host: {}\r\nContent-Length: {}", self.address, body.len());
        let request = format!("POST {path} HTTP/1.1\r\n{headers}\r\n\r\n{body}");
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let status = BufReader::new(stream).lines().next().unwrap().unwrap();
        assert_has(&status, "200 OK");
    }

    /// Sets the size of the page's window, which may be narrower than Chromium's own can be.
    pub fn resize(&self, width: u32, height: u32) {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size);
    }

    /// Runs the body of a function once the page has drawn its next frame, and returns its result.
    pub fn run(&self, script: &str, arguments: &[&str]) -> Value {
        let script = format!(
            "return new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))
                .then(() => {{ {script} }})"
        );
        let arguments = Vec::from_iter(arguments.iter().copied().map(Value::from));
        let result = self.client.execute(&script, arguments);
        self.runtime.block_on(result).unwrap()
    }

    pub fn open(&self, url: &str) {
        self.runtime.block_on(self.client.goto(url)).unwrap();
    }

    /// Waits until the elements that match have these texts, with any white space as one blank.
    #[track_caller]
    pub fn sees(&self, selector: &str, expected: &[&str]) {
        let what = format!("{selector} to show {expected:?}");
        until(&what, || self.texts(selector), |seen| seen == expected);
    }

    /// Waits until an element that matches has `part` in its text.
    #[track_caller]
    pub fn reads(&self, selector: &str, part: &str) {
        let has_part = |seen: &Vec<String>| seen.iter().any(|text| text.contains(part));
        let what = format!("{selector} to have {part:?}");
        until(&what, || self.texts(selector), has_part);
    }

    /// Waits until this many elements match.
    #[track_caller]
    pub fn counts(&self, selector: &str, count: usize) {
        let what = format!("{count} of {selector}");
        until(&what, || self.texts(selector), |seen| seen.len() == count);
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script = r"return [...document.querySelectorAll(arguments[0])]
            .map((element) => element.textContent.replace(/\s+/g, ' '))";
        let texts = self.client.execute(script, vec![Value::from(selector)]);
        serde_json::from_value(self.runtime.block_on(texts).unwrap()).unwrap()
    }

    /// Tries again if the page replaces the element in the meantime.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        let click = async || {
            self.client
                .find(Locator::Css(selector))
                .await?
                .click()
                .await
        };
        until(selector, || self.runtime.block_on(click()), Result::is_ok).unwrap();
    }

    pub fn retype(&self, selector: &str, text: &str) {
        let typed = self.runtime.block_on(async {
            let input = self.client.find(Locator::Css(selector)).await?;
            input.clear().await?;
            input.send_keys(text).await
        });
        typed.unwrap();
    }

    pub fn middle_of(&self, selector: &str) -> [f64; 2] {
        let script = "const box = document.querySelector(arguments[0]).getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2]";
        serde_json::from_value(self.run(script, &[selector])).unwrap()
    }

    pub fn wheel(&self, [x, y]: [f64; 2], pixels: i32) {
        let event = json!({ "type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": pixels });
        self.devtools("Input.dispatchMouseEvent", event);
    }

    pub fn drag(&self, from: [f64; 2], to: [f64; 2]) {
        let events = [
            ("mousePressed", from),
            ("mouseMoved", to),
            ("mouseReleased", to),
        ];
        for (kind, [x, y]) in events {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.devtools("Input.dispatchMouseEvent", event);
        }
    }

    /// Moves two fingers, which are `from` and then `to` away on either side of a point.
    pub fn pinch(&self, [x, y]: [f64; 2], from: f64, to: f64) {
        let fingers = |away| json!([{ "x": x - away, "y": y }, { "x": x + away, "y": y }]);
        let events = [
            ("touchStart", fingers(from)),
            ("touchMove", fingers(to)),
            ("touchEnd", json!([])),
        ];
        for (kind, points) in events {
            let event = json!({ "type": kind, "touchPoints": points });
            self.devtools("Input.dispatchTouchEvent", event);
        }
    }

    /// Leaves `NAME-dark.png` and `NAME-light.png` in `target/tmp`.
    pub fn screenshots(&self, name: &str) {
        for scheme in ["dark", "light"] {
            let features = [json!({ "name": "prefers-color-scheme", "value": scheme })];
            self.devtools(
                "Emulation.setEmulatedMedia",
                json!({ "features": features }),
            );
            let image = self.runtime.block_on(self.client.screenshot()).unwrap();
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{scheme}.png"));
            std::fs::write(path, image).unwrap();
        }
    }
}

impl Drop for Browser {
    /// Chromium would outlive a chromedriver that is only killed.
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}
