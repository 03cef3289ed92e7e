//! Tencent's Cloud Block Storage traces.

use super::{Format, Reader};
use crate::table::{Layout, Table};
use crate::text::number;

pub static FORMAT: Format = Format {
    name: "tencent",
    aliases: &["tencent-cbs"],
    about: "Tencent CBS: Timestamp,Offset,Size,IOType,VolumeID, in sectors",
    reader: Reader::Table(Table {
        layouts: &[Layout::new(
            "Timestamp,Offset,Size,IOType,VolumeID",
            "time:s,offset:sectors,size:sectors,op:read=0,volume:number",
            is_typical,
        )],

        ..Table::PLAIN
    }),
};

/// Its times are Unix seconds, and its operations digits, where SPC has letters.
fn is_typical(row: &[&[u8]], _: Option<&[&[u8]]>) -> bool {
    number::whole(row[0]).is_ok_and(|seconds| (1_000_000_000..4_000_000_000).contains(&seconds))
        && number::whole(row[3]).is_ok()
}
