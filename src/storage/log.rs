//! Appends records to the log and replaces the snapshot, on a disk that may fill up or fail.
//!
//! The embedded stores either take damage for the end of their log or don't look for it, so the framing is our own.
//!
//! The log never has a hole. Some records, such as a clock's move or a query's derived triples, have no client that
//! could be refused. If the disk won't take one, the log *owes* it: it stays in memory, and nothing later is written
//! before it. A crash loses what is owed, but that is only what replaying the rest makes again.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::contents::Contents;
use super::directory::Directory;
use super::format::VERSION;
use super::frame::{self, Frame};

/// A shorter segment is not worth a file of its own, so snapshots that keep failing leave few behind.
const LEAST_SEGMENT: u64 = 64 << 10;
/// The most that is written to find out whether the disk has room again.
const LARGEST_PROBE: u64 = 4 << 20;

pub(crate) struct Log {
    directory: Directory,
    /// The format version that the directory had when it was opened.
    version: u32,
    tail: Mutex<Tail>,
    /// How many writes are known to be on disk. Whoever holds it syncs for everyone waiting.
    synced: Mutex<u64>,
}

/// Why writes are refused.
#[derive(Clone)]
pub(crate) enum Trouble {
    /// A write failed for this cause. That ends by itself when the disk takes writes again.
    Refusing(String),
    /// An fsync failed for this cause, so what is on disk is unknown until a restart reads it.
    Broken(String),
}

#[derive(Clone, Default)]
pub(crate) struct Health {
    pub trouble: Option<Trouble>,
    pub failed_writes: u64,
    /// Why the latest attempt at a snapshot failed, if it did.
    pub snapshot_failure: Option<String>,
    pub failed_snapshots: u64,
    pub snapshot_bytes: u64,
    /// The size of the segments that the snapshot needs.
    pub log_bytes: u64,
    pub owed_bytes: u64,
}

/// The end of the log.
struct Tail {
    file: Arc<File>,
    segment: u64,
    length: u64,
    /// Whether the file may have part of a failed write after `length`.
    is_ragged: bool,
    writes: u64,
    owed: Vec<u8>,
    /// The size of the latest write that failed.
    wanted: u64,
    health: Health,
}

impl Log {
    /// Takes the directory, and cuts off a write that a crash left unfinished. Call [`Log::adopt`] before writing.
    pub fn open(path: &Path) -> io::Result<(Log, Contents)> {
        let (directory, version) = Directory::claim(path)?;
        let contents = Contents::read(&directory)?;
        let mut last = None;
        for segment in &contents.segments {
            if segment.torn > 0 {
                tracing::warn!("cut an unacknowledged write of {} bytes from the end of the log", segment.torn);
            }
            let mut file = directory.open_segment(segment.number)?;
            file.set_len(segment.bytes.len() as u64)?;
            file.seek(io::SeekFrom::End(0))?;
            file.sync_all()?;
            last = Some((file, segment));
        }
        let (file, segment) = last.expect("there is at least one segment");
        let health = Health {
            snapshot_bytes: contents.snapshot().map_or(0, |bytes| bytes.len() as u64),
            log_bytes: contents.segments.iter().map(|segment| segment.bytes.len() as u64).sum(),
            ..Health::default()
        };
        let tail = Tail {
            file: Arc::new(file),
            segment: segment.number,
            length: segment.bytes.len() as u64,
            is_ragged: false,
            writes: 0,
            owed: Vec::new(),
            wanted: 0,
            health,
        };
        Ok((Log { directory, version, tail: Mutex::new(tail), synced: Mutex::new(0) }, contents))
    }

    /// Marks a directory of an earlier format as one of this format, which earlier releases then refuse.
    pub fn adopt(&self) -> io::Result<()> {
        if self.version < VERSION { self.directory.write_version() } else { Ok(()) }
    }

