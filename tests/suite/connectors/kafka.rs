//! Kafka's source and sink, against librdkafka's mock cluster.

use std::cell::RefCell;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::Headers;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};

use super::peers::*;
use super::relay::Relay;
use super::*;

const BROKERS: i32 = 3;

type Client = ThreadedProducer<DefaultProducerContext>;
type Mock = MockCluster<'static, DefaultProducerContext>;

struct Cluster {
    producer: RefCell<Client>,
    mock: Mock,
}

/// Runs the test of this name in a process of its own, unless this is that process. Returns whether it has.
///
/// Child processes inherit the mock's connections, so those of other tests would keep open what it closes.
fn has_run_alone(name: &str) -> bool {
    if std::env::var_os("RUNS_ALONE").is_some() {
        return false;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output =
        command.args(["--exact", &format!("connectors::kafka::{name}")]).env("RUNS_ALONE", "1").output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
    true
}

fn producer(mock: &Mock) -> Client {
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", mock.bootstrap_servers()).set("max.in.flight", "1").create().unwrap()
}

impl Cluster {
    /// It has the topic `in`.
    fn new(partitions: i32) -> Cluster {
        Cluster::of_brokers(BROKERS, partitions)
    }

    fn of_brokers(brokers: i32, partitions: i32) -> Cluster {
        let mock = MockCluster::new(brokers).unwrap();
        mock.create_topic("in", partitions, 1).unwrap();
        Cluster { producer: RefCell::new(producer(&mock)), mock }
    }

    fn table(&self, topic: &str, rest: &str) -> String {
        format!("kafka = {{ brokers = '{}', topic = '{topic}'{rest} }}\n", self.mock.bootstrap_servers())
    }

    fn source(&self, rest: &str) -> String {
        format!("[[source]]\nstream = 's'\nrecords = true\n{}", self.table("in", rest))
    }

    fn send(&self, partition: usize, key: &str, value: Option<&str>) {
        let mut record = BaseRecord::<str, str>::to("in").partition(partition as i32).key(key);
        record.payload = value;
        self.producer.borrow().send(record).unwrap();
    }

    fn flush(&self) {
        self.producer.borrow().flush(PATIENCE).unwrap();
    }

    /// The ids and bodies of all messages in a topic of two partitions.
    fn read(&self, topic: &str) -> Vec<(String, String)> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", self.mock.bootstrap_servers()).set("group.id", "test");
        let consumer: BaseConsumer = config.set("enable.auto.commit", "false").create().unwrap();
        let mut assignment = TopicPartitionList::new();
        let mut counts = Vec::new();
        for partition in 0..2 {
            assignment.add_partition_offset(topic, partition, Offset::Beginning).unwrap();
            counts.push(consumer.fetch_watermarks(topic, partition, PATIENCE).unwrap().1 as usize);
        }
        assert!(counts.contains(&0), "events in two partitions have no order");
        consumer.assign(&assignment).unwrap();
        let text = |bytes: Option<&[u8]>| String::from_utf8(bytes.unwrap().to_vec()).unwrap();
        let messages = consumer.iter().flatten().take(counts.iter().sum());
        messages.map(|message| (text(message.headers().unwrap().get(0).value), text(message.payload()))).collect()
    }
}

