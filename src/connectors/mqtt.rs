//! A source that subscribes to an MQTT 3.1.1 broker.
//!
//! MQTT has no position to go on from. Instead the broker keeps a *session* for a client's id, with the messages that
//! the client has not acknowledged, and sends those again. So a message is acknowledged only once it is on disk, and
//! the bookmark is the client's id. A crash between the two applies that message twice.

use std::convert::Infallible;
use std::time::Duration;

use rumqttc::{
    Client, Connection, ConnectionError, Event, MqttOptions, Packet, Publish, QoS, SubscribeReasonCode,
    TlsConfiguration, Transport,
};
use serde::Deserialize;

use super::intake::{Intake, Raw};
use super::retry::Setback;
use super::settings::Url;
use super::{ConfigFile, Peer, Setting, Source, State, tls};
use crate::fault::{Fault, brief};

const KEEP_ALIVE: Duration = Duration::from_secs(60);
/// The protocol's own limit. With a lower one, a long message would end every connection, and never be acknowledged.
const LONGEST_PACKET: usize = 256 << 20;
/// Room to acknowledge as many messages as a broker can have in flight.
const MOST_REQUESTS: usize = 1 << 17;
/// The most messages, and about the most bytes, that are stored together.
const MOST_MESSAGES: usize = 1024;
const MOST_BYTES: usize = 1 << 20;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, expecting = "a table with a `url`")]
pub(crate) struct Settings {
    url: Setting,
    topic: Setting,
    client_id: Option<Setting>,
    username: Option<String>,
    password_file: Option<Setting>,
    ca_file: Option<Setting>,
    cert_file: Option<Setting>,
    key_file: Option<Setting>,
}

pub(crate) struct Mqtt {
    url: Url,
    topic: String,
    client_id: Option<String>,
    username: Option<String>,
    password: String,
    transport: Transport,
}

impl Mqtt {
    pub fn new(settings: &Settings, file: &ConfigFile) -> Result<Mqtt, Fault> {
        let url = file.url(&settings.url, ["mqtt", "mqtts"])?;
        if url.uri.path_and_query().is_some_and(|rest| !matches!(rest.as_str(), "" | "/")) {
            return Err(file.fault(&settings.url, "a broker's URL has only a host and a port; the rest is `topic`"));
        }
        if !rumqttc::valid_filter(settings.topic.get_ref()) {
            let fault = file.fault(&settings.topic, "this is not a topic filter");
            return Err(fault.help("`+` stands for one whole level, and `#` for all the last ones"));
        }
        if let Some(id) = settings.client_id.as_ref().filter(|id| id.get_ref().trim().is_empty()) {
            return Err(file.fault(id, "a lasting session needs an id that is not empty"));
        }
        let password = match &settings.password_file {
            Some(setting) if settings.username.is_none() => return Err(file.fault(setting, "this needs a `username`")),
            Some(setting) => file.secret(setting)?,
            None => String::new(),
        };
        let identity = match (&settings.cert_file, &settings.key_file) {
            (Some(cert), Some(key)) if url.is_secure => Some((cert, key)),
            (Some(alone), _) | (_, Some(alone)) => {
                return Err(file.fault(alone, "a client's certificate needs `cert-file`, `key-file` and mqtts://"));
            }
            (None, None) => None,
        };
        let roots = tls::roots(file, &url, settings.ca_file.as_ref())?;
        let transport = match url.is_secure {
            true => Transport::Tls(TlsConfiguration::Rustls(tls::for_client(file, roots, identity)?)),
            false => Transport::Tcp,
        };
        Ok(Mqtt {
            url,
            topic: settings.topic.get_ref().clone(),
            client_id: settings.client_id.as_ref().map(|id| id.get_ref().clone()),
            username: settings.username.clone(),
            password,
            transport,
        })
    }

    /// The configured id, or else one that will be the same after a restart. Every broker takes 23 letters and digits.
    fn client_id(&self, intake: &mut Intake) -> Result<String, Setback> {
        if let Some(id) = self.client_id.clone().or_else(|| intake.bookmark()) {
            return Ok(id);
        }
        if !intake.is_durable() {
            return Ok(format!("pathstream{}", &intake.feed()[..13]));
        }
        // Two servers with the same file then have a session each.
        let id = format!("pathstream{:013x}", fastrand::u64(..1 << 52));
        intake.store([], id.clone())?;
        intake.sync()?;
        Ok(id)
    }

