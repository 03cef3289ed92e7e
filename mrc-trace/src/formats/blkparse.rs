//! blkparse's default text: `8,0 3 1 0.000000299 1867 Q W 763360912 + 8 [name]`, and its summary.

use mrc_core::Request;

use super::events::{Action, Event, Events, rwbs_op};
use super::{Format, Lines, Reader};
use crate::error::{Fault, quote};
use crate::limits::{self, SECTOR_BYTES};
use crate::stream::{Stream, Traits};
use crate::text::number::{self, SECOND_NS};
use crate::text::{MOST_TITLES, Parser, fields};

pub static FORMAT: Format = Format {
    name: "blkparse",
    aliases: &[],
    about: "the text that blkparse and btrace print",
    reader: Reader::Lines(Lines { recognizes, parser }),
};

fn recognizes(line: &[u8]) -> bool {
    let words: Vec<&[u8]> = fields::words(line).take(7).collect();
    words.len() == 7 && device(words[0]).is_some() && is_action(words[5]) && rwbs_op(words[6], true).is_some()
}

fn parser(stream: &mut Stream) -> Box<dyn Parser> {
    stream.set_traits(Traits::TIMED);
    Box::new(Blkparse { events: Events::default(), titles_left: MOST_TITLES, is_in_summary: false })
}

fn device(word: &[u8]) -> Option<(u32, u32)> {
    let comma = word.iter().position(|&byte| byte == b',')?;
    let part = |text| number::plain(text)?.try_into().ok();
    Some((part(&word[..comma])?, part(&word[comma + 1..])?))
}

fn is_action(word: &[u8]) -> bool {
    matches!(word, b"UT") || matches!(word, [letter] if b"ABCDFGIMPQRSTUXZm".contains(letter))
}

struct Blkparse {
    events: Events,
    titles_left: usize,
    is_in_summary: bool,
}

impl Blkparse {
    /// Passes over a title, the summary, and what blkparse and blktrace say on the side.
    fn other_line(&mut self, line: &[u8]) -> Result<(), Fault> {
        let opens_with = |starts: &[&str]| starts.iter().any(|start| line.starts_with(start.as_bytes()));
        self.is_in_summary |= opens_with(&["CPU", "Total", "Throughput", "Events", "=== "]);
        if self.is_in_summary || opens_with(&["Input file", "^C"]) {
            return Ok(());
        }
        self.titles_left = self.titles_left.checked_sub(1).ok_or_else(|| {
            let why = format!("{} is not a blkparse event", quote(line));
            if line.len() < 4 { Fault::Short(why) } else { Fault::Bad(why) }
        })?;
        Ok(())
    }
}

impl Parser for Blkparse {
    fn line(&mut self, line: &[u8], stream: &mut Stream) -> Result<(), Fault> {
        let line = fields::trim(line);
        let mut words = fields::words(line);
        let Some((major, minor)) = words.next().and_then(device) else { return self.other_line(line) };
        (self.titles_left, self.is_in_summary) = (0, false);
        let short = || Fault::Short("the event ends early".into());
        let (time, action) = (words.nth(2).ok_or_else(short)?, words.nth(1).ok_or_else(short)?);
        let action = match action {
            b"Q" => Action::Queue,
            b"D" => Action::Issue,
            b"C" => Action::Complete,
            b"R" => Action::Requeue,
            other if is_action(other) => return Ok(()),
            other => return Err(Fault::Bad(format!("{} is not a blkparse action", quote(other)))),
        };
        let time_ns = number::nanoseconds(time, SECOND_NS).map_err(|flaw| flaw.in_field("time", time))?;
        let flags = words.next().ok_or_else(short)?;
        // A process or a status in brackets always follows, so a line without is incomplete.
        let is_trailer = |word: &[u8]| matches!(word, [b'[' | b'(', ..]);
        let (sector, sectors) = match [words.next(), words.next(), words.next(), words.next()] {
            [Some(sector), Some(b"+"), Some(sectors), Some(_)] => {
                (number::whole_field("sector", sector)?, number::whole_field("length", sectors)?)
            }
            // A flush has no place, and a SCSI command has only a number of bytes.
            [Some(word), ..] | [_, Some(word), ..] if is_trailer(word) => (0, 0),
            [.., None] => return Err(short()),
            _ => return Err(Fault::Bad("expected SECTOR + LENGTH after the flags".into())),
        };
        let op = rwbs_op(flags, sectors > 0)
            .ok_or_else(|| Fault::Bad(format!("{} is not a set of blkparse flags", quote(flags))))?;
        let Some(op) = op else { return Ok(()) };
        let request =
            limits::request(op, sector.saturating_mul(SECTOR_BYTES), sectors.saturating_mul(SECTOR_BYTES))?;
        self.events.add(Event { major, minor, action, request: Request { time_ns, ..request } }, stream)
    }

    fn finish(&mut self, stream: &mut Stream) {
        self.events.finish(stream);
    }
}
