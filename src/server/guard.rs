//! Who may ask: the token, and the checks that keep other sites' pages out of a local server.
//!
//! Any page can make a browser post to loopback, and by rebinding its own name it can read the reply too.
//! So a write must come from our own origin, and a loopback server answers only to loopback names.

use std::net::IpAddr;
use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::problem::{MEDIA_TYPE, Problem};
use super::{App, body, page};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

/// The fields that a page of another origin may send, and those of a reply that it may read, besides the usual ones.
const ALLOWED_HEADERS: &str = "Accept, Authorization, Cache-Control, Content-Encoding, Content-Type, Last-Event-ID";
const EXPOSED_HEADERS: &str = "Accept-Encoding, Allow, Location, Retry-After, WWW-Authenticate, X-Total-Count";

pub(crate) struct Access {
    pub token: Option<String>,
    pub is_loopback: bool,
    /// Names that a loopback server answers to besides its own.
    pub hosts: Vec<String>,
    /// Origins whose pages may read and write.
    pub origins: Vec<String>,
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':')
        .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(host, |parts| parts.0)
}

impl Access {
    fn allows_host(&self, host: &str) -> bool {
        let name = without_port(host);
        let is_local = name.eq_ignore_ascii_case("localhost")
            || name.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        !self.is_loopback
            || is_local
            || self.hosts.iter().any(|allowed| without_port(allowed).eq_ignore_ascii_case(name))
    }

    fn shares_with(&self, origin: &str) -> bool {
        self.origins.iter().any(|allowed| allowed == "*" || allowed.trim_end_matches('/').eq_ignore_ascii_case(origin))
    }

    fn is_token(&self, offered: &str) -> bool {
        self.token.as_ref().is_some_and(|token| token.as_bytes().ct_eq(offered.as_bytes()).into())
    }

    /// Takes the token out of the URL, where an `EventSource` has to put it, so that nothing later sees it.
    fn take_token_from_url(&self, request: &mut Request) -> bool {
        let is_ours = |pair: &&str| {
            let offered = pair.strip_prefix("token=").or_else(|| pair.strip_prefix("access_token="));
            offered.is_some_and(|offered| {
                self.is_token(&percent_encoding::percent_decode_str(offered).decode_utf8_lossy())
            })
        };
        let (ours, others): (Vec<&str>, Vec<&str>) =
            request.uri().query().unwrap_or_default().split('&').partition(is_ours);
        let Some(rest) = (!ours.is_empty()).then(|| format!("{}?{}", request.uri().path(), others.join("&")).parse())
        else {
            return false;
        };
        rest.map(|uri| *request.uri_mut() = uri).is_ok()
    }

    /// Lets the request through, or answers it.
    fn check(&self, request: &mut Request) -> Option<Response> {
        let in_url = self.take_token_from_url(request);
        let (headers, path) = (request.headers(), request.uri().path());
        let (host, origin) = (text(headers, header::HOST), text(headers, header::ORIGIN));
        let forbid = |detail: &str| Some(Problem::new(StatusCode::FORBIDDEN, detail).into_response());
        if !host.is_none_or(|host| self.allows_host(host)) {
            return forbid(
                "this server is on loopback, and that Host is not; behind a proxy, name it with --allow-host",
            );
        }
        let is_own = |origin: &str| {
            origin.split_once("://").zip(host).is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host))
        };
        let is_query = request.method() == Method::POST && path.trim_end_matches('/') == "/sparql";
        let is_read = is_query || matches!(*request.method(), Method::GET | Method::HEAD);
        if !is_read && origin.is_some_and(|origin| !is_own(origin) && !self.shares_with(origin)) {
            return forbid("a page from that Origin may not write here; allow it with --cors-origin");
        }
        let is_preflight = request.method() == Method::OPTIONS && origin.is_some();
        if is_preflight {
            let allowed = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, DELETE"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, ALLOWED_HEADERS),
                (header::ACCESS_CONTROL_MAX_AGE, "600"),
            ];
            return Some((StatusCode::NO_CONTENT, allowed).into_response());
        }
        let credentials = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let in_header = credentials
            .is_some_and(|(scheme, offered)| scheme.eq_ignore_ascii_case("bearer") && self.is_token(offered.trim()));
        if self.token.is_none() || in_header || in_url || path == "/health" || page::has(path) {
            return None;
        }
        let problem = Problem::new(
            StatusCode::UNAUTHORIZED,
            "send the server's token as `Authorization: Bearer TOKEN`, or as ?access_token=",
        );
        Some(([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response())
    }
}

/// Wraps every request.
pub(super) async fn guard(server: App, mut request: Request, next: Next) -> Response {
    let began = Instant::now();
    let (method, route) = (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let is_shared = text(request.headers(), header::ORIGIN).is_some_and(|origin| server.access.shares_with(origin));
    let origin = request.headers().get(header::ORIGIN).filter(|_| is_shared).cloned();
    let mut response = match server.access.check(&mut request) {
        None => as_problem(next.run(request).await).await,
        Some(refusal) => {
            drop(body::Incoming::new(request.into_body()));
            refusal
        }
    };

    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED_HEADERS));
    }
    // A reply without those fields depends on the request's origin just as much.
    let varies_by = if server.access.origins.is_empty() { "Accept" } else { "Accept, Origin" };
    headers.append(header::VARY, HeaderValue::from_static(varies_by));
    // Only the route is logged: a URL may hold a token.
    let (route, status) = (route.as_ref().map_or("other", MatchedPath::as_str), response.status().as_u16());
    tracing::debug!(%method, route, status, micros = began.elapsed().as_micros() as u64);
    server.requests.record(route, status, began.elapsed());
    response
}

/// Gives axum's own refusals the form that ours have.
async fn as_problem(response: Response) -> Response {
    if !response.status().is_client_error() || text(response.headers(), header::CONTENT_TYPE) == Some(MEDIA_TYPE) {
        return response;
    }
    let (parts, body) = response.into_parts();
    let said = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let detail =
        if said.is_empty() { "this route doesn't take that method".into() } else { String::from_utf8_lossy(&said) };
    let mut problem = Problem::new(parts.status, detail).into_response();
    problem.headers_mut().extend(parts.headers.get(header::ALLOW).map(|allow| (header::ALLOW, allow.clone())));
    problem
}
