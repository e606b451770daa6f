//! The state directory: a snapshot, and a log of the records since. Both are opaque bytes here.
//!
//! ```text
//! FORMAT      "pathstream state 1"
//! LOCK        locked by the one process that has the directory open
//! snapshot    one frame, whose position is the number of the first segment after it
//! log-N       frames; the last segment is the one being appended to
//! ```
//!
//! The embedded stores either take damage for the end of their log or don't look for it, so the framing
//! is our own. After each fsync an empty frame records how much is on disk. Damage before such a mark is
//! corruption, and is refused. Damage that no mark covers was never acknowledged, and is cut off.

mod frame;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use frame::Frame;

const FORMAT: u32 = 1;
const FORMAT_PREFIX: &str = "pathstream state ";

pub(crate) struct Log {
    directory: PathBuf,
    _lock: File,
    tail: Mutex<Tail>,
    /// How many records are known to be on disk. Whoever holds it syncs for everyone waiting.
    synced: Mutex<u64>,
}

struct Tail {
    file: Arc<File>,
    segment: u64,
    length: u64,
    /// The bytes of earlier segments that a crash left without their snapshot.
    inherited: u64,
    records: u64,
    /// Why nothing more may be written: what is on disk is no longer known.
    broken: Option<String>,
}

/// What a state directory held.
#[derive(Default)]
pub(crate) struct Recovered {
    pub snapshot: Option<Vec<u8>>,
    /// Each with its position.
    pub records: Vec<(u64, Vec<u8>)>,
}

fn corrupt(path: &Path, what: impl std::fmt::Display) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("{} is corrupt: {what}; restore the directory from a backup", path.display()),
    )
}

fn segment_path(directory: &Path, segment: u64) -> PathBuf {
    directory.join(format!("log-{segment:012}"))
}

