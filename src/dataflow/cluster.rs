//! Joins processes into a cluster, over timely's own networking.
//!
//! Process 0 keeps a control connection to each worker process, on which both sides send a heartbeat, and
//! on which it says that a query has ended: a busy worker would not see that on the query's own connections.
//! Each query with a path gets a mesh of connections of its own, so that queries come and go, and are
//! slow, independently. A process connects to those with higher numbers, once all lower ones have
//! connected to it.
//!
//! A worker process belongs to the first leader that calls it. That leader picks a random *session* number, which every
//! later connection must give, so no other caller can disturb the cluster. Nothing is encrypted, and the first leader
//! is not authenticated.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

/// Processes may be started in any order within this time.
const START_WITHIN: Duration = Duration::from_secs(60);
const HEARTBEAT: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(15);
const BEAT: u8 = 0;
const FAREWELL: u8 = 1;
/// A worker's answer to a leader's [`Hello`].
const WELCOME: u8 = 2;
const TAKEN: u8 = 3;
/// The number of a dataflow follows, in 8 bytes.
const CANCEL: u8 = 4;
/// How long a caller may take to say who it is.
const GREETING: Duration = Duration::from_secs(5);
/// Changes whenever what the processes send each other does.
const PROTOCOL: u32 = 3;
const MOST_THREADS: u32 = 1024;

/// Called, on any thread, when the cluster has lost a process. The index is then incomplete for good.
pub(crate) type OnLoss = fn(&str) -> !;

type Workers = (Vec<AllocatorBuilder>, Box<dyn std::any::Any + Send>);

/// The first bytes on every connection.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Hello {
    /// Stands for the release, the number of processes and the process called, all of which must match.
    check: u32,
    session: u64,
    /// The dataflow that this connection is for, or 0 for control.
    dataflow: u64,
    from: u32,
    threads: u32,
}

pub(crate) struct Cluster {
    hosts: Vec<String>,
    session: u64,
    controls: Vec<TcpStream>,
    dataflows: AtomicU64,
    leaving: Arc<AtomicBool>,
}

fn check(hosts: &[String], process: usize) -> u32 {
    let release = env!("CARGO_PKG_VERSION");
    crc32fast::hash(format!("pathstream {release} {PROTOCOL} {} {process}", hosts.len()).as_bytes())
}

fn call(hosts: &[String], process: usize, hello: Hello, within: Duration) -> io::Result<TcpStream> {
    let began = Instant::now();
    let mut socket = loop {
        match TcpStream::connect(&hosts[process]) {
            Ok(socket) => break socket,
            Err(_) if began.elapsed() < within => std::thread::sleep(Duration::from_millis(50)),
            Err(cause) => {
                return Err(io::Error::other(format!(
                    "process {process} at {} does not answer: {cause}",
                    hosts[process]
                )));
            }
        }
    };
    socket.set_nodelay(true)?;
    socket
        .write_all(&bincode::serialize(&Hello { check: check(hosts, process), ..hello }).map_err(io::Error::other)?)?;
    Ok(socket)
}

/// Makes a worker process this leader's, and returns the control connection to it.
fn enlist(hosts: &[String], process: usize, session: u64) -> io::Result<TcpStream> {
    let mut socket = call(hosts, process, Hello { session, ..Hello::default() }, START_WITHIN)?;
    socket.set_read_timeout(Some(SILENCE))?;
    let mut answer = [BEAT];
    let why_not = match socket.read_exact(&mut answer) {
        Ok(()) if answer == [WELCOME] => return Ok(socket),
        Ok(()) if answer == [TAKEN] => "already works for another `run` or `serve`",
        _ => "is not a worker of this release of pathstream with the same list of hosts",
    };
    Err(io::Error::other(format!("process {process} at {} {why_not}", hosts[process])))
}

/// Completes one dataflow's mesh, given the connections from lower processes, and returns this process's workers.
fn mesh(hosts: &[String], mut sockets: Vec<Option<TcpStream>>, hello: Hello) -> io::Result<Workers> {
    let (process, threads, hooks) = (sockets.len(), hello.threads as usize, Hooks::default());
    sockets.push(None);
    for other in process + 1..hosts.len() {
        sockets.push(Some(call(hosts, other, Hello { from: process as u32, ..hello }, Duration::ZERO)?));
    }
    let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), hooks.spill.clone());
    let (builders, guard) = initialize_networking_from_sockets(local, sockets, process, threads, hooks)?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
}

