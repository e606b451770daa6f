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

const FILES: &[(&str, &str)] = &files!["style.css"];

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
