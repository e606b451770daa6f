//! `/health`: whether the server is alive, and whether its state directory takes writes.

use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::body::Json;
use crate::storage::Trouble;

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    /// `ok`; `degraded` while writes or snapshots fail or a sink is too far behind; or `failed` if it needs a restart.
    status: &'static str,
    /// What is wrong, unless the status is `ok`.
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    /// Whether the other routes need a token.
    token_required: bool,
}

/// Check that the server is alive, and can write
#[utoipa::path(get, path = "/health", tag = "server", security(()),
    responses((status = 200, description = "It is `ok` or `degraded`.", body = Health), (status = 503, description = "It needs a restart.", body = Health)))]
pub(super) async fn health(server: App) -> (StatusCode, Json<Health>) {
    let storage = server.coordinator.storage_health().unwrap_or_default();
    let (code, status, detail) = match (storage.trouble, storage.snapshot_failure) {
        (Some(Trouble::Broken(cause)), _) => {
            let detail = format!("the log could not be synced, so writes are refused until a restart: {cause}");
            (StatusCode::SERVICE_UNAVAILABLE, "failed", Some(detail))
        }
        (Some(Trouble::Refusing(cause)), _) => {
            (StatusCode::OK, "degraded", Some(format!("the state directory refuses writes: {cause}")))
        }
        (None, Some(cause)) => {
            (StatusCode::OK, "degraded", Some(format!("snapshots are failing, so the log grows: {cause}")))
        }
        (None, None) => match super::connectors::trouble(&server) {
            Some(detail) => (StatusCode::OK, "degraded", Some(detail)),
            None => (StatusCode::OK, "ok", None),
        },
    };
    (code, Json(Health { status, detail, token_required: server.access.token.is_some() }))
}