/// Exchanges heartbeats until the other side says farewell, or is lost. Calls `cancel` with each dataflow that it ends.
fn watch(mut socket: TcpStream, cancel: impl Fn(u64)) -> io::Result<()> {
    socket.set_read_timeout(Some(HEARTBEAT))?;
    let (mut heard, mut spoke, mut byte) = (Instant::now(), Instant::now(), [BEAT]);
    while heard.elapsed() < SILENCE {
        match socket.read(&mut byte) {
            Ok(0) => return Err(io::Error::other("it closed the connection")),
            Ok(_) if byte[0] == FAREWELL => return Ok(()),
            Ok(_) if byte[0] == CANCEL => {
                let mut dataflow = [0; 8];
                socket.set_read_timeout(Some(SILENCE))?;
                socket.read_exact(&mut dataflow)?;
                socket.set_read_timeout(Some(HEARTBEAT))?;
                cancel(u64::from_le_bytes(dataflow));
            }
            Ok(_) => heard = Instant::now(),
            Err(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut | io::ErrorKind::Interrupted
                ) => {}
            Err(cause) => return Err(cause),
        }
        if spoke.elapsed() >= HEARTBEAT {
            spoke = Instant::now();
            // A failure shows at the next read, unless a farewell is waiting there.
            let _ = socket.write_all(&[BEAT]);
        }
    }
    Err(io::Error::other(format!("it has been silent for {} s", SILENCE.as_secs())))
}

impl Cluster {
    /// Becomes process 0 of the cluster whose addresses are `hosts`.
    pub fn lead(hosts: Vec<String>, on_loss: OnLoss) -> io::Result<Cluster> {
        let session = fastrand::u64(..);
        let leaving = Arc::new(AtomicBool::new(false));
        let mut controls = Vec::new();
        for process in 1..hosts.len() {
            let socket = enlist(&hosts, process, session)?;
            let host = hosts[process].clone();
            let leaving = leaving.clone();
            controls.push(socket.try_clone()?);
            std::thread::Builder::new().name("cluster".into()).spawn(move || match watch(socket, |_| {}) {
                Err(cause) if !leaving.load(Ordering::SeqCst) => {
                    on_loss(&format!("process {process} at {host}: {cause}"))
                }
                _ => {}
            })?;
        }
        Ok(Cluster { hosts, session, controls, dataflows: AtomicU64::new(1), leaving })
    }

    /// Has every process start `threads` path workers. Returns the dataflow's number, and this process's workers.
    pub(super) fn start_dataflow(&self, threads: usize) -> io::Result<(u64, Workers)> {
        let dataflow = self.dataflows.fetch_add(1, Ordering::Relaxed);
        let hello = Hello { session: self.session, dataflow, threads: threads as u32, ..Hello::default() };
        Ok((dataflow, mesh(&self.hosts, Vec::new(), hello)?))
    }

    /// Has the other processes give up whatever they are doing for `dataflow`.
    pub(super) fn cancel(&self, dataflow: u64) {
        let message = [&[CANCEL][..], &dataflow.to_le_bytes()].concat();
        for mut socket in &self.controls {
            // It is one write, so no heartbeat comes in between. If it fails, the heartbeat will too.
            let _ = socket.write_all(&message);
        }
    }

    /// Tells the workers to exit.
    pub fn disband(&self) {
        self.leaving.store(true, Ordering::SeqCst);
        for mut socket in &self.controls {
            // A worker that has gone needs no telling.
            let _ = socket.write_all(&[FAREWELL]);
        }
    }

