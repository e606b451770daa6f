//! A sink that posts each event to a URL, as the [Standard Webhooks](https://www.standardwebhooks.com) specification
//! says.

use std::io::Read;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use ring::hmac;
use serde::Deserialize;
use ureq::http::{HeaderValue, header};

use super::retry::Setback;
use super::settings::Url;
use super::{ConfigFile, Outlet, Peer, Setting, http};
use crate::coordinator::Outgoing;
use crate::fault::Fault;
use crate::time::Time;

const TIMEOUT: Duration = Duration::from_secs(30);
/// A reply's body means nothing. Up to this much of it is read all the same, so that the connection can be used again.
const LONGEST_REPLY: u64 = 64 << 10;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, expecting = "a table with a `url`")]
pub(crate) struct Settings {
    url: Setting,
    secret_file: Option<Setting>,
    token_file: Option<Setting>,
    ca_file: Option<Setting>,
    timeout: Option<Setting>,
}

pub(crate) struct Webhook {
    agent: ureq::Agent,
    url: Url,
    /// Each signs every event, so that a secret can be changed with no gap.
    keys: Vec<hmac::Key>,
    authorization: Option<HeaderValue>,
}

impl Webhook {
    pub fn new(settings: &Settings, file: &ConfigFile) -> Result<Webhook, Fault> {
        let url = file.url(&settings.url, ["http", "https"])?;
        let timeout = file.timeout(settings.timeout.as_ref(), TIMEOUT)?;
        let mut keys = Vec::new();
        if let Some(setting) = &settings.secret_file {
            let wrong = || {
                let fault = file.fault(setting, "this file must hold a secret in base64, after `whsec_`");
                fault.help("make one with: echo \"whsec_$(openssl rand -base64 32)\"")
            };
            for secret in file.secret(setting)?.split_whitespace() {
                keys.push(key(secret).ok_or_else(wrong)?);
            }
            if keys.is_empty() {
                return Err(wrong());
            }
        }
        // With a limit on the whole request, the client would start a thread each time to look up the host.
        let config = http::client(file, &url, settings.ca_file.as_ref())?
            .timeout_connect(Some(timeout))
            .timeout_per_write(Some(timeout))
            .timeout_recv_response(Some(timeout))
            .timeout_recv_body(Some(timeout));
        let authorization = http::bearer(file, settings.token_file.as_ref())?;
        Ok(Webhook { agent: config.build().into(), url, keys, authorization })
    }
}

fn key(secret: &str) -> Option<hmac::Key> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end_matches('=');
    let bytes = STANDARD_NO_PAD.decode(encoded).ok().filter(|bytes| !bytes.is_empty())?;
    Some(hmac::Key::new(hmac::HMAC_SHA256, &bytes))
}

fn signature(key: &hmac::Key, id: &str, timestamp: &str, body: &str) -> String {
    let mut context = hmac::Context::with_key(key);
    for part in [id, ".", timestamp, ".", body] {
        context.update(part.as_bytes());
    }
    format!("v1,{}", STANDARD.encode(context.sign()))
}

impl Outlet for Webhook {
    fn peer(&self) -> Peer {
        Peer { kind: "webhook", address: self.url.origin.clone() }
    }

    fn send(&mut self, events: &[Outgoing]) -> Result<usize, Setback> {
        let Outgoing { id, event, .. } = &events[0];
        let timestamp = (Time::now().0 / 1000).to_string();
        let mut request = self.agent.post(&self.url.uri).content_type("application/json");
        request = request.header("webhook-id", id).header("webhook-timestamp", &timestamp);
        if !self.keys.is_empty() {
            let signatures: Vec<_> = self.keys.iter().map(|key| signature(key, id, &timestamp, &event.text)).collect();
            request = request.header("webhook-signature", signatures.join(" "));
        }
        if let Some(authorization) = &self.authorization {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        let response = request.send(event.text.as_bytes()).map_err(http::unanswered)?;
        if !response.status().is_success() {
            return Err(http::refused(&response));
        }
        // The event has been taken, whatever becomes of the rest of the reply.
        let _ = std::io::copy(&mut response.into_body().into_reader().take(LONGEST_REPLY), &mut std::io::sink());
        Ok(1)
    }
}
