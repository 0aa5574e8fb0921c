//! Headless Chromium, driven through chromedriver.

use std::path::Path;
use std::process::Command;

use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use super::wait::until;
use crate::support::Running;

pub struct Browser {
    client: Client,
    runtime: Runtime,
    _driver: Running,
    _profile: TempDir,
}

impl Browser {
    /// `scheme` is the reader's preference: "light" or "dark".
    pub fn start(scheme: &str) -> Self {
        let mut driver = Running::start(Command::new("chromedriver").arg("--port=0"));
        let line = driver.line_with("started successfully on port");
        let port = line.rsplit(' ').next().unwrap().trim_end_matches('.');
        let profile = TempDir::new().unwrap();
        let mut arguments = format!(
            "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
             --disable-background-networking --disable-component-update --no-proxy-server \
             --window-size=1180,760 --blink-settings=preferredColorScheme={}",
            u8::from(scheme == "light"),
        );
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
        let client = runtime.block_on(builder.connect(&format!("http://127.0.0.1:{port}")));
        Self {
            client: client.unwrap(),
            runtime,
            _driver: driver,
            _profile: profile,
        }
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

    /// Leaves `target/tmp/NAME.png`.
    pub fn screenshot(&self, name: &str) {
        let image = self.runtime.block_on(self.client.screenshot()).unwrap();
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.png"));
        std::fs::write(path, image).unwrap();
    }
}

impl Drop for Browser {
    /// Chromium would outlive a chromedriver that is only killed.
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}