    /// A client is good for one connection: an acknowledgement that it still owes would mean nothing on the next.
    fn client(&self, id: &str) -> (Client, Connection) {
        let port = self.url.uri.port_u16().unwrap_or(if self.url.is_secure { 8883 } else { 1883 });
        let mut options = MqttOptions::new(id, self.url.uri.host().unwrap_or_default(), port);
        options.set_clean_session(false).set_manual_acks(true).set_keep_alive(KEEP_ALIVE);
        options.set_max_packet_size(LONGEST_PACKET, LONGEST_PACKET).set_transport(self.transport.clone());
        if let Some(username) = &self.username {
            options.set_credentials(username, &self.password);
        }
        let (client, mut connection) = Client::new(options, MOST_REQUESTS);
        connection.eventloop.network_options.set_tcp_nodelay(true);
        (client, connection)
    }

    /// Whether a message is new to this source. A broker sends its retained messages again at each subscription, and
    /// a session may still have the subscription of an earlier `topic`.
    fn wants(&self, message: &Publish, is_resumed: bool) -> bool {
        let is_special = self.topic.starts_with('$') || message.topic.starts_with('$');
        !(message.retain && is_resumed) && (is_special || rumqttc::matches(&message.topic, &self.topic))
    }
}

fn broken(error: ConnectionError) -> Setback {
    match error {
        ConnectionError::Io(cause) => Setback::failed(cause),
        ConnectionError::ConnectionRefused(code) => Setback::failed(format!("the broker refused the client: {code:?}")),
        other => Setback::failed(other),
    }
}

/// Waits for the next packet, and takes those that have come with it.
fn receive(connection: &mut Connection) -> Result<Vec<Packet>, Setback> {
    let mut packets = Vec::new();
    let mut bytes = 0;
    let mut next = Some(connection.recv().map_err(|_| Setback::failed("the client has ended"))?);
    while let Some(event) = next.take() {
        if let Event::Incoming(packet) = event.map_err(broken)? {
            if let Packet::Publish(message) = &packet {
                bytes += message.payload.len();
            }
            packets.push(packet);
        }
        if packets.len() < MOST_MESSAGES && bytes < MOST_BYTES {
            next = connection.try_recv().ok();
        }
    }
    Ok(packets)
}

impl Source for Mqtt {
    fn peer(&self) -> Peer {
        Peer { kind: "mqtt", address: format!("{} {}", self.url.origin, self.topic) }
    }

    fn feed(&self) -> String {
        self.peer().address
    }

    fn run(&mut self, intake: &mut Intake) -> Result<Infallible, Setback> {
        let id = self.client_id(intake)?;
        let (client, mut connection) = self.client(&id);
        let mut is_resumed = false;
        loop {
            intake.halt.check()?;
            let mut received = Vec::new();
            for packet in receive(&mut connection)? {
                match packet {
                    Packet::ConnAck(reply) => {
                        is_resumed = reply.session_present;
                        if !is_resumed && intake.status.messages() > 0 {
                            intake.status.skip(0, "the broker has lost the session, and any messages that it held");
                        }
                        client.try_subscribe(&self.topic, QoS::AtLeastOnce).map_err(Setback::failed)?;
                    }
                    Packet::SubAck(reply) => match reply.return_codes[..] {
                        [SubscribeReasonCode::Success(QoS::AtLeastOnce)] => {
                            intake.status.set_state(State::Running);
                            intake.status.set_lag(0);
                        }
                        _ => return Err(Setback::failed("the broker refused a subscription with QoS 1 to this topic")),
                    },
                    Packet::Publish(message) => received.push(message),
                    _ => {}
                }
            }
            let wanted: Vec<&Publish> = received.iter().filter(|message| self.wants(message, is_resumed)).collect();
            if !wanted.is_empty() {
                intake.status.set_lag(wanted.len() as u64);
                let raw: Vec<Raw<'_>> = wanted.iter().map(|message| Raw::Body(&message.payload)).collect();
                let messages = intake.read(&raw, |index| format!("a message on `{}`", brief(&wanted[index].topic)))?;
                intake.store(messages.iter().flatten(), id.clone())?;
                intake.sync()?;
                intake.status.set_lag(0);
            }
            for message in &received {
                client.try_ack(message).map_err(Setback::failed)?;
            }
        }
    }
}
