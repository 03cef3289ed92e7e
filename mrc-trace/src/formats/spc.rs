//! The Storage Performance Council's format, as in the UMass traces. A row may have further columns.

use super::{Format, Reader};
use crate::table::{Layout, Table};
use crate::text::number;

pub static FORMAT: Format = Format {
    name: "spc",
    aliases: &["umass"],
    about: "SPC: ASU,LBA,Size,Opcode,Timestamp, with the LBA in sectors",
    reader: Reader::Table(Table {
        layouts: &[Layout::new(
            "ASU,LBA,Size,Opcode,Timestamp",
            "volume:number,offset:sectors,size:bytes,op,time:s",
            |row, _| number::whole(row[0]).is_ok_and(|unit| unit < 1 << 16),
        )],
        has_local_names: true,
        is_open_ended: true,
        ..Table::PLAIN
    }),
};