    /// Serves as process number `process`, on `listener`, until process 0 disbands the cluster.
    pub fn work(hosts: Vec<String>, process: usize, listener: TcpListener, on_loss: OnLoss) -> io::Result<()> {
        let (control_sender, control) = mpsc::channel();
        let leader = hosts[0].clone();
        let door = Arc::new(Door {
            hosts,
            process,
            session: OnceLock::new(),
            control: control_sender,
            forming: Mutex::default(),
            cancelled: Mutex::default(),
            on_loss,
        });
        let own_door = door.clone();
        std::thread::Builder::new().name("cluster".into()).spawn(move || {
            for socket in listener.incoming() {
                // Each caller has a thread, so that one who says nothing keeps no other waiting.
                let door = door.clone();
                let answered = socket.and_then(|socket| std::thread::Builder::new().spawn(move || door.answer(socket)));
                if let Err(cause) = answered {
                    tracing::warn!("could not take a connection: {cause}");
                    std::thread::sleep(Duration::from_millis(100));
                }
            }
        })?;
        let socket = control.recv().map_err(io::Error::other)?;
        let cancel = |dataflow| {
            if let Some(is_cancelled) = own_door.cancelled.lock().get(&dataflow) {
                is_cancelled.store(true, Ordering::Relaxed);
            }
        };
        watch(socket, cancel).or_else(|cause| on_loss(&format!("process 0 at {leader}: {cause}")))
    }
}

/// Where a worker process takes its callers.
struct Door {
    hosts: Vec<String>,
    process: usize,
    /// The leader's, once there is one.
    session: OnceLock<u64>,
    control: mpsc::Sender<TcpStream>,
    /// By dataflow, the connections that have come from lower processes, while some are still to come.
    forming: Mutex<HashMap<u64, Vec<Option<TcpStream>>>>,
    /// For each dataflow that is running here, whether it has been cancelled.
    cancelled: Mutex<HashMap<u64, Arc<AtomicBool>>>,
    on_loss: OnLoss,
}

impl Door {
    fn answer(&self, mut socket: TcpStream) {
        let hello = match self.greet(&mut socket) {
            Ok(hello) => hello,
            Err(cause) => return tracing::warn!("refused a connection: {cause}"),
        };
        if hello.dataflow == 0 {
            self.control.send(socket).expect("the main thread waits for the leader");
            return;
        }
        let is_cancelled = self.cancelled.lock().entry(hello.dataflow).or_default().clone();
        let mut forming = self.forming.lock();
        let sockets = forming.entry(hello.dataflow).or_insert_with(|| (0..self.process).map(|_| None).collect());
        sockets[hello.from as usize] = Some(socket);
        if sockets.iter().all(Option::is_some) {
            let sockets = forming.remove(&hello.dataflow).unwrap_or_default();
            drop(forming);
            if let Err(cause) = take_part(&self.hosts, sockets, hello, &is_cancelled) {
                (self.on_loss)(&cause.to_string());
            }
            self.cancelled.lock().remove(&hello.dataflow);
        }
    }

    /// Reads a caller's first bytes, and refuses it unless it is the first leader or of that leader's session.
    fn greet(&self, socket: &mut TcpStream) -> io::Result<Hello> {
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(GREETING))?;
        let hello: Hello = bincode::deserialize_from(&mut *socket).map_err(io::Error::other)?;
        socket.set_read_timeout(None)?;
        let is_sound = (hello.from as usize) < self.process && hello.threads <= MOST_THREADS;
        if hello.check != check(&self.hosts, self.process) || !is_sound {
            return Err(io::Error::other("it is not from this release of pathstream with the same list of hosts"));
        }
        let is_welcome = match hello.dataflow {
            0 => {
                let is_first = self.session.set(hello.session).is_ok();
                // If the leader has gone already, watching its connection will tell.
                let _ = socket.write_all(&[if is_first { WELCOME } else { TAKEN }]);
                is_first
            }
            _ => self.session.get() == Some(&hello.session),
        };
        if is_welcome { Ok(hello) } else { Err(io::Error::other("this process works for another leader")) }
    }
}

fn take_part(
    hosts: &[String],
    sockets: Vec<Option<TcpStream>>,
    hello: Hello,
    is_cancelled: &Arc<AtomicBool>,
) -> io::Result<()> {
    let (builders, _network) = mesh(hosts, sockets, hello)?;
    let start = |builder| {
        let is_cancelled = is_cancelled.clone();
        std::thread::spawn(|| super::paths::serve(builder, is_cancelled))
    };
    let workers: Vec<_> = builders.into_iter().map(start).collect();
    workers
        .into_iter()
        .try_for_each(|worker| worker.join().map_err(|_| io::Error::other("a path worker of this process failed")))
}
