//! The thread that does all that may block: finding devices, reading and writing files, and logging.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::checkpoint::Folder;
use super::discovery::{Found, Scan};
use super::health::Topic;
use super::{Service, metrics, process, window};
use crate::live::Interrupt;
use crate::output::file;
use crate::units;

const SCAN_INTERVAL: Duration = Duration::from_secs(1);
/// The longest that a signal goes unnoticed.
const NAP: Duration = Duration::from_millis(100);

pub struct Keeper {
    service: Arc<Service>,
    folder: Option<Folder>,
    interrupt: Interrupt,
    /// The identities of the volumes whose checkpoints are due.
    unsaved: VecDeque<String>,
    /// The mount point that each path of a page cache last led to.
    mount_points: BTreeMap<PathBuf, PathBuf>,
}

struct Timer {
    period: Duration,
    due: Instant,
}

impl Timer {
    fn new(period: Duration) -> Self {
        Self { period, due: Instant::now() + period }
    }

    /// The time at which it was due, if that has come. Rounds that were missed are not made up.
    fn rung(&mut self) -> Option<Instant> {
        let now = Instant::now();
        let due = if now >= self.due + self.period { now } else { self.due };
        (now >= due).then(|| {
            self.due = due + self.period;
            due
        })
    }
}

impl Keeper {
    pub fn new(service: Arc<Service>, folder: Option<Folder>, interrupt: Interrupt) -> Self {
        Self { service, folder, interrupt, unsaved: VecDeque::new(), mount_points: BTreeMap::new() }
    }

    /// Keeps the service going until it is told to stop or cannot go on, and then saves all that it can.
    pub fn run(mut self, address: Option<SocketAddr>) -> Result<()> {
        let mut outcome = self.keep(address);
        self.write_textfile();
        let traced = self.service.volumes.traced();
        for found in &traced {
            outcome = outcome.and(self.service.volumes.retire(&found.identity));
        }
        traced.iter().for_each(|found| self.save(&found.identity));
        outcome
    }

    fn keep(&mut self, address: Option<SocketAddr>) -> Result<()> {
        let service = self.service.clone();
        let plan = &service.plan;
        self.follow_changes()?;
        self.write_textfile();
        self.announce(address);
        let [mut scan, mut mark, mut textfile, mut checkpoint] =
            [SCAN_INTERVAL, plan.window / window::STEPS, plan.textfile_interval, plan.checkpoint_interval]
                .map(Timer::new);
        while !self.interrupt.has_come() && !service.health.has_tracing_failed() {
            if scan.rung().is_some() {
                self.follow_changes()?;
                self.check_cgroup()?;
                self.check_memory();
            }
            if let Some(time) = mark.rung() {
                service.volumes.mark_windows(time)?;
            }
            if textfile.rung().is_some() {
                self.write_textfile();
            }
            if self.unsaved.is_empty() && self.folder.is_some() && checkpoint.rung().is_some() {
                self.unsaved.extend(service.volumes.traced().into_iter().map(|found| found.identity));
            }
            match self.unsaved.pop_front() {
                Some(identity) => self.save(&identity),
                None => std::thread::sleep(NAP),
            }
        }
        Ok(())
    }

    /// Says that the service is up. Scripts may wait for the first word.
    fn announce(&self, address: Option<SocketAddr>) {
        if self.folder.is_none() {
            log::info!("Without --state-dir, a restart begins the curves anew");
        }
        let places = [
            address.map(|address| format!("on http://{address}")),
            self.service.plan.textfile.as_ref().map(|path| format!("through {}", path.display())),
        ];
        log::info!("Serving {}", places.into_iter().flatten().collect::<Vec<_>>().join(" and "));
        process::report_ready().unwrap_or_else(|error| log::warn!("cannot notify systemd: {error}"));
    }

