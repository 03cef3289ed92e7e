//! Headless Chromium, driven through its DevTools protocol over a pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

const PATIENCE: Duration = Duration::from_secs(120);
/// The protocol runs over descriptors 3 and 4. The other flags keep the browser off the network.
const START: &str = "exec chromium --remote-debugging-pipe --headless --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync \"$@\" 3<&0 4>&1 </dev/null >/dev/null";

/// One tab. The browser ends when this is dropped.
pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    session: Option<Value>,
    calls: u64,
    events: Vec<Value>,
    _settings: tempfile::TempDir,
}

impl Browser {
    pub fn start() -> Result<Self> {
        let settings = tempfile::tempdir()?;
        let mut command = Command::new("sh");
        command.args(["-c", START, "sh"]).arg(format!("--user-data-dir={}", settings.path().display()));
        // As root it does not start otherwise.
        command.args(
            (std::os::unix::fs::MetadataExt::uid(&settings.path().metadata()?) == 0)
                .then_some("--no-sandbox"),
        );
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let replies = BufReader::new(child.stdout.take().context("no pipe")?);
        let (sender, messages) = channel();
        std::thread::spawn(move || {
            let parse = |bytes: std::io::Result<Vec<u8>>| serde_json::from_slice(&bytes.ok()?).ok();
            replies.split(0).map_while(parse).try_for_each(|message| sender.send(message))
        });
        let mut browser =
            Self { child, messages, session: None, calls: 0, events: Vec::new(), _settings: settings };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}))?;
        let attached =
            browser.call("Target.attachToTarget", json!({"targetId": tab["targetId"], "flatten": true}))?;
        browser.session = Some(attached["sessionId"].clone());
        for domain in ["Page", "Network", "Runtime", "Log"] {
            browser.call(&format!("{domain}.enable"), json!({}))?;
        }
        Ok(browser)
    }

    fn send(&mut self, method: &str, parameters: Value) -> Result<()> {
        self.calls += 1;
        let mut message = json!({"id": self.calls, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            message["sessionId"] = session.clone();
        }
        Ok(self.child.stdin.as_mut().context("no pipe")?.write_all(format!("{message}\0").as_bytes())?)
    }

    fn receive(&self) -> Result<Value> {
        self.messages.recv_timeout(PATIENCE).context("Chromium does not answer")
    }

    pub fn call(&mut self, method: &str, parameters: Value) -> Result<Value> {
        self.send(method, parameters)?;
        loop {
            let mut message = self.receive()?;
            if message["id"] == self.calls {
                ensure!(message["error"].is_null(), "{method}: {message}");
                return Ok(message["result"].take());
            }
            self.events.push(message);
        }
    }

    /// Loads a file, and forgets the events before.
    pub fn open(&mut self, path: &Path) -> Result<()> {
        self.events.clear();
        self.call("Page.navigate", json!({"url": format!("file://{}", path.display())}))?;
        while self.events_of("Page.loadEventFired").next().is_none() {
            self.events.push(self.receive()?);
        }
        Ok(())
    }

    /// The value of a JavaScript expression in the page.
    pub fn evaluate(&mut self, expression: &str) -> Result<Value> {
        let mut reply =
            self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}))?;
        ensure!(reply["exceptionDetails"].is_null(), "{expression}: {reply}");
        Ok(reply["result"]["value"].take())
    }

    fn events_of(&self, method: &str) -> impl Iterator<Item = &Value> {
        self.events.iter().filter(move |event| event["method"] == method).map(|event| &event["params"])
    }

    /// All that the page asked for, itself included.
    pub fn requests(&self) -> Vec<&str> {
        let urls =
            self.events_of("Network.requestWillBeSent").filter_map(|event| event["request"]["url"].as_str());
        urls.filter(|url| !url.starts_with("data:")).collect()
    }

    /// All that went to the console, requests that the page's own policy blocked included.
    pub fn console(&self) -> Vec<&Value> {
        let methods = ["Runtime.consoleAPICalled", "Runtime.exceptionThrown", "Log.entryAdded"];
        methods.into_iter().flat_map(|method| self.events_of(method)).collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Asked to close, it takes its helper processes along; the pipe ends when it has.
        self.session = None;
        let _ = self.send("Browser.close", json!({}));
        while self.receive().is_ok() {}
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