    /// All that has been appended, whether written or owed. No snapshot may be replaced meanwhile.
    pub fn read(&self) -> io::Result<Contents> {
        // Taken first: what is paid while the files are being read then comes twice, rather than not at all.
        let owed = self.tail.lock().owed.clone();
        let mut contents = Contents::read(&self.directory)?;
        contents.owed = owed;
        Ok(contents)
    }

    pub fn health(&self) -> Health {
        let tail = self.tail.lock();
        Health { owed_bytes: tail.owed.len() as u64, ..tail.health.clone() }
    }

    /// Writes a record, which must not be empty. On an error, none of it is in the log.
    pub fn append(&self, position: u64, payload: &[u8]) -> io::Result<()> {
        let mut tail = self.tail.lock();
        tail.pay()?;
        tail.write(&[&Frame { position, payload }.header(), payload])?;
        tail.recover();
        Ok(())
    }

    /// Writes a record now if the disk takes it, and otherwise before any later one.
    pub fn append_or_owe(&self, position: u64, payload: &[u8]) {
        let mut tail = self.tail.lock();
        let parts = [&Frame { position, payload }.header(), payload];
        let is_written = tail.owed.is_empty() && tail.write(&parts).is_ok();
        if !is_written && tail.check().is_ok() {
            tail.owed.extend_from_slice(parts[0]);
            tail.owed.extend_from_slice(parts[1]);
        }
    }

    /// Writes what is owed.
    pub fn pay(&self) -> io::Result<()> {
        self.tail.lock().pay()
    }

    /// If writes have been failing, finds out whether the disk takes them again.
    pub fn retry(&self) {
        let mut tail = self.tail.lock();
        if let Some(Trouble::Refusing(_)) = tail.health.trouble
            && tail.pay().is_ok()
            && tail.probe().is_ok()
        {
            tail.recover();
        }
    }

    /// Waits until everything written so far is on disk. Callers that come together share one fsync.
    pub fn sync(&self) -> io::Result<()> {
        let wanted = self.tail.lock().writes;
        let mut synced = self.synced.lock();
        if *synced >= wanted {
            return Ok(());
        }
        let tail = self.tail.lock();
        tail.check()?;
        let file = tail.file.clone();
        let Tail { segment, length, writes, .. } = *tail;
        drop(tail);

        let result = file.sync_data();
        let mut tail = self.tail.lock();
        tail.note_sync(result)?;
        // The system tells of a failure only once, and may have told a sync that ran beside this one.
        tail.check()?;
        *synced = writes;
        if tail.segment == segment {
            // Without the mark, damage here would pass for a torn tail. The records are safe either way.
            let _ = tail.put(&[&Frame { position: length, payload: &[] }.header()]);
        }
        Ok(())
    }

    /// Starts a new segment unless the present one is short. Returns the one that the next record will go to.
    pub fn rotate(&self) -> io::Result<u64> {
        let mut tail = self.tail.lock();
        tail.check()?;
        if tail.length >= LEAST_SEGMENT {
            tail.trim()?;
            let result = tail.file.sync_data();
            tail.note_sync(result)?;
            tail.file = Arc::new(self.directory.open_segment(tail.segment + 1)?);
            tail.segment += 1;
            tail.length = 0;
        }
        Ok(tail.segment)
    }

    /// Saves the state after the record at `position`, and drops the segments before `segment`, which end before that.
    pub fn replace_snapshot(
        &self,
        segment: u64,
        position: u64,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let length = self.directory.replace("snapshot", |file| frame::write_large(file, segment, write))?;
        for old in self.directory.segments()?.into_iter().filter(|&old| old < segment) {
            fs::remove_file(self.directory.segment_path(old))?;
        }
        let mut tail = self.tail.lock();
        let covered = Frame::parse_all(&tail.owed).take_while(|frame| frame.position <= position);
        let covered: usize = covered.map(|frame| frame.len()).sum();
        tail.owed.drain(..covered);
        tail.health.snapshot_bytes = length;
        tail.health.snapshot_failure = None;
        tail.health.log_bytes = tail.length;
        Ok(())
    }

