//! The virtual desktop traces of Lee et al., Systor '17.

use super::{Format, Reader};
use crate::table::{Layout, Table};
use crate::text::number;

pub static FORMAT: Format = Format {
    name: "systor",
    aliases: &["systor17"],
    about: "Systor '17: Timestamp,Response,IOType,LUN,Offset,Size",
    reader: Reader::Table(Table {
        layouts: &[Layout::new(
            "Timestamp,Response,IOType,LUN,Offset,Size",
            "time:s,response:s,op:optional,volume:number,offset:bytes,size:bytes",
            |row, _| number::could_be_bytes(row[5]),
        )],

        ..Table::PLAIN
    }),
};