fn segments(directory: &Path) -> io::Result<Vec<u64>> {
    let names = fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    let mut numbers: Vec<u64> =
        names.iter().filter_map(|name| name.to_str()?.strip_prefix("log-")?.parse().ok()).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

fn sync_directory(directory: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}

/// Replaces a file, so that a crash leaves either the old one or the new.
fn replace(directory: &Path, name: &str, parts: &[&[u8]]) -> io::Result<()> {
    let draft = directory.join(format!("{name}.new"));
    let write = || {
        let mut file = File::create(&draft)?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_all()?;
        fs::rename(&draft, directory.join(name))?;
        sync_directory(directory)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn open_segment(directory: &Path, segment: u64) -> io::Result<File> {
    let file = OpenOptions::new().write(true).create(true).truncate(false).open(segment_path(directory, segment))?;
    sync_directory(directory).map(|()| file)
}

/// Takes the directory for this process, and makes sure that it is ours and of a known format.
fn claim(directory: &Path) -> io::Result<File> {
    fs::create_dir_all(directory)?;
    let format = directory.join("FORMAT");
    let is_ours =
        |entry: &fs::DirEntry| ["LOCK", "FORMAT.new", "lost+found"].iter().any(|name| entry.file_name() == *name);
    if !format.exists() && !fs::read_dir(directory)?.flatten().all(|entry| is_ours(&entry)) {
        return Err(io::Error::other("it is not empty, and has no FORMAT file to show that it is pathstream's"));
    }
    let lock = OpenOptions::new().write(true).create(true).truncate(false).open(directory.join("LOCK"))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::other("it is locked: another pathstream server is using it"),
        TryLockError::Error(error) => error,
    })?;
    if !format.exists() {
        replace(directory, "FORMAT", &[format!("{FORMAT_PREFIX}{FORMAT}\n").as_bytes()])?;
    }
    match String::from_utf8_lossy(&fs::read(&format)?)
        .trim()
        .strip_prefix(FORMAT_PREFIX)
        .and_then(|number| number.parse().ok())
    {
        Some(FORMAT) => Ok(lock),
        Some(newer) if newer > FORMAT => Err(io::Error::other(format!(
            "it has format version {newer}, newer than this release's {FORMAT}; upgrade pathstream"
        ))),
        _ => Err(corrupt(&format, "it names no format version")),
    }
}

impl Log {
    pub fn open(directory: &Path) -> io::Result<(Log, Recovered)> {
        let lock = claim(directory)?;
        let (mut recovered, mut first, snapshot) = (Recovered::default(), 0, directory.join("snapshot"));
        if snapshot.exists() {
            let bytes = fs::read(&snapshot)?;
            let frame = Frame::parse(&bytes)
                .filter(|frame| frame.len() == bytes.len())
                .ok_or_else(|| corrupt(&snapshot, "its checksum is wrong"))?;
            (first, recovered.snapshot) = (frame.position, Some(frame.payload.to_vec()));
        }
        let last = segments(directory)?.last().copied().unwrap_or(0).max(first);
        let (mut length, mut inherited) = (0, 0);
        for segment in first..=last {
            let path = segment_path(directory, segment);
            let bytes = match fs::read(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && last == 0 => Vec::new(),
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(corrupt(&path, "it is missing")),
                other => other?,
            };
            inherited += std::mem::take(&mut length) as u64;
            while let Some(frame) = Frame::parse(&bytes[length..]) {
                recovered.records.extend((!frame.payload.is_empty()).then(|| (frame.position, frame.payload.to_vec())));
                length += frame.len();
            }
            let covers_damage = |at: usize| {
                Frame::parse_mark(&bytes[at..]).is_some_and(|synced| synced > length as u64 && synced <= at as u64)
            };
            if length < bytes.len() {
                if segment < last || (length..bytes.len()).any(covers_damage) {
                    return Err(corrupt(&path, format_args!("the record at byte {length} has a wrong checksum")));
                }
                tracing::warn!("cut an unacknowledged write of {} bytes from the end of the log", bytes.len() - length);
            }
        }
        let mut file = open_segment(directory, last)?;
        file.set_len(length as u64)?;
        file.seek(io::SeekFrom::End(0))?;
        file.sync_all()?;
        let tail =
            Tail { file: Arc::new(file), segment: last, length: length as u64, inherited, records: 0, broken: None };
        Ok((
            Log { directory: directory.to_owned(), _lock: lock, tail: Mutex::new(tail), synced: Mutex::new(0) },
            recovered,
        ))
    }

    /// Writes a record, which must not be empty. On an error, none of it is in the log.
    pub fn append(&self, position: u64, payload: &[u8]) -> io::Result<()> {
        let mut tail = self.tail.lock();
        tail.write(Frame { position, payload })?;
        tail.records += 1;
        Ok(())
    }

    /// Waits until everything appended so far is on disk. Callers that come together share one fsync.
    pub fn sync(&self) -> io::Result<()> {
        let wanted = self.tail.lock().records;
        let mut synced = self.synced.lock();
        if *synced >= wanted {
            return Ok(());
        }
        let (file, segment, length, records) = {
            let tail = self.tail.lock();
            tail.check()?;
            (tail.file.clone(), tail.segment, tail.length, tail.records)
        };
        let result = file.sync_data();
        let mut tail = self.tail.lock();
        tail.note_sync(result)?;
        *synced = records;
        if tail.segment == segment {
            // Without the mark, damage here would pass for a torn tail. The records are safe either way.
            let _ = tail.write(Frame { position: length, payload: &[] });
        }
        Ok(())
    }

    /// The bytes for which no snapshot has been begun.
    pub fn tail_bytes(&self) -> u64 {
        let tail = self.tail.lock();
        tail.inherited + tail.length
    }

    /// Starts a new segment, and returns its number.
    pub fn rotate(&self) -> io::Result<u64> {
        let mut tail = self.tail.lock();
        tail.check()?;
        let result = tail.file.sync_data();
        tail.note_sync(result)?;
        tail.file = Arc::new(open_segment(&self.directory, tail.segment + 1)?);
        (tail.segment, tail.length, tail.inherited) = (tail.segment + 1, 0, 0);
        Ok(tail.segment)
    }

    /// Saves the state as it was when `segment` began, and drops the segments before it.
    pub fn replace_snapshot(&self, segment: u64, payload: &[u8]) -> io::Result<()> {
        replace(&self.directory, "snapshot", &[&Frame { position: segment, payload }.header(), payload])?;
        let old = segments(&self.directory)?.into_iter().filter(|&old| old < segment);
        old.into_iter().try_for_each(|old| fs::remove_file(segment_path(&self.directory, old)))
    }
}

impl Tail {
    fn check(&self) -> io::Result<()> {
        let refuse = |cause| {
            Err(io::Error::other(format!("the log failed earlier ({cause}); mend the disk and restart the server")))
        };
        self.broken.as_ref().map_or(Ok(()), refuse)
    }

    /// A failed fsync can't be tried again: the kernel may have dropped the pages and marked them clean.
    fn note_sync(&mut self, result: io::Result<()>) -> io::Result<()> {
        result.inspect_err(|error| self.broken = Some(error.to_string()))
    }

    fn write(&mut self, frame: Frame<'_>) -> io::Result<()> {
        self.check()?;
        let mut file = &*self.file;
        if let Err(error) = file.write_all(&frame.header()).and_then(|()| file.write_all(frame.payload)) {
            let undone = file.set_len(self.length).and_then(|()| file.seek(io::SeekFrom::Start(self.length)));
            self.broken = undone.err().map(|error| error.to_string());
            return Err(error);
        }
        self.length += frame.len() as u64;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(directory: &Path) -> io::Result<Vec<u64>> {
        Ok(Log::open(directory)?.1.records.iter().map(|record| record.0).collect())
    }

    #[test]
    fn a_tear_anywhere_is_cut_and_damage_to_anything_acknowledged_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        (1..=2).for_each(|position| log.append(position, b"first two").unwrap());
        let acknowledged = log.tail_bytes() as usize;
        log.sync().unwrap();
        let marked = log.tail_bytes() as usize;
        log.append(3, b"in flight").unwrap();
        drop(log);
        let path = segment_path(directory.path(), 0);
        let whole = fs::read(&path).unwrap();
        for length in acknowledged..whole.len() {
            fs::write(&path, &whole[..length]).unwrap();
            assert_eq!(records(directory.path()).unwrap(), [1, 2]);
        }
        for at in (0..acknowledged).chain(marked..whole.len()) {
            let mut damaged = whole.clone();
            damaged[at] ^= 4;
            fs::write(&path, damaged).unwrap();
            match records(directory.path()) {
                Err(error) => assert!(at < acknowledged && error.to_string().contains("corrupt"), "{at}: {error}"),
                Ok(found) => assert!(at >= marked && found == [1, 2], "{at}: {found:?}"),
            }
        }
    }

    #[test]
    fn a_snapshot_replaces_old_segments_and_a_missing_one_is_noticed() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(1, b"old").unwrap();
        let segment = log.rotate().unwrap();
        log.append(2, b"new").unwrap();
        log.replace_snapshot(segment, b"state").unwrap();
        assert!(records(directory.path()).unwrap_err().to_string().contains("another pathstream"));
        drop(log);
        assert_eq!((segments(directory.path()).unwrap(), records(directory.path()).unwrap()), (vec![1], vec![2]));
        fs::remove_file(segment_path(directory.path(), 1)).unwrap();
        assert!(records(directory.path()).unwrap_err().to_string().contains("missing"));
    }
}