    pub fn note_failed_snapshot(&self, cause: &io::Error) {
        let health = &mut self.tail.lock().health;
        if health.snapshot_failure.replace(cause.to_string()).is_none() {
            tracing::warn!("no snapshot was made, so the log grows until another try succeeds: {cause}");
        }
        health.failed_snapshots += 1;
    }
}

impl Tail {
    fn check(&self) -> io::Result<()> {
        match &self.health.trouble {
            Some(Trouble::Broken(cause)) => {
                Err(io::Error::other(format!("the log failed earlier ({cause}); mend the disk and restart the server")))
            }
            _ => Ok(()),
        }
    }

    /// A failed fsync can't be tried again: the kernel may have dropped the pages and marked them clean.
    fn note_sync(&mut self, result: io::Result<()>) -> io::Result<()> {
        if let Err(cause) = &result {
            tracing::error!("the log could not be synced, so writes are refused until a restart: {cause}");
            self.health.failed_writes += 1;
            self.health.trouble = Some(Trouble::Broken(cause.to_string()));
            self.owed = Vec::new();
        }
        result
    }

    fn recover(&mut self) {
        if self.health.trouble.take().is_some() {
            tracing::info!("the state directory takes writes again");
        }
    }

    fn pay(&mut self) -> io::Result<()> {
        self.check()?;
        if self.owed.is_empty() {
            return Ok(());
        }
        let owed = std::mem::take(&mut self.owed);
        let result = self.write(&[&owed]);
        if result.is_err() {
            self.owed = owed;
        }
        self.wanted = 0;
        result
    }

    /// Appends records, and takes note if that fails.
    fn write(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        self.check()?;
        let result = self.put(parts);
        match &result {
            Ok(()) => self.writes += 1,
            Err(cause) => {
                if self.health.trouble.replace(Trouble::Refusing(cause.to_string())).is_none() {
                    tracing::error!("the state directory refuses writes: {cause}");
                }
                self.health.failed_writes += 1;
                self.wanted = parts.iter().map(|part| part.len() as u64).sum();
            }
        }
        result
    }

    /// Appends all of `parts`, or none.
    fn put(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        self.trim()?;
        if let Err(cause) = parts.iter().try_for_each(|part| (&*self.file).write_all(part)) {
            self.is_ragged = true;
            // If this fails too, it is tried again before the next write.
            let _ = self.trim();
            return Err(cause);
        }
        let length: u64 = parts.iter().map(|part| part.len() as u64).sum();
        self.length += length;
        self.health.log_bytes += length;
        Ok(())
    }

    /// Writes as much as last failed, and takes it away again. If a crash leaves it, it passes for a torn tail.
    fn probe(&mut self) -> io::Result<()> {
        self.trim()?;
        self.is_ragged = true;
        let written = io::copy(&mut io::repeat(0xFF).take(self.wanted.min(LARGEST_PROBE)), &mut &*self.file);
        self.trim()?;
        written?;
        Ok(())
    }

