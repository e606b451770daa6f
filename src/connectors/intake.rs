//! What all sources do: read messages as request bodies, and store them together with a bookmark.

use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashSet;

use super::retry::{Halt, Setback};
use super::status::{State, Status};
use crate::coordinator::{Coordinator, Error};
use crate::fault::{Fault, printable};
use crate::input::{BadSetting, Joiner, Message, MessageReader, Origin, ReadOptions, ReadSettings};
use crate::limits::Size;
use crate::time::Millis;

/// How often a source that waits for the server looks whether it should stop.
const PATIENCE: Duration = Duration::from_millis(100);
/// The most warnings about how its messages are read that a source logs. Each is logged once.
const MOST_WARNINGS: usize = 100;

/// The server's limits on a request's body, which hold for a message too.
#[derive(Clone, Copy)]
pub(crate) struct MessageLimits {
    pub max_line: Size,
    pub max_body: Size,
    pub max_future: Option<Millis>,
}

/// A message as it came.
#[derive(Clone, Copy)]
pub(crate) enum Raw<'a> {
    Body(&'a [u8]),
    /// It deletes the record of this key.
    #[cfg_attr(not(feature = "kafka"), expect(dead_code, reason = "only Kafka has them"))]
    Tombstone(&'a [u8]),
}

/// What the options for reading depend on, besides the source's own settings.
#[derive(PartialEq)]
struct Circumstances {
    stream_defaults: Option<Arc<str>>,
    /// The ids of the stream's queries, whose prefixes name a table's fields.
    readers: Vec<u64>,
}

pub(crate) struct Intake {
    coordinator: Arc<Coordinator>,
    feed: String,
    settings: ReadSettings,
    limits: MessageLimits,
    pub status: Arc<Status>,
    pub halt: Arc<Halt>,
    options: Option<(Circumstances, Arc<ReadOptions>)>,
    joiner: Joiner,
    warned: HashSet<String>,
}

impl Intake {
    pub fn new(
        coordinator: Arc<Coordinator>,
        feed: String,
        settings: ReadSettings,
        limits: MessageLimits,
        status: Arc<Status>,
        halt: Arc<Halt>,
    ) -> Intake {
        let joiner = Joiner::default();
        Intake { coordinator, feed, settings, limits, status, halt, options: None, joiner, warned: HashSet::new() }
    }

    /// What was stored with the last messages, if any have been.
    pub fn bookmark(&self) -> Option<String> {
        self.coordinator.bookmark(&self.status.subject, &self.feed)
    }

    /// What the bookmark is kept under.
    pub fn feed(&self) -> &str {
        &self.feed
    }

    /// Whether the bookmark outlives the process.
    pub fn is_durable(&self) -> bool {
        self.coordinator.storage_health().is_some()
    }

    pub fn longest_message(&self) -> Size {
        self.limits.max_body
    }

    fn options(&mut self) -> Result<Arc<ReadOptions>, Setback> {
        let stream = self.coordinator.stream(&self.status.subject)?;
        let readers = stream.readers.iter().filter_map(|name| Some(self.coordinator.query(name).ok()?.id));
        let circumstances = Circumstances { stream_defaults: stream.reading.clone(), readers: readers.collect() };
        if let Some((known, options)) = &self.options
            && *known == circumstances
        {
            return Ok(options.clone());
        }
        let settings = self.settings.clone().or(&ReadSettings::from_stored(stream.reading.as_deref()));
        let clash =
            |BadSetting { name, fault }| Setback::failed(format!("with the stream's defaults, `{name}`: {fault}"));
        let options = Arc::new(ReadOptions {
            expects_triples: true,
            max_line: self.limits.max_line,
            max_bytes: self.limits.max_body,
            max_future: self.limits.max_future,
            ..self.coordinator.read_options(&settings, &stream.readers).map_err(clash)?
        });
        self.options = Some((circumstances, options.clone()));
        Ok(options)
    }

    /// Reads messages. A bad one gives `None`, and is counted and logged as what `describe` makes of its index.
    pub fn read(
        &mut self,
        messages: &[Raw<'_>],
        describe: impl Fn(usize) -> String,
    ) -> Result<Vec<Option<Message>>, Setback> {
        let options = self.options()?;
        let (_, Origin { stream, .. }) = self.coordinator.open_input(&self.status.subject)?;
        let origin = || Origin { stream, ..self.coordinator.static_origin() };
        let dictionary = &self.coordinator.dictionary;
        let mut reader = MessageReader { options: &options, dictionary, origin: &origin, warnings: Vec::new() };
        let bodies = messages.iter().filter_map(|raw| if let Raw::Body(body) = raw { Some(*body) } else { None });
        let mut read_bodies = reader.read(&bodies.collect::<Vec<_>>()).into_iter();
        let mut read = Vec::with_capacity(messages.len());
        for (index, raw) in messages.iter().enumerate() {
            let result = match raw {
                Raw::Body(_) => read_bodies.next().expect("each body has a result"),
                Raw::Tombstone(key) => reader.deletion(key),
            };
            if let Err(fault) = &result {
                self.skip(&describe(index), fault);
            }
            read.push(result.ok());
        }
        for warning in reader.warnings {
            if self.warned.len() < MOST_WARNINGS && self.warned.insert(warning.clone()) {
                tracing::warn!(connector = self.status.name, "{}", printable(&warning));
            }
        }
        Ok(read)
    }

    pub fn skip(&self, message: &str, fault: &Fault) {
        self.status.skip(1, &format!("{message} was skipped: {fault}"));
    }

    /// Whether the stream's queries are close enough behind it to be given more. If not, this has waited a moment.
    pub fn has_room(&self) -> Result<bool, Setback> {
        self.halt.check()?;
        let has_room = self.coordinator.await_room(&self.status.subject, PATIENCE);
        if has_room {
            self.status.recover_from(State::Waiting);
        } else {
            self.status.set_state(State::Waiting);
        }
        Ok(has_room)
    }

    /// Adds `messages` to the stream and moves the bookmark, all or nothing. It waits for as long as the server has no
    /// room for them, but not for the disk.
    pub fn store<'m>(
        &mut self,
        messages: impl IntoIterator<Item = &'m Message>,
        bookmark: String,
    ) -> Result<(), Setback> {
        while !self.has_room()? {}
        let mut count = 0;
        for message in messages {
            self.joiner.push(message);
            count += 1;
        }
        let should_retry = |refusal: &Error| {
            if !matches!(refusal, Error::Limit(_) | Error::Storage(_)) {
                return false;
            }
            self.status.fail(State::Waiting, &refusal.to_string());
            self.halt.pause(10 * PATIENCE).is_ok()
        };
        self.coordinator.receive(&self.status.subject, self.joiner.take(), &self.feed, bookmark, should_retry)?;
        self.status.count_messages(count);
        self.status.recover_from(State::Waiting);
        Ok(())
    }

    /// Waits until what has been stored is on disk.
    pub fn sync(&self) -> Result<(), Setback> {
        Ok(self.coordinator.make_durable()?)
    }
}
