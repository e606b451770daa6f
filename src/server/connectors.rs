//! `/connectors`, and the same figures for `/metrics` and `/health`.

use super::body::Json;
use super::metrics::{family, label};
use super::{App, Server};
use crate::connectors::{Connector, State};

/// List the sources and sinks
///
/// Only the file of `--config` can add one.
#[utoipa::path(get, path = "/connectors", tag = "server", operation_id = "list_connectors",
    responses((status = 200, description = "Every source and sink.", body = Vec<Connector>)))]
pub(super) async fn list(server: App) -> Json<Vec<Connector>> {
    Json(server.connectors.describe(&server.coordinator))
}

/// What `/health` says if a sink is leaving events out. That route needs no token, so no sink is named.
pub(super) fn trouble(server: &Server) -> Option<String> {
    let behind = server.connectors.describe(&server.coordinator).iter().filter(|sink| sink.behind).count();
    (behind > 0).then(|| {
        format!("{behind} sink(s) fell further behind than max-backlog, and will start again from a snapshot; see /connectors")
    })
}

pub(super) fn metrics(out: &mut String, server: &Server) {
    let connectors = server.connectors.describe(&server.coordinator);
    if connectors.is_empty() {
        return;
    }
    let labels = |connector: &Connector| {
        let all = [("connector", connector.name.as_str()), ("role", connector.role.name()), ("kind", connector.kind)];
        all.map(|(name, value)| label(name, value)).join(",")
    };
    let mut states = Vec::new();
    let mut offsets = Vec::new();
    for connector in &connectors {
        for state in State::ALL {
            let labels = format!("{},{}", labels(connector), label("state", state.name()));
            states.push((labels, f64::from(connector.state == state)));
        }
        let position = connector.position.as_deref().filter(|_| connector.kind == "kafka").unwrap_or_default();
        for (partition, offset) in position.split(' ').filter_map(|pair| pair.split_once(':')) {
            let labels = format!("{},{}", labels(connector), label("partition", partition));
            offsets.extend(offset.parse().ok().map(|offset| (labels, offset)));
        }
    }
    family(out, "pathstream_connector_state", "1 for the state that it is in.", states);
    family(out, "pathstream_connector_offset", "The next offset of each Kafka partition.", offsets);

    let mut each = |name: &str, help: &str, value: fn(&Connector) -> Option<f64>| {
        let samples = connectors.iter().filter_map(|connector| Some((labels(connector), value(connector)?)));
        family(out, &format!("pathstream_connector_{name}"), help, samples);
    };
    each("position", "Its position, where that is a number.", |one| {
        one.position.as_ref()?.parse::<u64>().ok().map(|at| at as f64)
    });
    each("lag", "Messages not yet stored, or events not yet delivered.", |one| Some(one.lag? as f64));
    each("backlog_bytes", "What counts against a sink's max-backlog.", |one| Some(one.backlog_bytes? as f64));
    each("messages_total", "Messages stored, or events delivered.", |one| Some(one.messages as f64));
    each("skipped_total", "Messages that were bad, or dropped before they were read.", |one| Some(one.skipped as f64));
    each("overflows_total", "Times that a sink went over its max-backlog.", |one| Some(one.overflows? as f64));
    each("errors_total", "Attempts that failed.", |one| Some(one.errors as f64));
    each("last_error_seconds", "The time of the latest error.", |one| Some(one.last_error_time? as f64 / 1e3));
}
