//! Errors as `application/problem+json` (RFC 9457).

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::coordinator::Error;
use crate::fault::Fault;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";
/// The one refusal that RFC 9110 wants to come with `Accept-Encoding`.
pub(super) const UNKNOWN_CODING: &str = "the only Content-Encoding that is read is gzip";

/// Why a request was refused. Unless `accepted` says otherwise, it has changed nothing.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Problem {
    title: &'static str,
    status: u16,
    #[serde(flatten)]
    cause: Cause,
    /// For a live upload: how many triples were taken in before the error.
    #[serde(skip_serializing_if = "Option::is_none")]
    accepted: Option<u64>,
}

/// What is wrong, and where.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Cause {
    /// The cause, and what to do about it.
    detail: String,
    /// The line in the body, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    /// The column in characters, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<u64>,
}

impl From<&Fault> for Cause {
    fn from(fault: &Fault) -> Cause {
        let detail =
            fault.advice().map_or_else(|| fault.message().to_owned(), |help| format!("{}; {help}", fault.message()));
        Cause { detail, line: fault.line(), column: fault.column() }
    }
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Problem {
        Problem::of(status, &Fault::new(detail))
    }

    pub fn bad(detail: impl Into<String>) -> Problem {
        Problem::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn internal() -> Problem {
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "an internal error; please report it, with the log")
    }

    fn of(status: StatusCode, fault: &Fault) -> Problem {
        Problem {
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            cause: fault.into(),
            accepted: None,
        }
    }

    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_REQUEST)
    }

    pub fn after(mut self, accepted: u64) -> Problem {
        self.cause.detail += &format!(" ({accepted} triples were accepted before this)");
        Problem { accepted: Some(accepted), ..self }
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Problem {
        let status = match fault {
            _ if fault.is_no_room() => StatusCode::TOO_MANY_REQUESTS,
            _ if fault.is_too_large() => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        Problem::of(status, &fault)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Problem {
        let status = match error {
            Error::Query(fault) | Error::Input(fault) => return fault.into(),
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) | Error::Stopped(_) => StatusCode::CONFLICT,
            Error::Limit(_) => StatusCode::TOO_MANY_REQUESTS,
            Error::Closing => StatusCode::SERVICE_UNAVAILABLE,
            Error::Storage(_) => StatusCode::INSUFFICIENT_STORAGE,
        };
        Problem::new(status, error.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.status();
        let is_about_coding = self.cause.detail == UNKNOWN_CODING;
        let mut response = (status, super::body::Json(self)).into_response();
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
        if status == StatusCode::TOO_MANY_REQUESTS {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        if status == StatusCode::UNSUPPORTED_MEDIA_TYPE && is_about_coding {
            response.headers_mut().insert(header::ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        }
        response
    }
}
