//! How to read a request's body: from its parameters, its `Content-Type`, and its stream's defaults.

use axum::http::{HeaderMap, StatusCode};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::fault::brief;
use crate::input::{BadSetting, Format, ReadOptions, ReadSettings};
use crate::server::body::content_type;
use crate::server::{Params, Problem, Server};

/// The parameters that are about one request, and so can't be a stream's defaults.
#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "kebab-case")]
#[into_params(parameter_in = Query)]
pub(super) struct UploadParams {
    /// Apply lines as they arrive, and let the upload stay open.
    live: Option<bool>,
    /// The time of triples that have none: ISO 8601 or a number.
    time: Option<String>,
    /// Apply nothing, and reply with how the body would be read.
    dry_run: Option<bool>,
}

pub(in crate::server) struct InputParams {
    upload: UploadParams,
    settings: ReadSettings,
}

/// Parses some of a URL's `name=value` pairs.
pub(in crate::server) fn parse_pairs<T: serde::de::DeserializeOwned>(pairs: &[&str]) -> Result<T, Problem> {
    let uri = format!("/?{}", pairs.join("&")).parse().map_err(|_| Problem::bad("the URL is not valid"))?;
    Params::of(&uri).map(|Params(params)| params)
}

impl From<BadSetting> for Problem {
    fn from(BadSetting { name, fault }: BadSetting) -> Problem {
        Problem::bad(format!("?{name}=: {fault}"))
    }
}

impl InputParams {
    pub fn parse<'p>(pairs: impl IntoIterator<Item = &'p str>) -> Result<InputParams, Problem> {
        let is_own = |pair: &&str| matches!(pair.split('=').next(), Some("live" | "time" | "dry-run"));
        let (own, others): (Vec<&str>, Vec<&str>) = pairs.into_iter().partition(is_own);
        Ok(InputParams { upload: parse_pairs(&own)?, settings: parse_pairs(&others)? })
    }

    pub fn is_dry_run(&self) -> bool {
        self.upload.dry_run == Some(true)
    }

    /// The options for a body that is sent to `stream`, or to static data if that is `None`.
    pub fn options(self, stream: Option<&str>, headers: &HeaderMap, server: &Server) -> Result<ReadOptions, Problem> {
        if stream.is_none() && (self.upload.live.is_some() || self.upload.time.is_some()) {
            return Err(Problem::bad("?live= and ?time= are for streams, not static graphs"));
        }
        let (media_type, charset) = content_type(headers)?;
        if media_type.eq_ignore_ascii_case("multipart/form-data") {
            let detail = "a form is not read: send the file itself as the body, as with curl --data-binary @FILE";
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
        }
        let is_dry_run = self.is_dry_run();
        let names_columns = self.settings.columns.is_some() || self.settings.predicate.is_some();
        let stream = stream.map(|iri| server.coordinator.stream(iri)).transpose()?;
        let defaults = ReadSettings::from_stored(stream.as_ref().and_then(|stream| stream.reading.as_deref()));
        let readers = stream.as_ref().map_or(&[][..], |stream| &stream.readers);
        let mut options = server.coordinator.read_options(&self.settings.or(&defaults), readers)?;
        if options.format.is_none() {
            options.format = match Format::from_media_type(media_type) {
                Some(format) => format.filter(|format| format.is_table() || !names_columns),
                None if options.has_table_flag() => None,
                None => return Err(unknown_media_type(media_type)),
            };
        }
        options.expects_triples = true;
        options.encoding = options.encoding.or(charset);
        options.live = self.upload.live == Some(true) && !is_dry_run;
        options.max_line = server.settings.max_line;
        options.max_bytes = server.settings.max_body;
        options.max_future = server.settings.max_future.filter(|_| stream.is_some());
        if options.live && options.sort {
            return Err(Problem::bad(
                "a live upload can't be sorted, as it has no end: drop ?live=, or give ?sort=false",
            ));
        }
        if let Some(text) = &self.upload.time {
            // A `+` in a URL reads as a space, so that is what becomes of a zone's sign.
            let parsed = options.times.parse(text);
            let parsed = parsed.or_else(|cause| options.times.parse(&text.replace(' ', "+")).map_err(|_| cause));
            options.start = parsed.map_err(|cause| Problem::bad(format!("?time=: {cause}")))?;
            options.check_future(options.start)?;
        }
        Ok(options)
    }
}

fn unknown_media_type(media_type: &str) -> Problem {
    let detail = format!(
        "`{}` is not read: send N-Triples, Turtle, TriG, N-Quads, JSON-LD, RDF/XML, RDF Patch, CSV, TSV, JSON or JSON Lines",
        brief(media_type)
    );
    Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
}
