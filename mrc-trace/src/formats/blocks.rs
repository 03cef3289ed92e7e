//! A block number a line, as in the traces of Jiang and Zhang's LIRS paper (2002). All are reads.

use super::{Format, Reader};
use crate::table::{Layout, Table};

pub static FORMAT: Format = Format {
    name: "blocks",
    aliases: &["lirs", "txt"],
    about: "a block number a line",
    reader: Reader::Table(Table {
        // A row of several numbers between commas must not pass for one with its thousands set apart.
        layouts: &[Layout {
            header_suffices: false,
            ..Layout::new("block", "offset:blocks", |row, _| !row[0].iter().any(|byte| b", ".contains(byte)))
        }],
        marker: Some(b"*"),
        ..Table::PLAIN
    }),
};
