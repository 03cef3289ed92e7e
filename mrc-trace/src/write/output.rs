//! Where a trace is written: a private file, compressed as its name says, or standard output.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::Error;

/// How much is compressed at once. Each piece is a complete frame, so that a file which ends after
/// any of them is valid.
const PIECE_BYTES: usize = 1 << 20;

enum Codec {
    Plain,
    Gzip,
    Xz,
    Zstd(zstd::bulk::Compressor<'static>),
}

impl Codec {
    /// The levels are the fastest, since a recording must keep up with the device.
    fn for_name(path: &Path) -> io::Result<Self> {
        Ok(match path.extension().map(|extension| extension.to_ascii_lowercase()) {
            Some(extension) if extension == "gz" => Self::Gzip,
            Some(extension) if extension == "xz" => Self::Xz,
            Some(extension) if extension == "zst" || extension == "zstd" => {
                let mut compressor = zstd::bulk::Compressor::new(1)?;
                compressor.include_checksum(true)?;
                Self::Zstd(compressor)
            }
            _ => Self::Plain,
        })
    }

    fn frame(&mut self, piece: &[u8]) -> io::Result<Option<Vec<u8>>> {
        match self {
            Self::Plain => Ok(None),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
                encoder.write_all(piece)?;
                encoder.finish().map(Some)
            }
            Self::Xz => liblzma::encode_all(piece, 0).map(Some),
            Self::Zstd(compressor) => compressor.compress(piece).map(Some),
        }
    }
}

/// A file that takes its name only when it is complete.
struct Staged {
    temporary: TempPath,
    destination: PathBuf,
    force: bool,
}

/// A trace's destination. A name that ends in `.zst`, `.gz` or `.xz` chooses that compression, and
/// `-` stands for standard output. New files have mode 0600, since offsets and times are telling.
pub struct Output {
    name: String,
    file: File,
    codec: Codec,
    pending: Vec<u8>,
    written_bytes: u64,
    staged: Option<Staged>,
}

impl Output {
    /// Creates the file now, so that whatever was flushed survives a crash. One that exists is an
    /// error, or with `force` is replaced. A pipe or a terminal is written to as it is.
    pub fn create(path: &Path, force: bool) -> Result<Self, Error> {
        Self::open(path, force, |destination| {
            if force && destination.symlink_metadata().is_ok() {
                fs::remove_file(&destination)?;
            }
            Ok((File::options().write(true).create_new(true).mode(0o600).open(destination)?, None))
        })
    }

    /// Like [`create`](Self::create), but nothing changes at `path` until all is written.
    pub fn staged(path: &Path, force: bool) -> Result<Self, Error> {
        Self::open(path, force, |destination| {
            let folder = destination.parent().unwrap_or(Path::new("."));
            // Without this, the error would name a temporary file that the user never heard of.
            fs::metadata(folder.join("."))?;
            let (file, temporary) =
                tempfile::Builder::new().prefix(".blkmrc-").tempfile_in(folder)?.into_parts();
            Ok((file, Some(Staged { temporary, destination, force })))
        })
    }

    fn open(
        path: &Path,
        force: bool,
        create: impl FnOnce(PathBuf) -> io::Result<(File, Option<Staged>)>,
    ) -> Result<Self, Error> {
        let is_stdout = path == Path::new("-");
        let name = if is_stdout { "standard output".to_owned() } else { path.display().to_string() };
        let refuse = |why: &str| Err(Error::Refused(format!("{name} {why}")));
        let opened = match fs::metadata(path).map(|found| found.file_type()) {
            _ if is_stdout => {
                std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(|fd| (fd.into(), None))
            }
            Ok(kind) if kind.is_dir() => return refuse("is a folder; name a file in it"),
            Ok(kind) if kind.is_block_device() => {
                return refuse("is a block device, which a trace would destroy; name a file");
            }
            Ok(kind) if !kind.is_file() => File::options().write(true).open(path).map(|file| (file, None)),
            _ if !force && path.symlink_metadata().is_ok() => {
                return refuse("exists already; pass --force to replace it");
            }
            // A link keeps pointing at the new file.
            Ok(_) => fs::canonicalize(path).and_then(create),
            Err(_) => create(path.to_owned()),
        };
        let (file, staged) = opened.map_err(Error::io("create", &name))?;
        let codec = Codec::for_name(path).map_err(Error::io("compress", &name))?;
        Ok(Self { name, file, codec, pending: Vec::new(), written_bytes: 0, staged })
    }

    /// The size so far. Where it is compressed, that leaves out up to 1 MiB of text not yet flushed.
    pub fn size_bytes(&self) -> u64 {
        self.written_bytes + if matches!(self.codec, Codec::Plain) { self.pending.len() as u64 } else { 0 }
    }

    /// Where scratch data of about the output's size is best kept.
    pub(crate) fn scratch_folder(&self) -> PathBuf {
        self.staged
            .as_ref()
            .and_then(|staged| staged.temporary.parent())
            .map_or_else(std::env::temp_dir, Path::to_owned)
    }

    /// Lets `append` add whole rows, which are never split between writes.
    #[inline]
    pub(crate) fn append(&mut self, append: impl FnOnce(&mut Vec<u8>)) -> Result<(), Error> {
        append(&mut self.pending);
        if self.pending.len() >= PIECE_BYTES { self.write_piece() } else { Ok(()) }
    }

    /// Hands everything so far to the kernel, in a form that can be read if nothing follows.
    pub(crate) fn flush(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() { Ok(()) } else { self.write_piece() }
    }

    fn write_piece(&mut self) -> Result<(), Error> {
        let written = self.codec.frame(&self.pending).and_then(|frame| {
            let stored = frame.as_deref().unwrap_or(&self.pending);
            self.written_bytes += stored.len() as u64;
            self.file.write_all(stored)
        });
        // After a partial write, a second try would repeat rows.
        self.pending.clear();
        written.map_err(Error::io("write", &self.name))
    }

    /// Writes the rest, and gives a staged file its name.
    pub(crate) fn finish(mut self) -> Result<(), Error> {
        // Even an empty compressed file needs a frame to be valid.
        if self.written_bytes == 0 || !self.pending.is_empty() {
            self.write_piece()?;
        }
        let Some(Staged { temporary, destination, force }) = self.staged else { return Ok(()) };
        self.file.sync_all().map_err(Error::io("write", &self.name))?;
        let named =
            if force { temporary.persist(destination) } else { temporary.persist_noclobber(destination) };
        named.map_err(|failure| match failure.error.kind() {
            ErrorKind::AlreadyExists => {
                Error::Refused(format!("{} exists by now; pass --force to replace it", self.name))
            }
            _ => Error::io("create", &self.name)(failure.error),
        })
    }
}
