//! `/streams/{name}/sample`: what a stream holds.

use axum::extract::Path;
use serde::Serialize;
use utoipa::ToSchema;

use super::body::Json;
use super::{App, Problem, blocking};
use crate::batch::Op;
use crate::input::{PredicateCount, PreviewTriple};

/// A look at the triples that a stream retains.
#[derive(Serialize, ToSchema)]
pub(super) struct Sample {
    /// The 200 most used, from the top, each with its number of insertions.
    predicates: Vec<PredicateCount>,
    /// How many insertions were counted: all that are retained if `complete`, and otherwise about the latest million.
    counted: u64,
    complete: bool,
    /// The latest twenty insertions and deletions, newest first.
    latest: Vec<PreviewTriple>,
}

/// Show a stream's predicates and latest triples
#[utoipa::path(get, path = "/streams/{name}/sample", tag = "streams", operation_id = "sample_stream",
    params(("name" = String, Path, example = "social")),
    responses((status = 200, description = "What the stream retains.", body = Sample)))]
pub(super) async fn show(server: App, Path(name): Path<String>) -> Result<Json<Sample>, Problem> {
    let contents = blocking(move || Ok(server.coordinator.contents(&name)?)).await?;
    let predicates = contents.predicates.into_iter();
    let latest = contents.latest.into_iter().map(|(time, op, [subject, predicate, object])| PreviewTriple {
        time: time.get(),
        deleted: op == Op::Delete,
        subject,
        predicate,
        object,
    });
    Ok(Json(Sample {
        predicates: predicates
            .map(|(name, triples)| PredicateCount { iri: name.lexical().into_owned(), triples })
            .collect(),
        counted: contents.counted,
        complete: contents.is_complete,
        latest: latest.collect(),
    }))
}
