//! `/openapi.json`, generated from the handlers and their types.

use serde_json::json;
use utoipa::OpenApi;

use super::body::Json;
use super::problem::{MEDIA_TYPE, Problem};
use super::{connectors, events, graphs, health, ingest, metrics, queries, results, sample, sparql, streams};

#[derive(OpenApi)]
#[openapi(
    paths(
        queries::list,
        queries::register,
        queries::show,
        queries::replace,
        queries::remove,
        events::subscribe,
        results::results,
        results::why,
        sparql::get,
        sparql::post,
        streams::list,
        streams::show,
        sample::show,
        ingest::ingest,
        streams::configure,
        streams::remove,
        graphs::read,
        graphs::replace,
        graphs::amend,
        graphs::remove,
        connectors::list,
        health::health,
        metrics::metrics,
        describe
    ),
    components(schemas(Problem))
)]
struct Api;

/// Get this description
#[utoipa::path(get, path = "/openapi.json", tag = "server", responses((status = 200, description = "The API, in OpenAPI 3.1.", body = Object)))]
pub(super) async fn describe(server: super::App) -> Json<serde_json::Value> {
    let mut api = json!(Api::openapi());
    // What holds for every route is said here once.
    let refusal = json!({"description": "The request was refused.", "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}});
    let paths = api["paths"].as_object_mut().into_iter().flat_map(|paths| paths.values_mut());
    for operation in paths.filter_map(|path| path.as_object_mut()).flat_map(|path| path.values_mut()) {
        operation["responses"]["default"] = refusal.clone();
    }
    api["info"].as_object_mut().map(|info| info.remove("license"));
    api["components"]["securitySchemes"] = json!({"token": {"type": "http", "scheme": "bearer"}});
    if server.access.token.is_some() {
        api["security"] = json!([{"token": []}]);
    }
    Json(api)
}