#[test]
fn nothing_is_lost_or_repeated_whoever_is_killed() {
    const COUNT: usize = 500;
    if has_run_alone("nothing_is_lost_or_repeated_whoever_is_killed") {
        return;
    }
    let cluster = Cluster::new(4);
    cluster.mock.create_topic("out", 2, 1).unwrap();
    let receiver = Peer::unreliable_receiver(5);
    let sinks = format!("[[sink]]\nquery = 'q'\n{}{}", cluster.table("out", ""), webhook(&receiver.url()));
    let folder = folder_with("SELECT ?n FROM STREAM :s { ?record :n ?n }", &(cluster.source("") + &sinks));
    let disturb = |rng: &mut fastrand::Rng| {
        cluster.flush();
        let broker = rng.i32(1..=BROKERS);
        match rng.u8(..4) {
            0 => {
                cluster.mock.broker_down(broker).unwrap();
                std::thread::sleep(Duration::from_millis(rng.u64(..300)));
                cluster.mock.broker_up(broker).unwrap();
                // The server has inherited the old one's connections, so that never hears of their end.
                *cluster.producer.borrow_mut() = producer(&cluster.mock);
            }
            1 => cluster.mock.partition_leader("in", rng.i32(0..4), Some(broker)).unwrap(),
            2 => {
                let errors = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION; 2];
                cluster.mock.request_errors(RDKafkaApiKey::Fetch, &errors);
                cluster.mock.request_errors(RDKafkaApiKey::Produce, &errors);
            }
            _ => {}
        }
    };
    let server = publish_amid_kills(&folder, COUNT, |n| cluster.send(n * n % 7 % 4, "", Some(&record(n))), disturb);
    let events = receiver.wait_for_events(COUNT);
    let number = |event: &Value| event["added"][0]["n"]["value"].as_str().unwrap().parse::<usize>().unwrap();
    let mut numbers: Vec<usize> = events.iter().map(number).collect();
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..COUNT));
    assert_eq!(accepted(&server), 3 * COUNT as u64);
    wait_for(&server, "s-kafka", "lag", 0);
    wait_for(&server, "q-kafka", "position", COUNT.to_string());
    assert_eq!(in_order_once(cluster.read("out")), events);
}

#[test]
fn a_slow_partition_makes_nothing_late() {
    const COUNT: usize = 300;
    let cluster = Cluster::new(4);
    for partition in 0..3 {
        cluster.mock.partition_leader("in", partition, Some(partition + 1)).unwrap();
    }
    for n in 0..COUNT {
        cluster.send(n % 3, "", Some(&record(n)));
    }
    cluster.flush();
    cluster.mock.broker_round_trip_time(2, Duration::from_millis(500)).unwrap();
    let receiver = Peer::receiver();
    let folder = folder_with(RECENT, &(cluster.source("") + &webhook(&receiver.url())));
    let expected = expected_events(&folder, COUNT);
    let server = serve(&folder);
    wait_for(&server, "s-kafka", "position", "0:100 1:100 2:100 3:0");
    assert_eq!(receiver.wait_for_events(expected.len()), expected);
    let sample = r#"pathstream_connector_offset{connector="s-kafka",role="source",kind="kafka",partition="2"} 100"#;
    assert!(server.get("/metrics").text.contains(sample));
}

