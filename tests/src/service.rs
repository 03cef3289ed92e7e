//! A running `blkmrc serve`, and just enough HTTP to question it.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use serde_json::Value;

use crate::process::{Background, wait_for};

/// Sends a request such as `GET /metrics`, and gives the reply's status and body.
pub fn request(address: SocketAddr, line: &str) -> Result<(u16, Vec<u8>)> {
    let (mut stream, mut reply) = (TcpStream::connect(address)?, Vec::new());
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    // Version 1.0 rules out chunks.
    stream.write_all(format!("{line} HTTP/1.0\r\n\r\n").as_bytes())?;
    stream.read_to_end(&mut reply)?;
    let end = reply.windows(4).position(|four| four == b"\r\n\r\n").context("the reply has no header")?;
    let status =
        str::from_utf8(&reply[..end])?.split(' ').nth(1).context("the reply has no status")?.parse()?;
    Ok((status, reply.split_off(end + 4)))
}

/// The text of a scrape.
pub struct Metrics(pub String);

impl Metrics {
    /// The samples of `blkmrc_NAME` whose labels hold each of `parts`.
    pub fn values(&self, name: &str, parts: &[&str]) -> Vec<f64> {
        let samples = self
            .0
            .lines()
            .filter_map(|line| line.strip_prefix("blkmrc_")?.strip_prefix(name)?.rsplit_once(' '));
        samples
            .filter(|(labels, _)| labels.is_empty() || labels.starts_with('{'))
            .filter(|(labels, _)| parts.iter().all(|part| labels.contains(part)))
            .filter_map(|(_, value)| value.parse().ok())
            .collect()
    }

    /// The sum of all the samples of `blkmrc_NAME`. It is a panic if there is none.
    #[track_caller]
    pub fn sum(&self, name: &str) -> f64 {
        let sum = self.values(name, &[]).into_iter().reduce(|sum, value| sum + value);
        sum.unwrap_or_else(|| panic!("no {name} in\n{}", self.0))
    }
}

/// An agent on a free port of the loopback address, killed when dropped.
pub struct Agent {
    /// Its process.
    pub process: Background,
    /// Where it listens.
    pub address: SocketAddr,
    /// What it said until it was up.
    pub greeting: String,
}

impl Agent {
    /// Runs a `blkmrc serve` command, and waits until it traces.
    pub fn start(serve: &mut Command) -> Result<Self> {
        let mut process = Background::start(serve.arg("--listen=127.0.0.1:0"))?;
        let greeting = wait_for("the end of the line", || {
            Ok(Some(process.wait_until_it_says("Serving on http://")?).filter(|said| said.ends_with('\n')))
        })?;
        let address = greeting.split("http://").nth(1).and_then(|rest| rest.split_whitespace().next());
        Ok(Self { address: address.context("no address")?.parse()?, process, greeting })
    }

    /// Asks it to end, which it must do cleanly, and gives all that it said.
    pub fn stop(self) -> Result<String> {
        Ok(self.process.stop(Signal::TERM)?.succeeded()?.stderr)
    }

    /// The body at a path, which must come with status 200.
    pub fn get(&self, path: &str) -> Result<Vec<u8>> {
        let (status, body) = request(self.address, &format!("GET {path}"))?;
        ensure!(status == 200, "{path} gave {status}: {}", String::from_utf8_lossy(&body));
        Ok(body)
    }

    /// The JSON document at a path.
    pub fn json(&self, path: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.get(path)?)?)
    }

    /// Scrapes it.
    pub fn metrics(&self) -> Result<Metrics> {
        Ok(Metrics(String::from_utf8(self.get("/metrics")?)?))
    }

    /// Scrapes it until `holds`.
    pub fn metrics_when(&self, what: &str, holds: impl Fn(&Metrics) -> bool) -> Result<Metrics> {
        wait_for(what, || Ok(Some(self.metrics()?).filter(&holds)))
    }

    /// Its metrics once it has counted this many requests, and not one more.
    pub fn metrics_after(&self, requests: u64) -> Result<Metrics> {
        let counted = |metrics: &Metrics| metrics.values("requests_total", &[]).iter().sum::<f64>() as u64;
        let metrics = self.metrics_when("the requests", |metrics| counted(metrics) >= requests)?;
        ensure!(counted(&metrics) == requests, "expected {requests} requests:\n{}", metrics.0);
        Ok(metrics)
    }
}
