//! `/health`, and `/metrics` in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::http::header;
use axum::response::IntoResponse;
use hdrhistogram::Histogram;
use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::body::Json;
use crate::coordinator::{Figures, Query, StreamInfo};

/// In microseconds.
const BUCKETS: [u64; 11] = [50, 100, 250, 1000, 2500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 10_000_000];

/// By route: the count of each status, and the microseconds until the reply began, with their sum.
#[derive(Default)]
pub(super) struct Requests(Mutex<BTreeMap<String, RouteFigures>>);

type RouteFigures = (BTreeMap<u16, u64>, Histogram<u64>, u64);

impl Requests {
    pub fn record(&self, route: &str, status: u16, time: Duration) {
        let (mut routes, micros) = (self.0.lock(), time.as_micros() as u64);
        let (statuses, times, sum) =
            routes.entry(route.to_owned()).or_insert_with(|| (BTreeMap::new(), Figures::default().latency, 0));
        *statuses.entry(status).or_default() += 1;
        *sum += micros;
        times.record(micros).expect("the histogram grows as needed");
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    /// Always `ok`.
    status: &'static str,
    /// Whether the other routes need a token.
    token_required: bool,
}

/// Check that the server is alive
#[utoipa::path(get, path = "/health", tag = "server", security(()), responses((status = 200, description = "It is.", body = Health)))]
pub(super) async fn health(server: App) -> Json<Health> {
    Json(Health { status: "ok", token_required: server.access.token.is_some() })
}

fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// A counter if its name ends in `_total`, and otherwise a gauge.
fn family(out: &mut String, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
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

/// Get Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "server", responses((status = 200, description = "The metrics.", content_type = "text/plain", body = String)))]
pub(super) async fn metrics(server: App) -> impl IntoResponse {
    let (mut text, streams) = (String::new(), server.coordinator.streams());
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
    of_streams("held_triples", "Triples waiting for lateness or another stream.", |stream| stream.totals.held as f64);
    of_streams("retained_triples", "Triples kept for later queries.", |stream| stream.retained as f64);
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
    gauge("pathstream_subscribers", "Open event streams.", Some(server.subscribers.load(Ordering::Relaxed)));
    gauge("pathstream_live_uploads", "Open live uploads.", Some(server.uploads.load(Ordering::Relaxed)));
    gauge("pathstream_dictionary_terms", "Terms in the shared dictionary.", Some(server.coordinator.dictionary.len()));
    gauge("process_resident_memory_bytes", "Resident memory.", crate::limits::process_memory("VmRSS"));

    let routes = server.requests.0.lock().clone();
    let statuses = routes.iter().flat_map(|(route, figures)| {
        figures
            .0
            .iter()
            .map(move |(status, &count)| (format!("{},status=\"{status}\"", label("route", route)), count as f64))
    });
    family(&mut text, "pathstream_http_requests_total", "Requests answered.", statuses);
    let times = routes.iter().map(|(route, figures)| (label("route", route), &figures.1, figures.2));
    histograms(&mut text, "pathstream_http_request_seconds", "Until the reply began.", times);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
