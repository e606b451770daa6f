//! Sources and sinks on loopback: the latency from a feed to a webhook, and ingest from Kafka.

use std::io::{BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use crate::Bench;
use crate::server::{Server, line};
use crate::table::Table;

const MESSAGES: usize = 3000;

/// Writes a configuration with the query `q` and then `rest`, and returns the flag for it.
fn config_flag(bench: &Bench, query: &str, rest: &str) -> String {
    std::fs::write(bench.path("q.rq"), query).expect("a scratch file");
    let path = bench.path("pathstream.toml");
    std::fs::write(&path, format!("[[query]]\nfile = 'q.rq'\n{rest}")).expect("a scratch file");
    format!("--config={}", path.display())
}

fn accept(listener: &TcpListener) -> BufReader<TcpStream> {
    let (socket, _) = listener.accept().expect("the server connects");
    socket.set_nodelay(true).expect("a socket");
    BufReader::new(socket)
}

/// Reads a request, and returns its body.
fn request(connection: &mut BufReader<TcpStream>) -> Vec<u8> {
    let head: Vec<String> = std::iter::repeat_with(|| line(connection)).take_while(|line| line.len() > 2).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.trim().parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    connection.read_exact(&mut body).expect("a body");
    body
}

/// A light query between a feed of server-sent events and a signed webhook, taking turns with `/health`.
pub fn webhook(bench: &Bench) {
    let mut table = Table::new("webhook", "From a message to its webhook", "Round trip | p50 (µs) | p99 (µs)");
    let [feed, receiver] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").expect("a port"));
    let [feed_address, receiver_address] = [&feed, &receiver].map(|peer| peer.local_addr().expect("an address"));
    std::fs::write(bench.path("secret"), "whsec_dGhlIHNlY3JldCBvZiBhIGJlbmNobWFyaw==").expect("a scratch file");
    let connectors = format!(
        "[[source]]\nstream = 's'\nsse = {{ url = 'http://{feed_address}' }}\nrecords = true\n\
         [[sink]]\nquery = 'q'\nwebhook = {{ url = 'http://{receiver_address}', secret-file = 'secret' }}"
    );
    let query = "PREFIX : <e:> SELECT * FROM STREAM :s { ?payment :to ?to ; :amount ?amount FILTER(?amount > 1000) }";
    let mut server = Server::start(&[&config_flag(bench, query, &connectors)]);
    let mut feed = accept(&feed);
    request(&mut feed);
    let mut feed = feed.into_inner();
    feed.write_all(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n").expect("the server reads");

    let mut hook = None;
    let mut health_times = Vec::new();
    let mut message_times = Vec::new();
    for at in 0..MESSAGES {
        let began = Instant::now();
        server.ask("GET /health", "");
        health_times.push(began.elapsed());
        let event =
            format!("id: {at}\ndata: {{\"time\": {at}, \"from\": \"a\", \"to\": \"b{at}\", \"amount\": 2000}}\n\n");
        let began = Instant::now();
        feed.write_all(event.as_bytes()).expect("the server reads");
        let hook = hook.get_or_insert_with(|| accept(&receiver));
        let body = request(hook);
        message_times.push(began.elapsed());
        assert!(String::from_utf8_lossy(&body).contains(&format!("\"e:b{at}\"")), "the wrong event came");
        hook.get_mut().write_all(b"HTTP/1.1 204 No Content\r\n\r\n").expect("the server reads");
    }
    for (name, mut times) in [("`/health`", health_times), ("A record to its webhook", message_times)] {
        times.sort_unstable();
        table.row(name, &[50, 99].map(|percent| times[MESSAGES * percent / 100].as_secs_f64() * 1e6));
    }
}

#[cfg(not(feature = "kafka"))]
pub fn kafka(_: &Bench) {
    println!("\nThe experiment `kafka` needs `--features kafka`.");
}

/// From the server's start until it has answered for a whole topic, beside `run` on a file of the same records. The
/// broker is librdkafka's mock, and shares the machine.
#[cfg(feature = "kafka")]
pub fn kafka(bench: &Bench) {
    use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
    use std::time::Duration;

    const RECORDS: usize = 1_000_000;
    // The mock keeps 5 MiB of each.
    const PARTITIONS: usize = 24;
    const QUERIES: [(&str, &str); 2] = [
        (
            "Sums by account",
            "SELECT ?to (SUM(?amount) AS ?sum) FROM STREAM :s [RANGE 100s] { ?t :to ?to ; :amount ?amount } GROUP BY ?to",
        ),
        (
            "Ordered rings",
            "REGISTER QUERY q USING ORDERED PATHS, SIMPLE CYCLES AS SELECT ?x FROM STREAM :s [RANGE 100s] \
             EDGE ?a :big ?b { ?t :from ?a ; :to ?b ; :amount ?amount FILTER(?amount > 1000) } { ?x :big{3,5} ?x }",
        ),
    ];

    let cluster = rdkafka::mocking::MockCluster::new(1).expect("a mock cluster");
    cluster.create_topic("payments", PARTITIONS as i32, 1).expect("a topic");
    let mut settings = rdkafka::ClientConfig::new();
    settings.set("bootstrap.servers", cluster.bootstrap_servers()).set("queue.buffering.max.messages", "0");
    let producer: ThreadedProducer<DefaultProducerContext> =
        settings.set("linger.ms", "1000").create().expect("a client");
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut file = String::new();
    for at in 0..RECORDS {
        let [from, to, amount] = [50_000, 50_000, 2000].map(|most| rng.usize(..most));
        let record = format!(r#"{{"time":{at},"from":"a{from}","to":"a{to}","amount":{amount}}}"#);
        let message = BaseRecord::<(), _>::to("payments").partition((from % PARTITIONS) as i32);
        producer.send(message.payload(&record)).expect("room in the client");
        file += &record;
        file.push('\n');
    }
    producer.flush(Duration::from_secs(120)).expect("the mock takes all");
    std::fs::write(bench.path("payments.jsonl"), file).expect("a scratch file");

    let brokers = cluster.bootstrap_servers();
    let source =
        format!("[[source]]\nstream = 's'\nrecords = true\nkafka = {{ brokers = '{brokers}', topic = 'payments' }}");
    let mut table = Table::new("kafka", "Ingest from Kafka", "Query | run (s) | Kafka with --state (s) | ×");
    for (name, query) in QUERIES {
        let query = format!("PREFIX : <e:> {query}");
        let mut best_run = f64::MAX;
        let mut best_kafka = f64::MAX;
        for _ in 0..bench.options.runs {
            let run = bench.once(&query, &bench.path("payments.jsonl"), &["--records"]);
            best_run = best_run.min(run.seconds);
            let state = tempfile::tempdir().expect("a scratch folder");
            let flags = [config_flag(bench, &query, &source), format!("--state={}", state.path().display())];
            let began = Instant::now();
            let mut server = Server::start(&[&flags[0], &flags[1]]);
            while server.ask("GET /connectors", "")[0]["messages"] != RECORDS {
                assert!(began.elapsed().as_secs() < bench.options.patience, "the topic was not read to its end");
                std::thread::sleep(Duration::from_millis(10));
            }
            server.ask("GET /queries/q/results?limit=0", "");
            best_kafka = best_kafka.min(began.elapsed().as_secs_f64());
            let figures = &server.ask("GET /queries/q", "")["figures"];
            assert_eq!([&figures["added"], &figures["removed"]].map(|count| count.as_f64()), run.changes.map(Some));
        }
        table.row(name, &[best_run, best_kafka, best_kafka / best_run]);
    }
}
