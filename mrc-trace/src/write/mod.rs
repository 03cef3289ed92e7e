//! Writing traces, and rewriting them in another format.

mod fio;
mod msr;
mod oracle;
mod output;

use std::collections::HashSet;

use mrc_core::{DEFAULT_SEED, Op, Presampled, Request, Unseen, Volume};
pub use msr::MsrWriter;
pub use output::Output;

use crate::error::counted;
use crate::read::{Consumer, pump};
use crate::{Error, Input, Options, Progress, Summary, recording};

/// A format that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// MSR Cambridge's seven columns.
    Msr,
    /// fio's iolog, version 2, which replays at full speed.
    Fio,
    /// fio's iolog, version 3, which replays at the trace's pace.
    FioTimed,
    /// libCacheSim's oracleGeneral, split into blocks of [`Options::block_bytes`].
    OracleGeneral,
}

/// One target's part in a conversion.
trait Writer {
    fn add_volume(&mut self, volume: &Volume);

    /// Whether the format has a place for `request`.
    fn holds(&self, request: &Request) -> bool;

    fn write(&mut self, request: &Request) -> Result<(), Error>;

    /// Records that requests were lost, and says whether the format has a place for that.
    fn write_loss(&mut self, _volume: u16, _unseen: &Unseen) -> Result<bool, Error> {
        Ok(false)
    }

    /// What a reader of the result should know.
    fn warning(&self) -> Option<String> {
        None
    }

    fn finish(self: Box<Self>) -> Result<(), Error>;
}

/// Writes the selected requests of `inputs` to `output`, and warns of whatever `target` cannot
/// hold. A sampled recording is refused, since the result would pass for a full trace. If
/// `progress` stops the run, the output is left incomplete.
pub fn convert(
    inputs: Vec<Input>,
    options: &Options,
    target: Target,
    output: Output,
    progress: Progress,
) -> Result<Summary, Error> {
    let writer: Box<dyn Writer> = match target {
        Target::Msr => Box::new(MsrConverter {
            writer: MsrWriter::new(output),
            names: Names::default(),
            block_bytes: options.block_bytes_or_default(),
            native_block_bytes: None,
        }),
        Target::Fio | Target::FioTimed => Box::new(fio::FioWriter::new(output, target == Target::FioTimed)?),
        Target::OracleGeneral => Box::new(oracle::OracleWriter::new(output, options.block_bytes)?),
    };
    let mut conversion = Conversion { writer, volumes: 0, left_out: 0, lost: 0 };
    let mut summary = pump(inputs, options, &mut conversion, progress)?;
    let Conversion { writer, left_out, lost, .. } = conversion;
    if left_out > 0 {
        summary.warnings.push(format!(
            "left out {} that the format has no place for, such as flushes and discards",
            counted(left_out, "request")
        ));
    }
    if lost > 0 {
        summary
            .warnings
            .push(format!("the recording lost {}, which this format cannot say", counted(lost, "request")));
    }
    summary.warnings.extend(writer.warning());
    if !summary.was_stopped {
        writer.finish()?;
    }
    Ok(summary)
}

struct Conversion {
    writer: Box<dyn Writer>,
    volumes: u16,
    left_out: u64,
    lost: u64,
}

impl Consumer for Conversion {
    fn volume(&mut self, volume: Volume) -> Result<u16, Error> {
        if let Some(filter) = volume.presampled {
            return Err(Error::Refused(format!(
                "{:?} was recorded at rate 1/{}, and once converted would pass for a full trace; analyze it as it is, or record without --rate",
                volume.name,
                1u64 << filter.level
            )));
        }
        self.writer.add_volume(&volume);
        self.volumes += 1;
        Ok(self.volumes - 1)
    }

    fn requests(&mut self, requests: &[Request]) -> Result<(), Error> {
        for request in requests {
            if self.writer.holds(request) {
                self.writer.write(request)?;
            } else {
                self.left_out += 1;
            }
        }
        Ok(())
    }

    fn unseen(&mut self, volume: u16, unseen: &Unseen) -> Result<(), Error> {
        if !self.writer.write_loss(volume, unseen)? {
            self.lost = self.lost.saturating_add(unseen.lost_requests());
        }
        Ok(())
    }
}

struct MsrConverter {
    writer: MsrWriter,
    names: Names,
    block_bytes: u32,
    native_block_bytes: Option<u32>,
}

impl Writer for MsrConverter {
    /// `hm_0` is disk 0 of host `hm` again. Any other name becomes a host with one disk.
    fn add_volume(&mut self, volume: &Volume) {
        let split = |name: &str| {
            let (host, disk) = name.rsplit_once('_').filter(|(host, _)| !host.is_empty())?;
            Some((host.to_owned(), disk.parse::<u64>().ok().filter(|number| number.to_string() == disk)?))
        };
        let name =
            if split(&volume.name).is_some() { volume.name.clone() } else { format!("{}_0", volume.name) };
        let name = self.names.unique(&name);
        let (host, disk) = split(&name).unwrap_or((name, 0));
        self.writer.add_volume(
            &host,
            disk,
            Presampled { level: 0, seed: DEFAULT_SEED, block_bytes: self.block_bytes },
        );
        self.native_block_bytes = self.native_block_bytes.or(volume.native_block_bytes);
    }

    fn holds(&self, request: &Request) -> bool {
        matches!(request.op, Op::Read | Op::Write) && !recording::looks_like_note(request)
    }

    fn write(&mut self, request: &Request) -> Result<(), Error> {
        self.writer.write(std::slice::from_ref(request))
    }

    fn write_loss(&mut self, volume: u16, unseen: &Unseen) -> Result<bool, Error> {
        self.writer.note(volume, 0, unseen).map(|()| true)
    }

    fn warning(&self) -> Option<String> {
        let bytes =
            self.native_block_bytes.filter(|&bytes| bytes != mrc_core::Settings::DEFAULT_BLOCK_BYTES)?;
        Some(format!(
            "MSR rows carry no block size; for the same curve, analyze them with --block-size {bytes}"
        ))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        self.writer.finish()
    }
}

/// Makes volume names harmless as words and as file names, without letting two become one.
#[derive(Default)]
struct Names(HashSet<String>);

impl Names {
    /// Below fio's limit for a name, and the MSR writer's for a host.
    const MOST_BYTES: usize = 100;

    fn unique(&mut self, name: &str) -> String {
        let keep = |c: char| if c.is_alphanumeric() || matches!(c, '.' | '_') { c } else { '-' };
        let name: String = name.chars().map(keep).collect();
        // The end of a path says more than its start.
        let name = name[name.ceil_char_boundary(name.len().saturating_sub(Self::MOST_BYTES))..]
            .trim_start_matches(['-', '.']);
        let name =
            if name.is_empty() || name.starts_with('_') { format!("volume{name}") } else { name.to_owned() };
        let numbered = (self.0.len()..).map(|number| format!("{number}-{name}"));
        let free = std::iter::once(name.clone()).chain(numbered).find(|name| self.0.insert(name.clone()));
        free.expect("the numbers never end")
    }
}

#[inline]
fn push_number(text: &mut Vec<u8>, number: u64) {
    text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}
