//! Stands in front of a Kafka broker, to do what the mock can't: speak TLS, and become another broker while it runs.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use super::peers::Tls;

pub struct Relay {
    pub port: u16,
    broker: Arc<AtomicU16>,
}

fn port_of(address: &str) -> u16 {
    address.strip_prefix("127.0.0.1:").unwrap().parse().unwrap()
}

/// A request or a response, with its length before it.
fn read_frame(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; 4];
    from.read_exact(&mut frame)?;
    frame.resize(4 + u32::from_be_bytes(frame[..].try_into().unwrap()) as usize, 0);
    from.read_exact(&mut frame[4..])?;
    Ok(frame)
}

/// A broker tells its clients its own address, so the relay's is put in its place.
fn converse(mut client: impl Read + Write, own_port: u16, broker: &AtomicU16) -> io::Result<()> {
    let address = |port: u16| [&b"127.0.0.1"[..], &u32::from(port).to_be_bytes()].concat();
    loop {
        let request = read_frame(&mut client)?;
        let port = broker.load(Ordering::Relaxed);
        let mut upstream = TcpStream::connect(("127.0.0.1", port))?;
        upstream.write_all(&request)?;
        let mut response = read_frame(&mut upstream)?;
        let (old, new) = (address(port), address(own_port));
        if let Some(at) = response.windows(old.len()).position(|bytes| bytes == old) {
            response[at..at + new.len()].copy_from_slice(&new);
        }
        client.write_all(&response)?;
        client.flush()?;
    }
}

impl Relay {
    /// It listens until the process ends.
    pub fn start(broker: &str, tls: Tls) -> Relay {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let relay = Relay { port, broker: Arc::new(AtomicU16::new(port_of(broker))) };
        let broker = relay.broker.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let client = rustls::StreamOwned::new(rustls::ServerConnection::new(tls.clone()).unwrap(), socket);
                let broker = broker.clone();
                std::thread::spawn(move || converse(client, port, &broker));
            }
        });
        relay
    }

    pub fn switch_to(&self, broker: &str) {
        self.broker.store(port_of(broker), Ordering::Relaxed);
    }
}
