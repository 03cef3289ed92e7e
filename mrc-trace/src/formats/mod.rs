//! The formats that can be read. A new one is a file here, and a line in [`ALL`].

mod alibaba;
mod arc;
mod biosnoop;
mod blkparse;
mod blktrace;
mod blocks;
mod cloudphysics;
mod disksim;
mod events;
mod fio;
mod msr;
pub(crate) mod oracle;
mod spc;
mod systor;
mod tencent;

pub(crate) use events::rwbs_op;

use crate::source::Source;
use crate::stream::Stream;
use crate::table::{self, Table};
use crate::text::{self, Line, Parser, fields};
use crate::{Error, Options};

pub(crate) static ALL: &[&Format] = &[
    &msr::FORMAT,
    &arc::FORMAT,
    &cloudphysics::FORMAT,
    &alibaba::FORMAT,
    &tencent::FORMAT,
    &systor::FORMAT,
    &spc::FORMAT,
    &disksim::IN_SECTORS,
    &disksim::IN_BYTES,
    &blkparse::FORMAT,
    &blktrace::FORMAT,
    &fio::FORMAT,
    &biosnoop::FORMAT,
    &oracle::FORMAT,
    &blocks::FORMAT,
];

/// A trace format that can be read.
pub struct Format {
    name: &'static str,
    aliases: &'static [&'static str],
    about: &'static str,
    pub(crate) reader: Reader,
}

pub(crate) enum Reader {
    Table(Table),
    Lines(Lines),
    Binary(Binary),
}

/// A text format with a syntax of its own.
pub(crate) struct Lines {
    /// Whether a line proves the format.
    recognizes: fn(&[u8]) -> bool,
    parser: fn(&mut Stream) -> Box<dyn Parser>,
}

pub(crate) struct Binary {
    /// Whether a file's first bytes prove the format.
    pub recognizes: fn(&[u8]) -> bool,
    /// Reads one file, or all of a capture's.
    pub read: fn(&mut [Source], &mut Stream) -> Result<(), Error>,
    pub has_file_per_cpu: bool,
}

impl Format {
    /// Every format.
    pub fn all() -> &'static [&'static Self] {
        ALL
    }

    /// The format with this name or alias, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        let is_it = |known: &&str| known.eq_ignore_ascii_case(name);
        ALL.iter().copied().find(|format| is_it(&format.name) || format.aliases.iter().any(is_it))
    }

    /// Its name on the command line.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Other names by which it is known.
    pub fn aliases(&self) -> &'static [&'static str] {
        self.aliases
    }

    /// What it is, in a line.
    pub fn about(&self) -> &'static str {
        self.about
    }
}

impl std::fmt::Debug for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

/// The formats that `options` leave open, tables aside.
fn allowed(options: &Options) -> impl Iterator<Item = &'static Format> {
    let named = options.format.map(Format::name);
    let has_columns = options.columns.is_some();
    ALL.iter().copied().filter(move |format| !has_columns && named.is_none_or(|name| name == format.name))
}

/// The binary format of a file that starts with `head`, unless it is text.
pub(crate) fn binary(head: &[u8], options: &Options) -> Option<(&'static Format, &'static Binary)> {
    allowed(options).find_map(|format| match &format.reader {
        Reader::Binary(binary) if options.format.is_some() => Some((format, binary)),
        Reader::Binary(binary) if (binary.recognizes)(head) && !text::is_wide_text(head) => {
            Some((format, binary))
        }
        _ => None,
    })
}

/// The parser for a text file that starts with `head`, unless that holds nothing to go by.
pub(crate) fn text(name: &str, head: &[Line], stream: &mut Stream) -> Result<Option<Box<dyn Parser>>, Error> {
    let options = stream.options();
    let is_proven = |lines: &Lines| head.iter().any(|line| (lines.recognizes)(fields::trim(line.text)));
    let own_syntax = allowed(options).find_map(|format| match &format.reader {
        Reader::Lines(lines) if options.format.is_some() || is_proven(lines) => Some((format, lines)),
        _ => None,
    });
    let is_named = options.format.is_some() || options.columns.is_some();
    let (parser, format_name) = if let Some((format, lines)) = own_syntax {
        ((lines.parser)(stream), format.name)
    } else if head.iter().all(|line| fields::is_comment(line.text)) && (head.is_empty() || !is_named) {
        return Ok(None);
    } else if head[0].text.contains(&0) && !is_named {
        return Err(Error::Refused(format!(
            "{name} is a binary file of no known trace format; if it is one, name it with --input-format"
        )));
    } else {
        let (parser, format_name) = table::detect(name, head, options)?;
        stream.set_traits(parser.traits());
        (Box::new(parser) as Box<dyn Parser>, format_name)
    };
    stream.journal().detail(format!("{name}: read as {format_name}"));
    Ok(Some(parser))
}
