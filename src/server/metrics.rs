//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::http::header;
use axum::response::IntoResponse;
use hdrhistogram::Histogram;
use parking_lot::Mutex;

use super::App;
use crate::coordinator::{Figures, Query, StreamInfo};
use crate::limits::Size;
use crate::memory::{Memory, Purpose};
use crate::storage::Health;

/// In microseconds.
const BUCKETS: [u64; 11] = [50, 100, 250, 1000, 2500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 10_000_000];

#[derive(Default)]
pub(super) struct Requests {
    by_route: Mutex<BTreeMap<String, RouteFigures>>,
}

#[derive(Clone)]
struct RouteFigures {
    /// How many replies had each status.
    statuses: BTreeMap<u16, u64>,
    /// Microseconds until the reply began, and their sum.
    times: Histogram<u64>,
    sum: u64,
}

impl Requests {
    pub fn record(&self, route: &str, status: u16, time: Duration) {
        let micros = time.as_micros() as u64;
        let mut routes = self.by_route.lock();
        let new = || RouteFigures { statuses: BTreeMap::new(), times: Figures::default().latency, sum: 0 };
        let figures = routes.entry(route.to_owned()).or_insert_with(new);
        *figures.statuses.entry(status).or_default() += 1;
        figures.sum += micros;
        figures.times.record(micros).expect("the histogram grows as needed");
    }
}

pub(super) fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// A counter if its name ends in `_total`, and otherwise a gauge.
pub(super) fn family(out: &mut String, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
    let _ = writeln!(
        out,
        "# HELP {name} {help}\n# TYPE {name} {}",
        if name.ends_with("_total") { "counter" } else { "gauge" }
    );
    for (labels, value) in samples {
        let _ = if labels.is_empty() {
            writeln!(out, "{name} {value}")
        } else {
            writeln!(out, "{name}{{{labels}}} {value}")
        };
    }
}

fn histograms<'a>(
    out: &mut String,
    name: &str,
    help: &str,
    samples: impl Iterator<Item = (String, &'a Histogram<u64>, u64)>,
) {
    let _ = writeln!(out, "# HELP {name} {help}\n# TYPE {name} histogram");
    for (labels, histogram, sum) in samples {
        for bound in BUCKETS {
            let count: u64 = histogram
                .iter_recorded()
                .take_while(|bin| bin.value_iterated_to() <= bound)
                .map(|bin| bin.count_at_value())
                .sum();
            let _ = writeln!(out, "{name}_bucket{{{labels},le=\"{}\"}} {count}", bound as f64 / 1e6);
        }
        let _ =
            writeln!(out, "{name}_bucket{{{labels},le=\"+Inf\"}} {0}\n{name}_count{{{labels}}} {0}", histogram.len());
        let _ = writeln!(out, "{name}_sum{{{labels}}} {}", sum as f64 / 1e6);
    }
}

fn memory_metrics(out: &mut String, memory: &Memory) {
    let uses = Purpose::ALL.map(|purpose| (label("use", purpose.name()), memory.used_for(purpose) as f64));
    family(out, "pathstream_memory_bytes", "The estimates that the server's memory budget is checked against.", uses);
    let limit = (memory.limit != Size::UNLIMITED).then(|| (String::new(), memory.limit.0 as f64));
    family(out, "pathstream_memory_limit_bytes", "The server's memory budget.", limit);
}

fn storage_metrics(out: &mut String, health: &Health) {
    let figures = [
        ("writable", "1 unless writes to the log are failing.", health.trouble.is_none().into()),
        ("failed_writes_total", "Writes and syncs of the log that failed.", health.failed_writes),
        ("failed_snapshots_total", "Attempts at a snapshot that failed.", health.failed_snapshots),
        ("snapshot_bytes", "The size of the snapshot.", health.snapshot_bytes),
        ("log_bytes", "The size of the log after the snapshot.", health.log_bytes),
        ("unwritten_bytes", "Derived triples and clock moves that wait for room on the disk.", health.owed_bytes),
    ];
    for (name, help, value) in figures {
        family(out, &format!("pathstream_storage_{name}"), help, [(String::new(), value as f64)]);
    }
}