#[test]
fn a_tombstone_deletes_its_record_and_latest_skips_only_what_came_before_the_first_start() {
    let cluster = Cluster::new(1);
    cluster.send(0, "old", Some(r#"{"id": "old", "n": 0, "time": 1}"#));
    cluster.flush();
    let source = cluster.source(", start = 'latest'") + "key = 'id'";
    let folder = folder_with("SELECT ?record ?n FROM STREAM :s { ?record :n ?n }", &source);
    wait_for(&serve(&folder), "s-kafka", "state", "running");
    for (n, id) in ["a", "b c", "7", "d", "a"].iter().enumerate() {
        cluster.send(0, id, Some(&format!(r#"{{"id": "{id}", "n": {n}, "time": {}}}"#, n + 2)));
    }
    for key in ["b c", r#"{"id": 7}"#, "unknown", ""] {
        cluster.send(0, key, None);
    }
    cluster.flush();
    let server = serve(&folder);
    assert_eq!(wait_for(&server, "s-kafka", "position", "0:10")["skipped"], 1);
    assert_eq!(server.rows("q"), ["a 4", "d 3"]);
    drop(server);
    assert_eq!(serve(&folder).rows("q"), ["a 4", "d 3"]);
}

#[test]
fn offsets_that_retention_has_passed_are_counted_and_an_added_partition_is_read_whole() {
    let cluster = Cluster::new(1);
    let folder = folder_with(RECENT, &cluster.source(", start = 'latest'"));
    wait_for(&serve(&folder), "s-kafka", "state", "running");
    // The mock keeps 5 MiB of a partition.
    for n in 0..1200 {
        cluster.send(0, "", Some(&record(n)));
    }
    cluster.flush();
    let server = serve(&folder);
    let shown = wait_for(&server, "s-kafka", "position", "0:1200");
    let count = |field: &str| shown[field].as_u64().unwrap();
    assert!(count("skipped") > 0 && count("skipped") + count("messages") == 1200, "{shown}");
    assert!(shown["last_error"].as_str().unwrap().contains("dropped offsets 0 to"), "{shown}");
    drop(server);

    // The mock can't add a partition, so another cluster stands in for the same topic, made anew with two.
    let grown = Cluster::new(2);
    grown.send(0, "", Some(&record(2000)));
    grown.send(1, "", Some(&record(2001)));
    grown.flush();
    configure(&folder, RECENT, &grown.source(", start = 'latest'"));
    let server = serve(&folder);
    wait_for(&server, "s-kafka", "position", "0:1 1:1");
    assert_eq!(server.rows("q"), ["2000", "2001"]);
}

#[test]
fn over_tls_a_partition_that_is_added_while_it_runs_is_read_whole() {
    let folder = folder_with(RECENT, "");
    let Some(tls) = certificates(&folder) else { return skip("Kafka over TLS: there is no openssl") };
    let [small, grown] = [1, 2].map(|partitions| Cluster::of_brokers(1, partitions));
    for cluster in [&small, &grown] {
        cluster.mock.create_topic("out", 2, 1).unwrap();
        cluster.send(0, "", Some(&record(0)));
        cluster.flush();
    }
    let relay = Relay::start(&small.mock.bootstrap_servers(), tls);
    let table = |topic: &str, trust: &str| {
        let properties = format!("'security.protocol' = 'SSL', 'topic.metadata.refresh.interval.ms' = 200{trust}");
        format!(
            "kafka = {{ brokers = '127.0.0.1:{}', topic = '{topic}', properties = {{ {properties} }} }}\n",
            relay.port
        )
    };
    let source = |trust: &str| format!("[[source]]\nstream = 's'\nrecords = true\n{}", table("in", trust));

    configure(&folder, RECENT, &source(""));
    let refused = wait_for(&serve(&folder), "s-kafka", "state", "retrying");
    assert_eq!(refused["messages"], 0, "{refused}");

    let trust = ", 'ssl.ca.location' = 'ca.pem'";
    configure(&folder, RECENT, &format!("{}[[sink]]\nquery = 'q'\n{}", source(trust), table("out", trust)));
    let server = serve(&folder);
    wait_for(&server, "q-kafka", "position", "1");
    assert_eq!(small.read("out").len(), 1);

    grown.send(1, "", Some(&record(1)));
    grown.flush();
    relay.switch_to(&grown.mock.bootstrap_servers());
    wait_for(&server, "s-kafka", "position", "0:1 1:1");
    assert_eq!(server.rows("q"), ["0", "1"]);
}

#[test]
fn brokers_that_are_down_are_shown_with_no_secret_and_tls_and_sasl_are_built_in() {
    if has_run_alone("brokers_that_are_down_are_shown_with_no_secret_and_tls_and_sasl_are_built_in") {
        return;
    }
    let cluster = Cluster::new(1);
    let properties = ", properties = { security.protocol = 'SASL_SSL', 'sasl.mechanism' = 'SCRAM-SHA-256', \
                      'sasl.username' = 'ann' }, property-files = { 'sasl.password' = 'password' }";
    let folder = folder_with(RECENT, &cluster.source(properties));
    folder.write("password", "hunter2\n");
    let server = serve(&folder);
    // The mock speaks no TLS, so the handshake fails.
    let shown = wait_for(&server, "s-kafka", "state", "retrying");
    let cause = shown["last_error"].as_str().unwrap();
    assert!(cause.contains("sasl_ssl://") || cause.contains("no broker has answered"), "{shown}");
    assert!(!server.log().contains("hunter2") && !shown.to_string().contains("hunter2"));
    drop(server);

    configure(&folder, RECENT, &cluster.source(""));
    let server = serve(&folder);
    wait_for(&server, "s-kafka", "state", "running");
    for broker in 1..=BROKERS {
        cluster.mock.broker_down(broker).unwrap();
    }
    wait_for(&server, "s-kafka", "state", "retrying");
    for broker in 1..=BROKERS {
        cluster.mock.broker_up(broker).unwrap();
    }
    wait_for(&server, "s-kafka", "state", "running");
}
