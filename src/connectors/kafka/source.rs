//! A source that reads all partitions of a topic.
//!
//! It assigns them to itself and joins no consumer group, so there is no rebalance, and the offsets in its bookmark
//! are the only ones that count. Each partition has a queue of its own in the client, which fetches no more for one
//! that we have stopped taking from.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message as _, Offset, Statistics, TopicPartitionList};

use super::client::{Properties, Reports};
use super::partitions::{self, Partition, Waiting};
use super::{Settings, Start};
use crate::connectors::intake::{Intake, Raw};
use crate::connectors::retry::Setback;
use crate::connectors::{ConfigFile, Peer, Source, State};
use crate::fault::Fault;
use crate::input::Message;
use crate::time::Time;

/// How long a message waits for a partition that is at its end.
const IDLE: Duration = Duration::from_millis(250);
/// How long a broker may take to answer while connecting.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The longest sleep while messages wait their turn, and while none do.
const SHORT_NAP: Duration = Duration::from_millis(10);
const LONG_NAP: Duration = Duration::from_millis(200);
/// About the most messages, and their bytes, that are read from all partitions in one go.
const HANDFUL: usize = 8192;
/// The same for those that wait their turn. While a partition is idle, this many pass in each `idle`.
const MOST_WAITING: usize = 1 << 17;
const MOST_BYTES: usize = 16 << 20;
/// What a power cut loses is only read again, so the disk is waited for no more often than this.
const SYNC_EVERY: Duration = Duration::from_secs(1);
/// A broker that has merely hung up is no error to the client, so it is one to us after this many of its reports.
const MOST_REPORTS_DOWN: u32 = 6;

const USUAL: [(&str, &str); 7] = [
    // The client wants a name even if it joins no group.
    ("group.id", "pathstream"),
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    // This bounds what is fetched ahead, for each partition.
    ("queued.max.messages.kbytes", "4096"),
    ("fetch.queue.backoff.ms", "10"),
    // The end of a partition is noticed by a fetch that brings nothing.
    ("fetch.wait.max.ms", "100"),
    // This is how partitions that have been added are noticed.
    ("topic.metadata.refresh.interval.ms", "10000"),
];
const FIXED: [(&str, &str); 3] =
    [("auto.offset.reset", "error"), ("enable.partition.eof", "true"), ("statistics.interval.ms", "500")];

impl ConsumerContext for Reports {}

pub(super) struct KafkaSource {
    properties: Properties,
    start: Start,
    idle: Duration,
}

/// One connection. A message is `None` if it could not be read.
struct Session<'a> {
    properties: &'a Properties,
    queues: Vec<PartitionQueue<Reports>>,
    consumer: Arc<BaseConsumer<Reports>>,
    partitions: Vec<Partition<Option<Message>>>,
    /// For each partition, the offset after the broker's last message, as last heard.
    ends: Vec<i64>,
    /// How many reports in a row have had a partition with no broker that is up.
    reports_down: u32,
}

impl KafkaSource {
    pub fn new(settings: &Settings, file: &ConfigFile) -> Result<KafkaSource, Fault> {
        Ok(KafkaSource {
            properties: Properties::new(settings, file, &USUAL, &FIXED)?,
            start: settings.start.as_ref().map_or(Start::Earliest, |start| *start.get_ref()),
            idle: settings.idle.as_ref().map_or(Ok(IDLE), |idle| file.duration(idle))?,
        })
    }

    fn connect(&self, intake: &mut Intake) -> Result<Session<'_>, Setback> {
        let properties = &self.properties;
        let topic = properties.topic.as_str();
        let created = properties.config.create_with_context(Reports::default());
        let mut consumer: BaseConsumer<Reports> = created.map_err(|error| properties.setback(error))?;
        let thread = std::thread::current();
        let wake = move || thread.unpark();
        consumer.set_nonempty_callback(wake.clone());
        let consumer = Arc::new(consumer);
        let failed = |error: KafkaError| {
            // The reason, such as a certificate that is not trusted, comes apart from the time-out that it leads to.
            while consumer.poll(SHORT_NAP).is_some() {}
            match consumer.context().error.lock().take() {
                Some(reason) => Setback::failed(properties.without_secrets(&reason)),
                None => Setback::failed(format!(
                    "no broker has answered: {}; check `brokers`, and the properties for TLS and SASL",
                    properties.describe(&error)
                )),
            }
        };

