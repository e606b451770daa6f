//! The other ends of connectors: a feed of server-sent events and a webhook's receiver, both on loopback.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::Value;

use crate::support::*;

#[derive(Clone)]
pub struct Request {
    pub path: String,
    /// By their names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: String,
    pub came: Instant,
}

/// An HTTP server. Its handler writes the whole reply, and hangs up by returning an error.
pub struct Peer {
    pub port: u16,
    pub requests: Arc<Mutex<Vec<Request>>>,
    has_ended: Arc<AtomicBool>,
}

pub type Tls = Arc<rustls::ServerConfig>;

pub fn hang_up() -> io::Result<()> {
    Err(io::ErrorKind::ConnectionAborted.into())
}

/// `head` is a status, and any fields after it.
pub fn reply(out: &mut dyn Write, head: &str) -> io::Result<()> {
    out.write_all(format!("HTTP/1.1 {head}\r\nContent-Length: 0\r\n\r\n").as_bytes())
}

pub const EVENT_STREAM: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n";

fn read_request(input: &mut impl BufRead) -> io::Result<Request> {
    let mut lines = input.by_ref().lines();
    let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
    let mut headers = BTreeMap::new();
    while let Some((name, value)) = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??.split_once(": ") {
        headers.insert(name.to_ascii_lowercase(), value.to_owned());
    }
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    input.read_exact(&mut body)?;
    let path = first.split(' ').nth(1).unwrap_or_default().to_owned();
    Ok(Request { path, headers, body: String::from_utf8(body).unwrap(), came: Instant::now() })
}

trait Socket: Read + Write {}
impl<T: Read + Write> Socket for T {}

impl Peer {
    pub fn start(
        tls: Option<Tls>,
        handler: impl Fn(&Request, &mut dyn Write) -> io::Result<()> + Send + Sync + 'static,
    ) -> Peer {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let peer = Peer { port, requests: Arc::default(), has_ended: Arc::default() };
        let requests = peer.requests.clone();
        let converse = Arc::new(move |socket: TcpStream| -> io::Result<()> {
            socket.set_nodelay(true)?;
            let mut socket: BufReader<Box<dyn Socket>> = BufReader::new(match tls.clone() {
                Some(tls) => Box::new(rustls::StreamOwned::new(rustls::ServerConnection::new(tls).unwrap(), socket)),
                None => Box::new(socket),
            });
            loop {
                let request = read_request(&mut socket)?;
                requests.lock().unwrap().push(request.clone());
                handler(&request, socket.get_mut())?;
                socket.get_mut().flush()?;
            }
        });
        let has_ended = peer.has_ended.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten().take_while(|_| !has_ended.load(Ordering::Relaxed)) {
                let converse = converse.clone();
                std::thread::spawn(move || converse(socket));
            }
        });
        peer
    }

    /// A receiver that takes every event.
    pub fn receiver() -> Peer {
        Peer::start(None, |_, out| reply(out, "200 OK"))
    }

    /// A receiver that takes events only while the flag is raised, which at first it is not.
    pub fn receiver_with_switch() -> (Peer, Arc<AtomicBool>) {
        let is_up = Arc::new(AtomicBool::new(false));
        let switch = is_up.clone();
        (
            Peer::start(
                None,
                move |_, out| if is_up.load(Ordering::Relaxed) { reply(out, "200 OK") } else { hang_up() },
            ),
            switch,
        )
    }

    /// A receiver that often refuses an event, or takes it and hangs up without saying so.
    pub fn unreliable_receiver(seed: u64) -> Peer {
        let rng = Mutex::new(fastrand::Rng::with_seed(seed));
        Peer::start(None, move |_, out| match rng.lock().unwrap().u8(..60) {
            0 => hang_up(),
            1 => reply(out, "500 Broken"),
            _ => reply(out, "204 Taken"),
        })
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// The events that it has been sent, each once.
    pub fn events(&self) -> Vec<Value> {
        in_order_once(self.requests().into_iter().map(|request| (request.headers["webhook-id"].clone(), request.body)))
    }

    pub fn wait_for_events(&self, count: usize) -> Vec<Value> {
        eventually("the events reach their receiver", || self.events().len() >= count);
        self.events()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.has_ended.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

/// Takes ids and bodies as they came. Checks that none was left out or overtaken, and that an id always has one body.
pub fn in_order_once(sent: impl IntoIterator<Item = (String, String)>) -> Vec<Value> {
    let mut events: Vec<(String, String)> = Vec::new();
    for (id, body) in sent {
        let number: usize = id.rsplit_once('_').unwrap().1.parse().unwrap();
        assert!(number <= events.len() + 1, "{id} came after only {} events", events.len());
        match events.get(number - 1) {
            Some(earlier) => assert_eq!(*earlier, (id, body)),
            None => events.push((id, body)),
        }
    }
    events.iter().map(|(_, body)| serde_json::from_str(body).unwrap()).collect()
}

/// A feed of `messages`, to which more may be added. Their ids count from 1. It often hangs up, even within an event.
pub fn unreliable_feed(seed: u64, messages: Arc<Mutex<Vec<String>>>) -> Peer {
    let rng = Mutex::new(fastrand::Rng::with_seed(seed));
    Peer::start(None, move |request, out| {
        let mut sent: usize = request.headers.get("last-event-id").map_or(0, |id| id.parse().unwrap());
        out.write_all(EVENT_STREAM)?;
        loop {
            let Some(message) = messages.lock().unwrap().get(sent).cloned() else {
                std::thread::sleep(Duration::from_millis(5));
                out.write_all(b":\n")?;
                continue;
            };
            sent += 1;
            let event = format!("id: {sent}\ndata: {message}\n\n");
            let cut = rng.lock().unwrap().usize(..40 * event.len());
            out.write_all(&event.as_bytes()[..cut.min(event.len())])?;
            if cut < event.len() {
                return hang_up();
            }
        }
    })
}

/// Writes `ca.pem`, and `cert.pem` and `key.pem` for 127.0.0.1. `None` if there is no `openssl`.
pub fn certificates(folder: &Folder) -> Option<Tls> {
    let openssl = |arguments: &str| {
        let key = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
        let mut command = Command::new("openssl");
        let output =
            command.args(key.split(' ').chain(arguments.split(' '))).current_dir(folder.path("")).output().ok()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Some(())
    };
    openssl("-subj /CN=authority -keyout ca.key -out ca.pem")?;
    openssl(
        "-subj /CN=peer -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=CA:FALSE",
    )?;
    let certificate = CertificateDer::from_pem_file(folder.path("cert.pem")).unwrap();
    let key = PrivateKeyDer::from_pem_file(folder.path("key.pem")).unwrap();
    #[expect(deprecated, reason = "it is the provider that the product is built with")]
    let builder = rustls::ServerConfig::builder();
    Some(Arc::new(builder.with_no_client_auth().with_single_cert(vec![certificate], key).unwrap()))
}
