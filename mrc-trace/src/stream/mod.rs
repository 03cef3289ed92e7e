//! Where every parser puts its requests: selects among them, and sends them on in batches.

mod journal;
mod stretch;
mod volumes;

use std::sync::mpsc::{Receiver, SyncSender};
use std::time::{Duration, UNIX_EPOCH};

use journal::Journal;
use mrc_core::{Op, Presampled, Request, Unseen, Volume};
use volumes::Volumes;
pub(crate) use volumes::{Handle, Traits};

use crate::error::{Fault, counted};
use crate::recording::Note;
use crate::{Error, Grouping, Options};

/// Enough to make the hand-over between threads cheap, and few enough to stay in their caches.
const BATCH: usize = 8192;
/// How far a batch may grow while it waits for a sampled recording's next note.
const HELD_BATCH: usize = 65_536;
/// Tracers log on several CPUs, or at completion, so that smaller steps back in time are normal.
const DISORDER_NS: u64 = 1_000_000_000;

#[derive(Default)]
pub(crate) struct Batch {
    /// Volumes to announce first.
    pub volumes: Vec<Volume>,
    pub requests: Vec<Request>,
    /// Counts for a volume, each due after that many of the requests.
    pub unseen: Vec<(usize, u16, Unseen)>,
}

pub(crate) struct Stream {
    options: Options,
    volumes: Volumes,
    journal: Journal,
    batch: Batch,
    sender: SyncSender<Batch>,
    spares: Receiver<Vec<Request>>,
    is_abandoned: bool,
    announced: u16,
    open_stretches: usize,
    /// Whether any read or write was selected.
    has_traffic: bool,
    has_warned_of_joining: bool,
    file_name: String,
    /// Of the current file: all requests, and those that are out of order.
    rows: u64,
    late_rows: u64,
    empty_files: Vec<String>,
}