        let metadata = consumer.fetch_metadata(Some(topic), TIMEOUT).map_err(failed)?;
        let found = metadata.topics().first().ok_or_else(|| Setback::failed("the broker doesn't know the topic"))?;
        if let Some(error) = found.error() {
            return Err(Setback::failed(format!("the topic can't be read: {}", RDKafkaErrorCode::from(error))));
        }
        let stored = intake.bookmark().map(|bookmark| partitions::offsets(&bookmark));
        let count = found.partitions().len() as i32;
        let mut session = Session {
            properties,
            queues: Vec::new(),
            consumer: consumer.clone(),
            partitions: Vec::new(),
            ends: Vec::new(),
            reports_down: 0,
        };
        let mut assignment = TopicPartitionList::new();
        let mut losses = Vec::new();
        for number in 0..count {
            let (first, end) = consumer.fetch_watermarks(topic, number, TIMEOUT).map_err(failed)?;
            let next = match stored.as_ref().map(|offsets| offsets.get(&number).copied()) {
                None if self.start == Start::Latest => end,
                // All of a partition that has been added is new.
                None | Some(None) => first,
                Some(Some(next)) if next < first => {
                    let cause = format!("Kafka dropped offsets {next} to {} of partition {number} unread", first - 1);
                    losses.push(((first - next) as u64, cause));
                    first
                }
                Some(Some(next)) if next > end => {
                    let cause = format!("partition {number} ends at {end}, before offset {next}, so it is read anew");
                    losses.push((0, cause));
                    first
                }
                Some(Some(next)) => next,
            };
            // A queue that is split off before its partition is assigned gets all of that partition's messages.
            let queue = consumer.split_partition_queue(topic, number);
            let mut queue = queue.ok_or_else(|| Setback::failed(format!("there is no partition {number}")))?;
            queue.set_nonempty_callback(wake.clone());
            assignment.add_partition_offset(topic, number, Offset::Offset(next)).map_err(failed)?;
            session.queues.push(queue);
            session.partitions.push(Partition::new(number, next, next == end));
            session.ends.push(end);
        }
        // A broker may not have heard yet of a partition that was added. Forgetting its offset would repeat it all.
        let is_short = stored.is_some_and(|offsets| offsets.len() > count as usize);
        if count == 0 || (is_short && losses.is_empty()) {
            return Err(Setback::failed(format!("the topic has {count} partitions, which is fewer than it had")));
        }
        consumer.assign(&assignment).map_err(failed)?;
        // With `start = "latest"`, a restart before the first message must not skip what has come meanwhile.
        session.store(&[], intake)?;
        intake.sync()?;
        for (count, cause) in losses {
            intake.status.skip(count, &cause);
        }
        intake.status.set_state(State::Running);
        Ok(session)
    }
}

