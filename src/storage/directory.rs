//! The files of a state directory: taking it for one process, and creating and replacing files in it durably.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::format::VERSION;

const FORMAT_PREFIX: &str = "pathstream state ";

pub(super) struct Directory {
    path: PathBuf,
    /// Kept open, so that syncing the directory works when the process has no file descriptor to spare.
    handle: Option<File>,
    _lock: File,
}

pub(super) fn corrupt(path: &Path, what: impl std::fmt::Display) -> io::Error {
    let message = format!("{} is corrupt: {what}; restore the directory from a backup", path.display());
    io::Error::new(io::ErrorKind::InvalidData, message)
}

/// A handle by which a directory's entries can be synced, on systems that have such a thing.
fn handle(path: &Path) -> io::Result<Option<File>> {
    cfg!(unix).then(|| File::open(path)).transpose()
}

/// Creates a directory and any missing parents, so that a power cut can't take them away again.
fn create(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create(parent)?;
    fs::create_dir_all(path)?;
    handle(parent)?.as_ref().map_or(Ok(()), File::sync_all)
}

impl Directory {
    /// Takes the directory for this process, and makes sure that it is ours. Returns its format version too.
    pub fn claim(path: &Path) -> io::Result<(Directory, u32)> {
        create(path)?;
        let format = path.join("FORMAT");
        let is_ours =
            |entry: fs::DirEntry| ["LOCK", "FORMAT.new", "lost+found"].iter().any(|name| entry.file_name() == *name);
        if !format.exists() && !fs::read_dir(path)?.flatten().all(is_ours) {
            return Err(io::Error::other("it is not empty, and has no FORMAT file to show that it is pathstream's"));
        }
        let lock = OpenOptions::new().write(true).create(true).truncate(false).open(path.join("LOCK"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("it is locked: another pathstream server is using it"),
            TryLockError::Error(error) => error,
        })?;
        let directory = Directory { path: path.to_owned(), handle: handle(path)?, _lock: lock };
        if !format.exists() {
            directory.write_version()?;
        }
        let text = fs::read(&format)?;
        let version = String::from_utf8_lossy(&text).trim().strip_prefix(FORMAT_PREFIX).map(str::parse);
        match version {
            Some(Ok(version @ 1..=VERSION)) => Ok((directory, version)),
            Some(Ok(newer @ 1..)) => Err(io::Error::other(format!(
                "it has format version {newer}, newer than this release's {VERSION}; upgrade pathstream"
            ))),
            _ => Err(corrupt(&format, "it names no format version")),
        }
    }

    /// Marks the directory as one of this release's format.
    pub fn write_version(&self) -> io::Result<()> {
        self.replace("FORMAT", |file| writeln!(file, "{FORMAT_PREFIX}{VERSION}"))
    }

    pub fn snapshot_path(&self) -> PathBuf {
        self.path.join("snapshot")
    }

    pub fn segment_path(&self, segment: u64) -> PathBuf {
        self.path.join(format!("log-{segment:012}"))
    }

    /// The numbers of the segments that exist, in order.
    pub fn segments(&self) -> io::Result<Vec<u64>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name();
            numbers.extend(name.to_str().and_then(|name| name.strip_prefix("log-")?.parse::<u64>().ok()));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Opens a segment for writing, and creates it if need be.
    pub fn open_segment(&self, segment: u64) -> io::Result<File> {
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(self.segment_path(segment))?;
        self.sync()?;
        Ok(file)
    }

    /// Replaces a file with what `fill` writes, so that a crash leaves either the old one or the new.
    pub fn replace<T>(&self, name: &str, fill: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let draft = self.path.join(format!("{name}.new"));
        let write = || {
            let mut file = File::create(&draft)?;
            let filled = fill(&mut file)?;
            file.sync_all()?;
            fs::rename(&draft, self.path.join(name))?;
            self.sync()?;
            Ok(filled)
        };
        let result = write();
        if result.is_err() {
            // On a full disk the draft is in the way. If it can't be removed, the next one overwrites it.
            let _ = fs::remove_file(&draft);
        }
        result
    }

    fn sync(&self) -> io::Result<()> {
        self.handle.as_ref().map_or(Ok(()), File::sync_all)
    }
}
