//! A loop device of zeroes for the demo. The kernel removes it when its last descriptor closes, so
//! not even kill -9 leaves it behind.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use rustix::fs::{MemfdFlags, memfd_create};

const LOOP_CTL_GET_FREE: libc::Ioctl = 0x4c82;
const LOOP_CONFIGURE: libc::Ioctl = 0x4c0a;
const LO_FLAGS_READ_ONLY: u32 = 1;
const LO_FLAGS_AUTOCLEAR: u32 = 4;

/// `struct loop_config`, with all that stays zero left unnamed.
#[repr(C, align(8))]
struct LoopConfig {
    fd: u32,
    before_flags: [u32; 14],
    flags: u32,
    after_flags: [u32; 60],
}

/// The most that one read takes.
pub const READ_BYTES: usize = 64 << 10;

/// Direct I/O needs an aligned buffer.
#[repr(align(4096))]
struct Buffer([u8; READ_BYTES]);

pub struct ScratchDevice {
    pub path: PathBuf,
    device: File,
    buffer: Box<Buffer>,
}

impl ScratchDevice {
    /// Backed by memory that is never written, so it takes none.
    pub fn new(bytes: u64) -> Result<Self> {
        let backing = File::from(memfd_create("blkmrc-demo", MemfdFlags::CLOEXEC)?);
        backing.set_len(bytes)?;
        let control = File::options()
            .read(true)
            .write(true)
            .open("/dev/loop-control")
            .context("cannot open /dev/loop-control")?;
        let config = LoopConfig {
            fd: backing.as_raw_fd() as u32,
            before_flags: [0; _],
            flags: LO_FLAGS_READ_ONLY | LO_FLAGS_AUTOCLEAR,
            after_flags: [0; _],
        };
        // Another program may take the free device first.
        for _ in 0..16 {
            // SAFETY: this request takes no argument.
            let number = checked(unsafe { libc::ioctl(control.as_raw_fd(), LOOP_CTL_GET_FREE) })?;
            let path = PathBuf::from(format!("/dev/loop{number}"));
            let device = File::options().read(true).custom_flags(libc::O_DIRECT).open(&path);
            let device = device.with_context(|| format!("cannot open {}", path.display()))?;
            // SAFETY: `config` has the size and layout that this request reads.
            match checked(unsafe { libc::ioctl(device.as_raw_fd(), LOOP_CONFIGURE, &config) }) {
                Ok(_) => return Ok(Self { path, device, buffer: Box::new(Buffer([0; _])) }),
                Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {}
                Err(error) => return Err(error).with_context(|| format!("cannot set up {}", path.display())),
            }
        }
        bail!("no loop device stayed free")
    }

    /// Reads past the page cache.
    pub fn read(&mut self, offset_bytes: u64, bytes: u32) -> io::Result<()> {
        self.device.read_exact_at(&mut self.buffer.0[..bytes as usize], offset_bytes)
    }
}

fn checked(result: i32) -> io::Result<i32> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

const _: () = assert!(size_of::<LoopConfig>() == 304);