    fn follow_changes(&mut self) -> Result<()> {
        let service = self.service.clone();
        let Scan { mut found, missing } = service.plan.selection.scan();
        found.retain(|found| !self.is_bare_mount_point(found));
        for old in service.volumes.traced() {
            // A path that can no longer be looked up says nothing about its device.
            let is_wanted = found.iter().any(|new| new.subject == old.subject)
                || missing.iter().any(|(path, _)| *path == old.path);
            if !is_wanted || old.subject.is_gone() {
                log::info!("No longer tracing {}", old.subject.name);
                service.volumes.retire(&old.identity)?;
                self.unsaved.retain(|identity| *identity != old.identity);
                self.save(&old.identity);
                service.health.set(Topic::Checkpoint(old.identity), None);
            }
        }

        let mut traced = service.volumes.traced();
        let unresolved = missing.iter().filter(|(path, _)| traced.iter().all(|old| old.path != *path));
        let mut problems: Vec<String> =
            unresolved.map(|(_, error)| format!("{error:#}; waiting for it")).collect();
        let mut skipped = 0;
        found.retain(|new| traced.iter().all(|old| old.subject != new.subject));
        for new in found {
            match self.follow(&new, &traced) {
                Ok(()) => traced.push(new),
                Err(error) => {
                    skipped += 1;
                    problems.push(format!("{} is not traced: {error:#}", new.subject.name));
                }
            }
        }
        service.health.traced_volumes.store(traced.len(), Ordering::Relaxed);
        service.health.skipped_volumes.store(skipped, Ordering::Relaxed);
        service.health.set(Topic::Volumes, problems);
        Ok(())
    }

    /// Whether a path's file system was unmounted, so that it now leads to the one around it.
    fn is_bare_mount_point(&mut self, found: &Found) -> bool {
        if found.subject.file_system.is_none() {
            return false;
        }
        let point = Path::new(&found.subject.name);
        let known = self.mount_points.entry(found.path.clone()).or_default();
        let is_bare = known != point && known.starts_with(point);
        if !is_bare {
            *known = point.into();
        }
        is_bare
    }

    fn follow(&self, found: &Found, traced: &[Found]) -> Result<()> {
        let Service { plan, volumes, .. } = &*self.service;
        let (most, Found { subject, identity, .. }) = (usize::from(plan.blueprint.most_volumes), found);
        ensure!(
            traced.len() < most,
            "there is room for {most} volumes; raise --max-memory, or lower --samples"
        );
        if let Some(kind) =
            subject.file_system.as_ref().filter(|kind| !plan.blueprint.file_systems.contains(kind))
        {
            bail!("no {kind} file system was mounted when the probe was attached; restart blkmrc");
        }
        ensure!(traced.iter().all(|old| old.identity != *identity), "another volume is also {identity}");
        let past = match (volumes.remains(identity), &self.folder) {
            (None, Some(folder)) => folder.load(identity, &plan.terms)?,
            (remains, _) => remains,
        };
        let requests = past.as_ref().and_then(|past| Some(past.profiles.first()?.totals.requests()));
        volumes.follow(found.clone(), past, most)?;
        let resumed =
            requests.map(|requests| format!(", resuming after {} requests", units::count(requests)));
        log::info!("Tracing {}{}", subject.name, resumed.unwrap_or_default());
        Ok(())
    }

    fn save(&mut self, identity: &str) {
        let (Some(folder), Service { plan, volumes, health }) = (&mut self.folder, &*self.service) else {
            return;
        };
        let saved = volumes
            .checkpoint(identity)
            .and_then(|checkpoint| folder.save(identity, &plan.terms, &checkpoint))
            .and_then(|()| volumes.note_saved(identity));
        health.checkpoint_failures.fetch_add(saved.is_err().into(), Ordering::Relaxed);
        let problem = saved.err().map(|error| format!("{error:#}; the checkpoint before it is kept"));
        health.set(Topic::Checkpoint(identity.into()), problem);
    }

    fn write_textfile(&self) {
        let Some(path) = &self.service.plan.textfile else { return };
        let written = metrics::render(&self.service).and_then(|text| file::write(path, text.as_bytes()));
        self.service.health.set(Topic::Textfile, written.err().map(|error| format!("{error:#}")));
    }

    /// The probe knows a cgroup by its number, and would see nothing of one that took its path.
    fn check_cgroup(&self) -> Result<()> {
        if let Some(cgroup) = &self.service.plan.blueprint.cgroup
            && cgroup.current_id().is_some_and(|id| id != cgroup.id)
        {
            bail!("cgroup {} was made anew; restart blkmrc to follow it", cgroup.path.display());
        }
        Ok(())
    }

    fn check_memory(&self) {
        let cap_bytes = self.service.plan.max_memory_bytes;
        let problem = process::resident_bytes().filter(|&bytes| bytes > cap_bytes).map(|_| {
            format!(
                "the models take more than --max-memory {}; raise it, or lower --samples",
                units::size(cap_bytes)
            )
        });
        self.service.health.set(Topic::Memory, problem);
    }
}
