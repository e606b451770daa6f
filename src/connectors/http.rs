//! What the connectors that speak HTTP have in common.

use std::time::{Duration, SystemTime};

use ureq::config::ConfigBuilder;
use ureq::http::{HeaderValue, Response, StatusCode, header};
use ureq::typestate::AgentScope;
use ureq::{Agent, Body};

use super::retry::Setback;
use super::settings::Url;
use super::{ConfigFile, Setting, tls};
use crate::fault::Fault;

/// A client that goes where it is told and nowhere else: by no proxy, and after no redirect.
pub(super) fn client(
    file: &ConfigFile,
    url: &Url,
    ca_file: Option<&Setting>,
) -> Result<ConfigBuilder<AgentScope>, Fault> {
    let builder = Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
    let user_agent = concat!("pathstream/", env!("CARGO_PKG_VERSION"));
    Ok(builder.user_agent(user_agent).tls_config(tls::for_http(&tls::roots(file, url, ca_file)?)))
}

/// The `Authorization` field for the token in a file.
pub(super) fn bearer(file: &ConfigFile, token_file: Option<&Setting>) -> Result<Option<HeaderValue>, Fault> {
    let Some(setting) = token_file else { return Ok(None) };
    let value = HeaderValue::from_str(&format!("Bearer {}", file.secret(setting)?.trim()));
    let mut value = value.map_err(|_| file.fault(setting, "this file must hold a token, on one line"))?;
    value.set_sensitive(true);
    Ok(Some(value))
}

/// For a request that got no reply.
pub(super) fn unanswered(error: ureq::Error) -> Setback {
    match error {
        ureq::Error::Io(cause) => Setback::failed(cause),
        // Its message would quote the URL.
        ureq::Error::BadUri(_) => Setback::failed("the URL can't be used"),
        other => Setback::failed(other),
    }
}

/// For a reply that is not a success.
pub(super) fn refused(response: &Response<Body>) -> Setback {
    let status = response.status();
    let mut cause = format!("the peer answered {status}");
    if status == StatusCode::GONE {
        return Setback::Dismissed(cause);
    }
    if status.is_redirection() {
        cause += ", which is not followed; configure the URL that it leads to";
    }
    let asked = response.headers().get(header::RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?));
    Setback::Failed { cause, least_pause: asked.unwrap_or_default() }
}

/// `Retry-After` is a number of seconds, or a date.
fn retry_after(value: &str) -> Option<Duration> {
    let until_date = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.trim().parse().map(Duration::from_secs).ok().or_else(until_date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        assert_eq!(retry_after("120"), Some(Duration::from_secs(120)));
        let in_an_hour = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3600));
        assert!((3000..=3600).contains(&retry_after(&in_an_hour).unwrap().as_secs()));
        assert_eq!(retry_after("Sun, 06 Nov 1994 08:49:37 GMT"), None);
        assert_eq!(retry_after("-1"), None);
    }
}
