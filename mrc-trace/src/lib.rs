//! Readers and writers for block I/O trace files.

use std::io::{self, BufRead, BufReader};
use std::path::Path;

use mrc_core::{Op, Request, Sink, Volume};

/// Feeds an MSR, ARC or CloudPhysics file, plain or compressed, to `sink`.
pub fn read(path: &Path, sink: &mut dyn Sink) -> io::Result<()> {
    let mut file = BufReader::new(std::fs::File::open(path)?);
    let text: Box<dyn BufRead> = match file.fill_buf()? {
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(BufReader::new(zstd::Decoder::with_buffer(file)?)),
        [0x1f, 0x8b, ..] => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file))),
        _ => Box::new(file),
    };
    let file_name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = file_name.split('.').next().unwrap_or_default();
    let (mut names, mut batch) = (Vec::new(), Vec::new());
    for (index, line) in text.lines().enumerate() {
        let line = line?;
        let bad = || io::Error::other(format!("line {}: not a row of a known format", index + 1));
        let number = |field: &str| field.parse::<u64>().map_err(|_| bad());
        let op = |is_read| if is_read { Op::Read } else { Op::Write };
        let (volume, time_ns, op, offset, bytes) = match line.split([',', ' ']).collect::<Vec<_>>()[..] {
            ["version", ..] => continue,
            [time, host, disk, kind, offset, size, _] => {
                let time_ns = number(time)?.saturating_sub(116_444_736_000_000_000).saturating_mul(100);
                let volume = Volume::new(format!("{host}_{disk}"));
                (volume, time_ns, op(kind == "Read"), number(offset)?, number(size)?)
            }
            [_, time, code, size, sector] => {
                let time_ns = number(time)? * 1_000_000_000;
                (Volume::new(stem), time_ns, op(code == "28"), number(sector)? * 512, number(size)?)
            }
            [start, count, _, _] => {
                let volume = Volume { timed: false, native_block_bytes: Some(512), ..Volume::new(stem) };
                (volume, 0, Op::Read, number(start)? * 512, number(count)? * 512)
            }
            _ => return Err(bad()),
        };
        if !names.iter().any(|(name, _)| *name == volume.name) {
            names.push((volume.name.clone(), sink.add_volume(volume.clone()).map_err(io::Error::other)?));
        }
        let volume = names.iter().find(|(name, _)| *name == volume.name).ok_or_else(bad)?.1;
        batch.push(Request { time_ns, volume, ..Request::new(op, offset, bytes as u32) });
        if batch.len() == 4096 {
            sink.observe(&batch);
            batch.clear();
        }
    }
    sink.observe(&batch);
    Ok(())
}