/// Get Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "server", responses((status = 200, description = "The metrics.", content_type = "text/plain", body = String)))]
pub(super) async fn metrics(server: App) -> impl IntoResponse {
    let mut text = String::new();
    let streams = server.coordinator.streams();
    let mut of_streams = |name: &str, help: &str, value: fn(&StreamInfo) -> f64| {
        family(
            &mut text,
            &format!("pathstream_stream_{name}"),
            help,
            streams.iter().map(|stream| (label("stream", &stream.iri), value(stream))),
        );
    };
    of_streams("triples_total", "Triples accepted.", |stream| stream.totals.accepted as f64);
    of_streams("late_triples_total", "Triples that came behind a clock.", |stream| stream.totals.late as f64);
    of_streams("held_triples", "Triples waiting for their time or a stream.", |stream| stream.totals.held as f64);
    of_streams("retained_triples", "Triples kept for later queries.", |stream| stream.retained as f64);
    of_streams("memory_bytes", "An estimate for triples retained, held or queued.", |stream| stream.bytes as f64);
    of_streams("clock_seconds", "The greatest time seen.", |stream| stream.totals.time.unwrap_or(0) as f64 / 1e3);

    let queries: Vec<_> = server
        .coordinator
        .queries()
        .into_iter()
        .map(|query| (label("query", &query.name), query.figures(), query))
        .collect();
    let mut of_queries = |name: &str, help: &str, value: fn(&Figures, &Query) -> u64| {
        let samples = queries.iter().map(|(labels, figures, query)| (labels.clone(), value(figures, query) as f64));
        family(&mut text, &format!("pathstream_query_{name}"), help, samples);
    };
    of_queries("running", "1 unless the query has stopped.", |_, query| query.stop_reason().is_none().into());
    of_queries("triples_total", "Triples taken in.", |figures, _| figures.triples);
    of_queries("dropped_triples_total", "Late triples that had already expired.", |figures, _| figures.dropped);
    of_queries("expression_errors_total", "Rows on which an expression erred.", |figures, _| figures.errors);
    of_queries("backlog_triples", "Triples not yet taken in.", |_, query| query.backlog());
    of_queries("rows_added_total", "Rows that the answer has gained.", |figures, _| figures.added);
    of_queries("rows_removed_total", "Rows that the answer has lost.", |figures, _| figures.removed);
    of_queries("rows", "The size of the answer.", |figures, _| figures.added.saturating_sub(figures.removed));
    of_queries("window_triples", "Triples kept in the windows.", |figures, _| figures.window as u64);
    of_queries("index_bytes", "The estimated size of the path indexes.", |figures, _| {
        figures.indexes.iter().map(|size| size.bytes()).sum::<usize>() as u64
    });
    of_queries("memory_bytes", "The estimate that the memory budget is checked against.", |figures, _| {
        figures.bytes as u64
    });
    let latest_errors = queries.iter().filter_map(|(labels, figures, _)| {
        Some((format!("{labels},{}", label("cause", figures.latest_error.as_deref()?)), 1.0))
    });
    family(&mut text, "pathstream_query_latest_expression_error", "1, with the latest error's cause.", latest_errors);
    let latencies = queries.iter().map(|(labels, figures, _)| (labels.clone(), &figures.latency, figures.latency_sum));
    histograms(
        &mut text,
        "pathstream_query_latency_seconds",
        "From accepting triples until their changes were out.",
        latencies,
    );

    let mut gauge = |name: &str, help: &str, value: Option<usize>| {
        family(&mut text, name, help, value.map(|value| (String::new(), value as f64)))
    };
    gauge("pathstream_connections", "Open connections.", Some(server.connections.load(Ordering::Relaxed)));
    gauge("pathstream_subscribers", "Open event streams.", Some(server.subscribers.load(Ordering::Relaxed)));
    gauge("pathstream_live_uploads", "Open live uploads.", Some(server.uploads.load(Ordering::Relaxed)));
    gauge("pathstream_dictionary_terms", "Terms in the shared dictionary.", Some(server.coordinator.dictionary.len()));
    gauge("process_resident_memory_bytes", "Resident memory.", crate::limits::process_memory("VmRSS"));
    super::connectors::metrics(&mut text, &server);
    memory_metrics(&mut text, &server.coordinator.memory);
    if let Some(health) = server.coordinator.storage_health() {
        storage_metrics(&mut text, &health);
    }

    let routes = server.requests.by_route.lock().clone();
    let statuses = routes.iter().flat_map(|(route, figures)| {
        figures
            .statuses
            .iter()
            .map(move |(status, &count)| (format!("{},status=\"{status}\"", label("route", route)), count as f64))
    });
    family(&mut text, "pathstream_http_requests_total", "Requests answered.", statuses);
    let times = routes.iter().map(|(route, figures)| (label("route", route), &figures.times, figures.sum));
    histograms(&mut text, "pathstream_http_request_seconds", "Until the reply began.", times);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