impl Stream {
    pub fn new(options: Options, sender: SyncSender<Batch>, spares: Receiver<Vec<Request>>) -> Self {
        Self {
            options,
            volumes: Volumes::default(),
            journal: Journal::default(),
            batch: Batch::default(),
            sender,
            spares,
            is_abandoned: false,
            announced: 0,
            open_stretches: 0,
            has_traffic: false,
            has_warned_of_joining: false,
            file_name: String::new(),
            rows: 0,
            late_rows: 0,
            empty_files: Vec::new(),
        }
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn journal(&self) -> Journal {
        self.journal.clone()
    }

    /// Whether the other end has failed or stopped, so that parsing may too.
    pub fn is_abandoned(&self) -> bool {
        self.is_abandoned
    }

    pub fn keeps_files_apart(&self) -> bool {
        self.options.grouping == Grouping::Separate
    }

    pub fn expect_several_files(&mut self) {
        self.volumes.has_several_files = true;
    }

    pub fn begin_file(&mut self, name: &str, label: String) {
        self.volumes.begin_file(label, self.options.grouping);
        (self.file_name, self.rows, self.late_rows) = (name.to_owned(), 0, 0);
    }

    /// Describes the current file's volumes, before the first is looked up.
    pub fn set_traits(&mut self, traits: Traits) {
        self.volumes.traits = traits;
    }

    /// Warns of something in the current file.
    pub fn warn(&self, warning: &str) {
        self.journal.warn(format!("{}: {warning}", self.file_name));
    }

    /// Fails for a faulty row at `place`, unless it is to be skipped.
    pub fn reject(&self, place: std::fmt::Arguments, fault: Fault) -> Result<(), Error> {
        match fault {
            Fault::Fatal(why) => Err(Error::Refused(format!("{place}: {why}"))),
            Fault::Bad(why) | Fault::Short(why) if self.options.skip_bad_rows => {
                self.journal.skip_row(|| format!("{place}: {why}"));
                Ok(())
            }
            Fault::Bad(why) | Fault::Short(why) => {
                Err(Error::Refused(format!("{place}: {why} (--skip-bad-rows leaves such rows out)")))
            }
        }
    }

    /// The volume that a row at `time_ns` calls `name`. An empty name stands for the file's own.
    pub fn volume(&mut self, name: &[u8], sample: Option<Presampled>, time_ns: u64) -> Result<Handle, Fault> {
        let (handle, is_new_here) = self.volumes.find(name, sample, time_ns, &self.options)?;
        // Every recording numbers its disks from 0, so two devices of one host may well share a name.
        if is_new_here
            && self.options.grouping == Grouping::ByName
            && !self.has_warned_of_joining
            && self.volumes.began_elsewhere(handle)
        {
            self.has_warned_of_joining = true;
            self.warn(&format!(
                "{:?} is in an earlier file too, and counts as one volume; pass --separate if these are different devices, or --concat if not",
                self.volumes.tracks[handle.0 as usize].volume.name
            ));
        }
        Ok(handle)
    }

    #[inline(always)]
    pub fn push(&mut self, handle: Handle, mut request: Request) {
        let track = &mut self.volumes.tracks[handle.0 as usize];
        self.rows += 1;
        self.late_rows += u64::from(track.latest_ns.saturating_sub(request.time_ns) > DISORDER_NS);
        track.latest_ns = track.latest_ns.max(request.time_ns);
        if !track.window_ns.contains(&request.time_ns) {
            return;
        }
        if let Some(stretch) = &mut track.stretch {
            self.open_stretches += usize::from(!stretch.is_open());
            stretch.add(&mut request, self.batch.requests.len());
        }
        request.volume = match track.number {
            Some(number) => number,
            None => self.announce(handle),
        };
        self.has_traffic |= request.bytes > 0 && matches!(request.op, Op::Read | Op::Write);
        self.batch.requests.push(request);
        if self.batch.requests.len() >= BATCH {
            self.flush();
        }
    }

    #[cold]
    fn announce(&mut self, handle: Handle) -> u16 {
        let track = &mut self.volumes.tracks[handle.0 as usize];
        *track.number.get_or_insert_with(|| {
            self.batch.volumes.push(track.volume.clone());
            self.announced += 1;
            self.announced - 1
        })
    }

    /// Takes a recording's note, whose references are in blocks of `block_bytes`.
    pub fn note(&mut self, handle: Handle, time_ns: u64, mut note: Note, block_bytes: u32) {
        self.rows += 1;
        let track = &mut self.volumes.tracks[handle.0 as usize];
        track.latest_ns = track.latest_ns.max(time_ns);
        if !track.window_ns.contains(&time_ns) && !track.stretch.as_ref().is_some_and(|s| s.is_open()) {
            return;
        }
        let own_bytes = self.options.block_bytes_or_default();
        if track.stretch.is_none() && own_bytes != block_bytes {
            for lost in [&mut note.unseen.lost.reads, &mut note.unseen.lost.writes] {
                lost.references = (lost.bytes / u64::from(own_bytes)).max(lost.requests);
            }
        }
        self.close_stretch(handle, Some(note));
        self.flush();
    }

    fn close_stretch(&mut self, handle: Handle, note: Option<Note>) {
        let unseen = match &mut self.volumes.tracks[handle.0 as usize].stretch {
            Some(stretch) => {
                self.open_stretches -= usize::from(stretch.is_open());
                stretch.close(note, &mut self.batch.requests)
            }
            // A full recording filters nothing, whatever its note claims.
            None => Unseen { filtered: Default::default(), ..note.unwrap_or_default().unseen },
        };
        self.has_traffic |= unseen.filtered != Default::default();
        let number = self.announce(handle);
        self.batch.unseen.push((self.batch.requests.len(), number, unseen));
    }

    /// Sends what has gathered, unless it should wait for a note.
    pub fn flush(&mut self) {
        let length = self.batch.requests.len() + self.batch.unseen.len();
        if length == 0 || (self.open_stretches > 0 && length < HELD_BATCH) {
            return;
        }
        if self.open_stretches > 0 {
            self.volumes.tracks.iter_mut().flat_map(|track| &mut track.stretch).for_each(|s| s.release());
        }
        let mut requests = self.spares.try_recv().unwrap_or_default();
        requests.clear();
        let batch = std::mem::replace(&mut self.batch, Batch { requests, ..Batch::default() });
        self.is_abandoned |= self.sender.send(batch).is_err();
    }

    pub fn end_file(&mut self) {
        if self.rows == 0 {
            self.empty_files.push(self.file_name.clone());
        }
        if self.late_rows > 0 {
            self.warn(&format!(
                "time runs back by over a second at {}; requests count in the order read, so check the order of rows and files",
                counted(self.late_rows, "row")
            ));
        }
    }

    /// Sends the rest, and gives each announced volume's duration. Fails if there was nothing to send.
    pub fn finish(mut self) -> Result<Vec<u64>, Error> {
        for index in 0..self.volumes.tracks.len() {
            if self.volumes.tracks[index].stretch.as_ref().is_some_and(|stretch| stretch.is_open()) {
                self.close_stretch(Handle(index as u32), None);
            }
            let track = &self.volumes.tracks[index];
            if let Some(stretch) = track.stretch.as_ref().filter(|stretch| stretch.estimated_rows > 0) {
                self.journal.warn(format!(
                    "{:?} is a part of a sampled recording: around {} of its {}, the totals are estimates",
                    track.volume.name,
                    stretch.estimated_rows,
                    counted(stretch.all_rows, "row")
                ));
            }
        }
        if !self.has_traffic {
            let mut lines = vec![self.why_nothing_is_selected()];
            lines.extend(self.journal.summary().warnings);
            return Err(Error::Refused(lines.join("\n")));
        }
        self.flush();
        for name in &self.empty_files {
            self.journal.warn(format!("{name} holds no requests"));
        }
        for name in self.unmatched_names() {
            self.journal.warn(format!("no volume is called {name:?}; there are {}", self.volumes.listing()));
        }
        Ok(self.volumes.durations_ns())
    }

    fn unmatched_names(&self) -> impl Iterator<Item = &String> {
        self.options.volumes.iter().filter(|name| !self.volumes.tracks.iter().any(|t| t.is_called(name)))
    }

    fn why_nothing_is_selected(&self) -> String {
        let Options { volumes: names, since, until, .. } = &self.options;
        match self.volumes.tracks.first() {
            Some(_) if !names.is_empty() && self.unmatched_names().count() == names.len() => {
                format!(
                    "no volume is called {:?}; --volume can pick from {}",
                    names[0],
                    self.volumes.listing()
                )
            }
            Some(first) if since.or(*until).is_some() => {
                let length_ns =
                    self.volumes.tracks.iter().map(|t| t.latest_ns.saturating_sub(t.origin.time_ns)).max();
                format!(
                    "no read or write lies within --since and --until; the trace starts at {} and lasts {}",
                    humantime::format_rfc3339_seconds(
                        UNIX_EPOCH + Duration::from_nanos(first.origin.time_ns)
                    ),
                    humantime::format_duration(Duration::from_millis(length_ns.unwrap_or(0) / 1_000_000))
                )
            }
            _ if !names.is_empty() && self.announced > 0 => {
                "the selected volumes hold no reads or writes".into()
            }
            _ if self.volumes.has_several_files => {
                "the traces are empty: they hold no reads or writes".into()
            }
            _ => format!("{} is empty: it holds no reads or writes", self.file_name),
        }
    }
}
