//! Alibaba Cloud's block traces of 2020.

use super::{Format, Reader};
use crate::table::{Layout, Table};
use crate::text::number;

pub static FORMAT: Format = Format {
    name: "alibaba",
    aliases: &[],
    about: "Alibaba 2020: device_id,opcode,offset,length,timestamp",
    reader: Reader::Table(Table {
        layouts: &[Layout::new(
            "device_id,opcode,offset,length,timestamp",
            "volume:number,op,offset:bytes,size:bytes,time:us",
            |row, _| number::whole(row[0]).is_ok_and(|device| device < 1 << 20),
        )],

        ..Table::PLAIN
    }),
};
