//! A real Prometheus, with the shipped rules and the dashboard's queries, over two agents.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use mrc_tests::process::{Background, run, wait_for};
use mrc_tests::report::{assert_close, list};
use mrc_tests::scratch::{FileSystem, LoopDevice};
use mrc_tests::service::{Agent, Metrics, request};
use mrc_tests::suite::{Need, Suite};
use mrc_tests::traces::repository;
use rustix::process::Signal;
use serde_json::Value;

use super::{LIVE, MIB, read_rounds, serve};

const PROMTOOL: Need = Need::Tool("promtool");

pub fn register(suite: &mut Suite) {
    let needs = [LIVE, &[PROMTOOL, Need::Tool("prometheus")]].concat();
    suite.test("serve::prometheus_gathers_known_miss_ratios_from_two_agents", &needs, two_agents);
    suite.test("serve::the_rules_pass_their_own_tests", &[PROMTOOL], || {
        let folder = repository().join("packaging/prometheus");
        run(Command::new("promtool").args(["check", "rules", "--lint-fatal"]).arg(folder.join("rules.yml")))?;
        run(Command::new("promtool").args(["test", "rules"]).arg(folder.join("rules.test.yml"))).map(drop)
    });
    let needs = [LIVE, &[PROMTOOL, Need::Tool("mkfs.ext4")]].concat();
    suite.test("serve::a_textfile_holds_a_page_cache_of_any_name", &needs, textfile);
}

fn check_metrics(file: &Path) -> Result<()> {
    run(Command::new("promtool").args(["check", "metrics"]).stdin(std::fs::File::open(file)?)).map(drop)
}

struct Prometheus {
    _process: Background,
    address: SocketAddr,
}

impl Prometheus {
    fn start(folder: &Path, targets: [SocketAddr; 2]) -> Result<Self> {
        let configuration = serde_json::json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [repository().join("packaging/prometheus/rules.yml")],
            "scrape_configs": [{"job_name": "blkmrc", "static_configs": [{"targets": targets}]}],
        });
        std::fs::write(folder.join("prometheus.yml"), configuration.to_string())?;
        let mut command = Command::new("prometheus");
        command.args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ]);
        let mut process = Background::start(command.current_dir(folder))?;
        process.wait_until_it_says("msg=\"Listening on\"")?;
        let said = process.wait_until_it_says("ready to receive web requests")?;
        let address =
            said.split("msg=\"Listening on\"").nth(1).and_then(|rest| rest.split("address=").nth(1));
        let address =
            address.and_then(|rest| rest.split_whitespace().next()).context("no address")?.parse()?;
        Ok(Self { _process: process, address })
    }

    /// The values that a query gives, once it gives any.
    fn query(&self, expression: &str) -> Result<Vec<f64>> {
        let encoded: String = expression.bytes().map(|byte| format!("%{byte:02X}")).collect();
        wait_for(expression, || {
            let (_, body) = request(self.address, &format!("GET /api/v1/query?query={encoded}"))?;
            let reply: Value = serde_json::from_slice(&body)?;
            assert_eq!(reply["status"], "success", "{expression}: {reply}");
            let values = list(&reply["data"], "result")
                .iter()
                .filter_map(|one| one["value"][1].as_str()?.parse().ok());
            Ok(Some(values.collect::<Vec<f64>>()).filter(|values| !values.is_empty()))
        })
    }
}

fn two_agents() -> Result<()> {
    let (folder, devices) = (tempfile::tempdir()?, [LoopDevice::new(64 * MIB)?, LoopDevice::new(64 * MIB)?]);
    let start = |device| Agent::start(&mut serve(device, "--sizes=4M,16M,64M"));
    let agents = [start(&devices[0])?, start(&devices[1])?];
    let prometheus = Prometheus::start(folder.path(), [agents[0].address, agents[1].address])?;
    let requests = [read_rounds(&devices[0], 8, 10)?, read_rounds(&devices[1], 32, 4)?];
    prometheus.query(&format!("sum(blkmrc_requests_total) == {}", requests[0] + requests[1]))?;

    for (agent, expected) in agents.iter().zip([[1.0, 0.1, 0.1], [1.0, 1.0, 0.25]]) {
        for (mebibytes, ratio) in [4, 16, 64].into_iter().zip(expected) {
            let labels = format!("{{instance=\"{}\", cache_bytes=\"{}\"}}", agent.address, mebibytes * MIB);
            for name in ["miss_ratio", "read_miss_ratio", "recent_miss_ratio"] {
                assert_close(&prometheus.query(&format!("blkmrc_{name}{labels}"))?, &[ratio], 1e-9);
            }
        }
        std::fs::write(folder.path().join("scrape"), agent.get("/metrics")?)?;
        check_metrics(&folder.path().join("scrape"))?;
    }
    // The rules catch up within a second or so.
    for rule in ["working_set_bytes", "advised_cache_bytes"] {
        prometheus.query(&format!("job:blkmrc_{rule}:sum == {}", 40 * MIB))?;
    }
    for rule in ["miss_ratio", "recent_miss_ratio"] {
        prometheus
            .query(&format!("job:blkmrc_{rule}:weighted{{cache_bytes=\"{}\"}} > 0.11 < 0.24", 64 * MIB))?;
    }
    assert_eq!(prometheus.query("sum(blkmrc_lost_requests_total)")?, [0.0]);

    let dashboard = std::fs::read_to_string(repository().join("packaging/grafana/dashboard.json"))?;
    let choices = "$instance=.* $volume=.* $source=block $block_bytes=4096 $model=shards $policy=lru $__rate_interval=1m";
    let choices = choices.split(' ').filter_map(|choice| choice.split_once('='));
    let dashboard: Value =
        serde_json::from_str(&choices.fold(dashboard, |text, (name, value)| text.replace(name, value)))?;
    for target in list(&dashboard, "panels").iter().flat_map(|panel| list(panel, "targets")) {
        let values = prometheus.query(target["expr"].as_str().context("no query")?)?;
        assert!(values.iter().all(|value| value.is_finite()), "{target}");
    }
    Ok(())
}

fn textfile() -> Result<()> {
    let (folder, file_system) = (tempfile::tempdir()?, FileSystem::new("ext4", 64 * MIB)?);
    let odd = super::devices::Mount::bind(file_system.path(), &folder.path().join("a\"b\\c\n<d>"))?;
    std::fs::write(odd.path.join("file"), vec![1; MIB as usize])?;
    let mut command =
        crate::blkmrc("serve --source=page-cache --textfile-interval=100ms --sizes=4M --textfile");
    let mut agent = Background::start(command.arg(folder.path()).arg(&odd.path))?;
    assert!(!agent.wait_until_it_says("Serving through")?.contains("http://"));
    for _ in 0..4 {
        std::fs::read(odd.path.join("file"))?;
    }
    let (path, labels) = (folder.path().join("blkmrc.prom"), ["source=\"page-cache\"", r#"/a\"b\\c\n<d>""#]);
    wait_for("the reads", || {
        Ok((Metrics(std::fs::read_to_string(&path)?).values("miss_ratio", &labels) == [0.25]).then_some(()))
    })?;
    agent.stop(Signal::TERM)?.succeeded()?;
    check_metrics(&path)
}