impl Session<'_> {
    fn store(&self, messages: &[Option<Message>], intake: &mut Intake) -> Result<(), Setback> {
        let bookmark = partitions::bookmark(&self.partitions);
        intake.store(messages.iter().flatten(), bookmark.clone())?;
        intake.status.set_position(bookmark);
        self.show_lag(intake);
        Ok(())
    }

    fn show_lag(&self, intake: &Intake) {
        let lag = |(partition, &end): (&Partition<_>, &i64)| {
            let unread = end - partition.waiting.back().map_or(partition.next, |last| last.offset + 1);
            // A partition may end in a transaction's marker, which has an offset and is no message.
            let is_marker = partition.is_at_end && unread == 1;
            partition.waiting.len() as u64 + if is_marker { 0 } else { unread.max(0) as u64 }
        };
        intake.status.set_lag(self.partitions.iter().zip(&self.ends).map(lag).sum());
    }

    /// Takes in what the client has to say besides messages.
    fn listen(&mut self, intake: &Intake) -> Result<(), Setback> {
        while let Some(event) = self.consumer.poll(Duration::ZERO) {
            match event {
                Err(KafkaError::MessageConsumption(code)) if code != RDKafkaErrorCode::AutoOffsetReset => {}
                Err(error) => return Err(self.properties.setback(error)),
                Ok(_) => return Err(Setback::failed("a message came outside its partition's queue")),
            }
        }
        let reports = self.consumer.context().clone();
        if let Some(reason) = reports.error.lock().take() {
            intake.status.fail(State::Retrying, &self.properties.without_secrets(&reason));
        }
        let statistics = reports.statistics.lock().take();
        statistics.map_or(Ok(()), |statistics| self.learn(&statistics, intake))
    }

    fn learn(&mut self, statistics: &Statistics, intake: &Intake) -> Result<(), Setback> {
        let topic = statistics.topics.get(&self.properties.topic);
        let is_up = |id: i32| statistics.brokers.values().any(|broker| broker.nodeid == id && broker.state == "UP");
        let mut up = 0;
        // The client lists a partition -1, for messages that have none yet.
        for (&number, partition) in topic.iter().flat_map(|topic| &topic.partitions).filter(|&(&number, _)| number >= 0)
        {
            let Some(end) = self.ends.get_mut(number as usize) else {
                tracing::info!(connector = intake.status.name, "the topic has more partitions");
                return Err(Setback::Ended { least_pause: Duration::ZERO });
            };
            *end = partition.ls_offset.max(*end);
            up += usize::from(is_up(partition.broker));
        }
        self.reports_down = if up == self.ends.len() { 0 } else { self.reports_down.saturating_add(1) };
        match self.reports_down {
            0 => intake.status.recover_from(State::Retrying),
            MOST_REPORTS_DOWN => intake.status.fail(State::Retrying, "the broker of a partition can't be reached"),
            _ => {}
        }
        self.show_lag(intake);
        Ok(())
    }

    /// Reads what has been fetched of each partition that has room for more to wait. Returns whether there was any.
    fn read(&mut self, intake: &mut Intake) -> Result<bool, Setback> {
        let share = |whole: usize| whole.div_ceil(self.queues.len());
        let mut fetched = Vec::new();
        for (queue, partition) in self.queues.iter().zip(&mut self.partitions) {
            let room = share(MOST_WAITING).saturating_sub(partition.waiting.len());
            let enough = fetched.len() + share(HANDFUL).min(room);
            let mut bytes = partition.waiting_bytes;
            while fetched.len() < enough && bytes < share(MOST_BYTES) {
                match queue.poll(Duration::ZERO) {
                    None => break,
                    Some(Ok(message)) => {
                        partition.is_at_end = false;
                        bytes += message.payload_len();
                        fetched.push(message);
                    }
                    Some(Err(KafkaError::PartitionEOF(_))) => partition.is_at_end = true,
                    // Connecting again finds out where to go on, as when retention has passed our offset.
                    Some(Err(error)) => return Err(self.properties.setback(error)),
                }
            }
        }
        if fetched.is_empty() {
            return Ok(false);
        }
        let raw = fetched.iter().map(|message| match message.payload() {
            Some(body) => Raw::Body(body),
            None => Raw::Tombstone(message.key().unwrap_or_default()),
        });
        let describe = |at: usize| format!("offset {} of partition {}", fetched[at].offset(), fetched[at].partition());
        let messages = intake.read(&raw.collect::<Vec<_>>(), describe)?;
        let since = Instant::now();
        for (raw, message) in fetched.iter().zip(messages) {
            let time = message.as_ref().map_or(Time::NONE, Message::time);
            let waiting = Waiting { offset: raw.offset(), time, since, bytes: raw.payload_len(), message };
            self.partitions[raw.partition() as usize].push(waiting);
        }
        Ok(true)
    }
}

impl Source for KafkaSource {
    fn peer(&self) -> Peer {
        self.properties.peer.clone()
    }

    /// The list of brokers may change while the cluster stays the same.
    fn feed(&self) -> String {
        self.properties.topic.clone()
    }

    fn run(&mut self, intake: &mut Intake) -> Result<Infallible, Setback> {
        if let Some(bookmark) = intake.bookmark() {
            intake.status.set_position(bookmark);
        }
        let mut session = self.connect(intake)?;
        let mut last_sync = Instant::now();
        loop {
            session.listen(intake)?;
            if !intake.has_room()? {
                continue;
            }
            // The time is taken first, so that a partition is idle only if it was looked at after the wait.
            let now = Instant::now();
            let has_read = session.read(intake)?;
            let merged = partitions::merge(&mut session.partitions, self.idle, now);
            if !merged.is_empty() {
                session.store(&merged, intake)?;
            }
            if last_sync.elapsed() >= SYNC_EVERY {
                intake.sync()?;
                last_sync = Instant::now();
            }
            if !has_read && merged.is_empty() {
                let has_waiting = session.partitions.iter().any(|partition| !partition.waiting.is_empty());
                std::thread::park_timeout(if has_waiting { SHORT_NAP } else { LONG_NAP });
            }
        }
    }
}
