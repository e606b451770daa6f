//! Reads `run`'s files and pipes into their streams.
//!
//! Files of several streams are read in step, the one that is furthest behind first, so the result is
//! the same every time and little has to wait. A pipe may block, so each gets a thread of its own.

use std::collections::VecDeque;
use std::io::Read;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;

use super::reading::{for_file, open, tell, tell_skipped};
use super::unseen::Unseen;
use super::{Failure, say};
use crate::coordinator::{Coordinator, Record};
use crate::input::{Pipe, ReadOptions, Reader};
use crate::time::Time;

/// Files smaller than this in all are read before a bar could be seen.
const LONG: u64 = 2 << 20;
/// A reader pauses while this many of its triples wait for another stream.
const MOST_HELD: u64 = 1 << 16;

pub(super) fn progress_bar(bytes: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}  {eta} left {msg}")
        .expect("the template is valid");
    ProgressBar::new(bytes).with_style(style).with_finish(ProgressFinish::AndClear)
}

struct Input {
    name: String,
    source: Box<dyn Read + Send>,
    options: ReadOptions,
    unseen: Arc<Mutex<Unseen>>,
}

pub(super) struct Feeder {
    streams: Vec<(String, Vec<Input>)>,
    follows_wall: bool,
    progress: ProgressBar,
}

impl Feeder {
    /// Opens every file, so that a missing one is an error before any work is done.
    pub fn new(
        bindings: &[(String, Vec<PathBuf>)],
        options: &ReadOptions,
        unseen: &Arc<Mutex<Unseen>>,
        follows_wall: bool,
        shows_progress: bool,
    ) -> Result<Feeder, Failure> {
        let paths = bindings.iter().flat_map(|binding| &binding.1);
        let total: Option<u64> =
            paths.map(|path| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())).sum();
        let progress =
            total.filter(|&total| shows_progress && total >= LONG).map_or_else(ProgressBar::hidden, progress_bar);
        let open = |path: &PathBuf| {
            let (name, source) = open(path)?;
            let live = path.as_os_str() == "-" || !path.is_file();
            let options = ReadOptions { live, ..for_file(options, path) };
            Ok(Input { name, source: Box::new(progress.wrap_read(source)), options, unseen: unseen.clone() })
        };
        let inputs = |(stream, paths): &(String, Vec<PathBuf>)| {
            Ok((stream.clone(), paths.iter().map(open).collect::<Result<_, Failure>>()?))
        };
        Ok(Feeder { streams: bindings.iter().map(inputs).collect::<Result<_, Failure>>()?, follows_wall, progress })
    }

    pub fn run(self, coordinator: &Arc<Coordinator>) -> Result<(), Failure> {
        let Feeder { streams, follows_wall, progress } = self;
        for (stream, _) in streams.iter().filter(|_| follows_wall) {
            coordinator.submit(Record::FollowWall { stream: stream.clone() })?;
        }
        let result = if streams.len() > 1 && streams.iter().flat_map(|stream| &stream.1).any(|input| input.options.live)
        {
            side_by_side(coordinator, streams, follows_wall)
        } else {
            in_step(coordinator, streams, follows_wall)
        };
        progress.finish_and_clear();
        result
    }
}

fn in_step(coordinator: &Coordinator, streams: Vec<(String, Vec<Input>)>, follows_wall: bool) -> Result<(), Failure> {
    let mut feeds: Vec<Feed<'_>> =
        streams.into_iter().map(|(stream, inputs)| Feed::new(coordinator, stream, inputs, follows_wall)).collect();
    while let Some(behind) = (0..feeds.len()).min_by_key(|&index| feeds[index].clock) {
        if !feeds[behind].step()? {
            feeds.remove(behind);
        }
    }
    Ok(())
}

fn side_by_side(
    coordinator: &Arc<Coordinator>,
    streams: Vec<(String, Vec<Input>)>,
    follows_wall: bool,
) -> Result<(), Failure> {
    let (sender, results) = mpsc::channel();
    for (stream, inputs) in streams {
        let (coordinator, sender) = (coordinator.clone(), sender.clone());
        let read = move || {
            let mut feed = Feed::new(&coordinator, stream, inputs, follows_wall);
            while feed.step()? {
                while coordinator.stream(&feed.stream)?.waiting > MOST_HELD {
                    std::thread::sleep(Duration::from_millis(5));
                }
            }
            Ok(())
        };
        std::thread::Builder::new()
            .name("input".into())
            .stack_size(crate::input::STACK_SIZE)
            .spawn(move || sender.send(read()))
            .map_err(|cause| Failure::Other(cause.to_string()))?;
    }
    drop(sender);
    results.into_iter().collect()
}

/// One stream's way through its inputs.
struct Feed<'a> {
    coordinator: &'a Coordinator,
    stream: String,
    inputs: VecDeque<Input>,
    current: Option<Open<'a>>,
    clock: Time,
    follows_wall: bool,
}

struct Open<'a> {
    name: String,
    reader: Reader<'a>,
    unseen: Arc<Mutex<Unseen>>,
    /// The number that its first triple gets if it has no times, until that has been said.
    first_number: Option<Time>,
}

impl<'a> Feed<'a> {
    fn new(coordinator: &'a Coordinator, stream: String, inputs: Vec<Input>, follows_wall: bool) -> Self {
        Feed { coordinator, stream, inputs: inputs.into(), current: None, clock: Time::NONE, follows_wall }
    }

    /// Passes on one batch, or moves to the next input. Returns false once the stream has ended.
    fn step(&mut self) -> Result<bool, Failure> {
        let Some(open) = &mut self.current else {
            match self.inputs.pop_front() {
                Some(input) => self.current = Some(self.open(input)?),
                None => self.coordinator.submit(Record::End { stream: self.stream.clone() })?,
            }
            return Ok(self.current.is_some());
        };
        let next = open.reader.next();
        tell(&open.name, open.reader.notes());
        if open.reader.notes().is_numbered
            && let Some(Time(first)) = open.first_number.take()
        {
            let what = if open.reader.format().is_table() { "rows" } else { "triples" };
            let numbers = format!("{first}, {}, {}, ... ms", first + 1, first + 2);
            say("note", &format!("{} has no times, so its {what} are numbered {numbers}", open.name));
        }
        let Some(batch) = next.map_err(|fault| Failure::In(open.name.clone(), fault))? else {
            tell_skipped(&open.name, open.reader.notes());
            self.current = None;
            return Ok(true);
        };
        open.unseen.lock().look_through(&batch);
        self.clock = self.coordinator.ingest(&self.stream, vec![batch], false)?.time.map_or(Time::NONE, Time);
        Ok(true)
    }

    fn open(&self, Input { name, mut source, mut options, unseen }: Input) -> Result<Open<'a>, Failure> {
        if options.live {
            source = Box::new(Pipe::new(source).map_err(|cause| Failure::Other(cause.to_string()))?);
        }
        if !self.follows_wall {
            options.number_from = Some(self.clock.plus(1).or_zero());
        }
        let (_, origin) = self.coordinator.open_input(&self.stream)?;
        let reader = Reader::new(source, &options, origin, &self.coordinator.dictionary)
            .map_err(|fault| Failure::In(name.clone(), fault))?;
        Ok(Open { name, reader, unseen, first_number: options.number_from })
    }
}
