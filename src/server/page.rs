//! The page's own files, embedded in the binary.

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::Server;

macro_rules! files {
    ($($name:literal),*) => {
        [("/", include_str!("../../web/index.html")), $((concat!("/", $name), include_str!(concat!("../../web/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = &files![
    "favicon.svg",
    "styles/answer.css",
    "styles/base.css",
    "styles/connectors.css",
    "styles/data.css",
    "styles/drawings.css",
    "styles/editor.css",
    "styles/frame.css",
    "src/answer.js",
    "src/api.js",
    "src/automaton.js",
    "src/bag.js",
    "src/bars.js",
    "src/chart.js",
    "src/completion.js",
    "src/compose.js",
    "src/connectors.js",
    "src/contents.js",
    "src/data.js",
    "src/diagram.js",
    "src/dialogs.js",
    "src/dom.js",
    "src/download.js",
    "src/editor.js",
    "src/examples.js",
    "src/feed.js",
    "src/format.js",
    "src/highlight.js",
    "src/history.js",
    "src/ingest.js",
    "src/lag.js",
    "src/layout.js",
    "src/main.js",
    "src/monitor.js",
    "src/network.js",
    "src/options.js",
    "src/path.js",
    "src/preview.js",
    "src/query.js",
    "src/receipt.js",
    "src/routes.js",
    "src/selection.js",
    "src/sidebar.js",
    "src/source.js",
    "src/steps.js",
    "src/storage.js",
    "src/stream.js",
    "src/suggestions.js",
    "src/table.js",
    "src/terms.js",
    "src/trial.js",
    "src/witness.js"
];

pub(super) fn has(path: &str) -> bool {
    FILES.iter().any(|file| file.0 == path)
}

pub(super) fn routes() -> Router<Arc<Server>> {
    FILES.iter().fold(Router::new(), |router, &(path, content)| {
        let media_type = match path.rsplit_once('.').map(|parts| parts.1) {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        router.route(path, get(move || async move { ([(header::CONTENT_TYPE, media_type)], content) }))
    })
}
