//! Reads a state directory, and tells a torn tail from corruption.
//!
//! After each fsync the log gets a *mark*: an empty frame that records how much of its segment is on disk.
//! Damage before such a mark is corruption, and is refused. Damage that no mark covers was never acknowledged.

use std::fs;
use std::io;

use super::directory::{Directory, corrupt};
use super::frame::{Frame, HEADER};

/// What a state directory holds.
pub(crate) struct Contents {
    /// The snapshot's whole frame.
    snapshot: Option<Vec<u8>>,
    /// The segments from the snapshot's first on, in order. There is at least one.
    pub(super) segments: Vec<Segment>,
    /// Frames that follow those of the segments, and that the disk has had no room for.
    pub(super) owed: Vec<u8>,
}

pub(super) struct Segment {
    pub number: u64,
    /// Its sound frames.
    pub bytes: Vec<u8>,
    /// How many bytes of an unfinished write follow them in the file.
    pub torn: usize,
}

impl Contents {
    pub(super) fn read(directory: &Directory) -> io::Result<Contents> {
        let path = directory.snapshot_path();
        let snapshot = path.try_exists()?.then(|| fs::read(&path)).transpose()?;
        let first = match &snapshot {
            None => 0,
            Some(bytes) => {
                let frame = Frame::parse(bytes).filter(|frame| frame.len() == bytes.len());
                frame.ok_or_else(|| corrupt(&path, "its checksum is wrong"))?.position
            }
        };
        let last = directory.segments()?.last().copied().unwrap_or(0).max(first);
        let mut segments: Vec<Segment> = Vec::new();
        for number in first..=last {
            let path = directory.segment_path(number);
            let mut bytes = match fs::read(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && last == 0 && snapshot.is_none() => Vec::new(),
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(corrupt(&path, "it is missing")),
                other => other?,
            };
            let damaged = |number: u64, at: usize| {
                corrupt(&directory.segment_path(number), format_args!("the record at byte {at} has a wrong checksum"))
            };
            // A segment is synced whole before anything is written to the next.
            if let Some(earlier) = segments.iter().find(|earlier| earlier.torn > 0 && !bytes.is_empty()) {
                return Err(damaged(earlier.number, earlier.bytes.len()));
            }
            let sound: usize = Frame::parse_all(&bytes).map(|frame| frame.len()).sum();
            let covers_damage = |at: usize| {
                Frame::parse_mark(&bytes[at..]).is_some_and(|synced| synced > sound as u64 && synced <= at as u64)
            };
            if (sound..bytes.len()).any(covers_damage) {
                return Err(damaged(number, sound));
            }
            let torn = bytes.len() - sound;
            bytes.truncate(sound);
            segments.push(Segment { number, bytes, torn });
        }
        Ok(Contents { snapshot, segments, owed: Vec::new() })
    }

    pub fn snapshot(&self) -> Option<&[u8]> {
        self.snapshot.as_ref().map(|frame| &frame[HEADER..])
    }

    /// Each record's position and bytes, in order. A position may come again, or be one that the snapshot covers.
    pub fn records(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let runs = self.segments.iter().map(|segment| &segment.bytes).chain([&self.owed]);
        let frames = runs.flat_map(|bytes| Frame::parse_all(bytes));
        frames.filter(|frame| !frame.payload.is_empty()).map(|frame| (frame.position, frame.payload))
    }
}