    fn trim(&mut self) -> io::Result<()> {
        if self.is_ragged {
            self.file.set_len(self.length)?;
            (&*self.file).seek(io::SeekFrom::Start(self.length))?;
            self.is_ragged = false;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn positions(contents: &Contents) -> Vec<u64> {
        contents.records().map(|(position, _)| position).collect()
    }

    fn reopen(directory: &Path) -> io::Result<Vec<u64>> {
        let (_, contents) = Log::open(directory)?;
        Ok(positions(&contents))
    }

    #[test]
    fn a_tear_anywhere_is_cut_and_damage_to_anything_acknowledged_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(1, b"first").unwrap();
        log.append(2, b"second").unwrap();
        let acknowledged = log.health().log_bytes as usize;
        log.sync().unwrap();
        let marked = log.health().log_bytes as usize;
        log.append(3, b"in flight").unwrap();
        let path = log.directory.segment_path(0);
        drop(log);
        let whole = fs::read(&path).unwrap();
        for length in acknowledged..whole.len() {
            fs::write(&path, &whole[..length]).unwrap();
            assert_eq!(reopen(directory.path()).unwrap(), [1, 2]);
        }
        for at in (0..acknowledged).chain(marked..whole.len()) {
            let mut damaged = whole.clone();
            damaged[at] ^= 4;
            fs::write(&path, damaged).unwrap();
            match reopen(directory.path()) {
                Err(error) => assert!(at < acknowledged && error.to_string().contains("corrupt"), "{at}: {error}"),
                Ok(found) => assert!(at >= marked && found == [1, 2], "{at}: {found:?}"),
            }
        }
    }

    #[test]
    fn a_tear_before_an_empty_segment_is_cut_and_one_before_records_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(1, b"whole").unwrap();
        let [first, second] = [0, 1].map(|segment| log.directory.segment_path(segment));
        drop(log);
        let tear = || fs::write(&first, [&fs::read(&first).unwrap()[..], b"half"].concat()).unwrap();
        tear();
        fs::write(&second, "").unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(2, b"later").unwrap();
        drop(log);
        assert_eq!(reopen(directory.path()).unwrap(), [1, 2]);
        tear();
        assert!(reopen(directory.path()).unwrap_err().to_string().contains("corrupt"));
    }

    #[test]
    fn a_snapshot_replaces_old_segments_and_a_missing_one_is_noticed() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(1, &[1; LEAST_SEGMENT as usize]).unwrap();
        let segment = log.rotate().unwrap();
        log.append(2, b"new").unwrap();
        log.replace_snapshot(segment, 1, |out| out.write_all(b"state")).unwrap();
        assert!(reopen(directory.path()).unwrap_err().to_string().contains("another pathstream"));
        assert_eq!(log.directory.segments().unwrap(), [1]);
        assert_eq!(log.read().unwrap().snapshot().unwrap(), b"state");
        let path = log.directory.segment_path(1);
        drop(log);
        assert_eq!(reopen(directory.path()).unwrap(), [2]);
        fs::remove_file(path).unwrap();
        assert!(reopen(directory.path()).unwrap_err().to_string().contains("missing"));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn after_a_failed_sync_nothing_is_written_until_a_restart() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        // It takes writes, and refuses to sync them.
        let unsyncable = Arc::new(File::create("/dev/null").unwrap());
        let sound = std::mem::replace(&mut log.tail.lock().file, unsyncable);
        log.append(1, b"in doubt").unwrap();
        assert!(log.sync().is_err());
        log.tail.lock().file = sound;
        log.retry();
        assert!(matches!(log.health().trouble, Some(Trouble::Broken(_))));
        assert!(log.append(2, b"refused").unwrap_err().to_string().contains("restart"));
    }

    #[test]
    fn what_is_owed_is_written_before_anything_later() {
        let directory = tempfile::tempdir().unwrap();
        let (log, _) = Log::open(directory.path()).unwrap();
        log.append(1, b"before").unwrap();
        let read_only = Arc::new(File::open(log.directory.segment_path(0)).unwrap());
        let writable = std::mem::replace(&mut log.tail.lock().file, read_only);
        log.append_or_owe(2, b"derived");
        assert!(log.append(3, b"refused").is_err());
        log.retry();
        assert!(matches!(log.health().trouble, Some(Trouble::Refusing(_))));
        assert_eq!(positions(&log.read().unwrap()), [1, 2]);

        log.tail.lock().file = writable;
        log.append_or_owe(3, b"tick");
        log.retry();
        assert!(log.health().trouble.is_none());
        log.append(4, b"after").unwrap();
        drop(log);
        assert_eq!(reopen(directory.path()).unwrap(), [1, 2, 3, 4]);
    }
}
