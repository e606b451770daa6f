//! A graph as the body of a reply, written a piece at a time as the client reads it.

use std::convert::Infallible;
use std::sync::Arc;

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use oxrdfio::RdfFormat;

use super::accept::{acceptable, first_fit};
use super::{App, Problem, blocking, body_of};
use crate::batch::Triple;
use crate::coordinator::{Error, Graph};
use crate::memory::Charge;
use crate::report::rdf_xml;
use crate::term::Term;

const PIECE: usize = 32 << 10;

/// `None` is a default graph that has never been written to.
pub(super) async fn reply(server: App, graph: Option<Arc<Graph>>, headers: &HeaderMap) -> Result<Response, Problem> {
    // The reply keeps the graph's terms alive even if the graph is replaced, so all of it counts again.
    let copy = server.requests_account.charge(0);
    copy.try_set(graph.as_ref().map_or(0, |graph| graph.bytes())).map_err(Error::Limit)?;
    let triples = move || graph.iter().flat_map(|graph| graph.triples.iter().cloned()).collect();
    reply_with(server, triples, copy, headers).await
}

/// The same for any `triples`, which are listed off the async threads. `copy` counts their memory.
pub(super) async fn reply_with(
    server: App,
    triples: impl FnOnce() -> Vec<Triple> + Send + 'static,
    copy: Charge,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let offers =
        [RdfFormat::NTriples, RdfFormat::Turtle, RdfFormat::RdfXml].map(|format| (format.media_type(), format));
    let choices = acceptable(headers, &offers)?;
    let buffers = server.charge_buffers()?;
    let prepare = move || {
        let mut triples = triples();
        let check =
            |format| if format == RdfFormat::RdfXml { triples.iter().try_for_each(rdf_xml::check) } else { Ok(()) };
        let choice = first_fit(&choices, check)?;
        triples.sort_unstable_by(|a, b| a.each_ref().map(Term::as_bytes).cmp(&b.each_ref().map(Term::as_bytes)));
        Ok((triples, choice))
    };
    let (triples, (media_type, format)) = blocking(prepare).await?;
    let pieces = pieces(triples, format).map(move |piece| {
        let _counted_while_the_body_lives = (&buffers, &copy);
        Ok::<_, Infallible>(server.charged_text(piece))
    });
    Ok(([(header::CONTENT_TYPE, media_type)], body_of(pieces)).into_response())
}

/// N-Triples is Turtle too, so that serves for both.
fn pieces(triples: Vec<Triple>, format: RdfFormat) -> impl Iterator<Item = Vec<u8>> {
    let is_xml = format == RdfFormat::RdfXml;
    let mut triples = triples.into_iter();
    let body = std::iter::from_fn(move || {
        let mut piece = Vec::new();
        while piece.len() < PIECE
            && let Some(triple) = triples.next()
        {
            if is_xml {
                rdf_xml::write(&mut piece, &triple);
            } else {
                let [subject, predicate, object] = triple.each_ref().map(Term::as_bytes);
                piece.extend([subject, b" ", predicate, b" ", object, b" .\n"].concat());
            }
        }
        (!piece.is_empty()).then_some(piece)
    });
    let [head, foot] = [rdf_xml::HEAD, rdf_xml::FOOT].map(|text| is_xml.then(|| text.as_bytes().to_vec()));
    head.into_iter().chain(body).chain(foot)
}
