//! Joins processes into a cluster, over timely's own networking.
//!
//! Process 0 keeps a control connection to each worker process, on which both sides send a heartbeat.
//! Each query with a path gets a mesh of connections of its own, so that queries come and go, and are
//! slow, independently. A process connects to those with higher numbers, once all lower ones have
//! connected to it. Nothing is authenticated or encrypted.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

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
const MOST_THREADS: u32 = 1024;

/// Called, on any thread, when the cluster has lost a process. The index is then incomplete for good.
pub(crate) type OnLoss = fn(&str) -> !;

type Workers = (Vec<AllocatorBuilder>, Box<dyn std::any::Any + Send>);

/// The first bytes on every connection.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Hello {
    /// Stands for the release, the number of processes and the process called, all of which must match.
    check: u32,
    /// The dataflow that this connection is for, or 0 for control.
    dataflow: u64,
    from: u32,
    threads: u32,
}

pub(crate) struct Cluster {
    hosts: Vec<String>,
    controls: Vec<TcpStream>,
    dataflows: AtomicU64,
    leaving: Arc<AtomicBool>,
}

fn check(hosts: &[String], process: usize) -> u32 {
    crc32fast::hash(format!("pathstream {} {} {process}", env!("CARGO_PKG_VERSION"), hosts.len()).as_bytes())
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

/// Exchanges heartbeats until the other side says farewell, or is lost.
fn watch(mut socket: TcpStream) -> io::Result<()> {
    socket.set_read_timeout(Some(HEARTBEAT))?;
    let (mut heard, mut spoke, mut byte) = (Instant::now(), Instant::now(), [BEAT]);
    while heard.elapsed() < SILENCE {
        match socket.read(&mut byte) {
            Ok(0) => return Err(io::Error::other("it closed the connection")),
            Ok(_) if byte[0] == FAREWELL => return Ok(()),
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
        let (mut controls, leaving) = (Vec::new(), Arc::new(AtomicBool::new(false)));
        for process in 1..hosts.len() {
            let socket = call(&hosts, process, Hello::default(), START_WITHIN)?;
            let (host, leaving) = (hosts[process].clone(), leaving.clone());
            controls.push(socket.try_clone()?);
            std::thread::Builder::new().name("cluster".into()).spawn(move || match watch(socket) {
                Err(cause) if !leaving.load(Ordering::SeqCst) => {
                    on_loss(&format!("process {process} at {host}: {cause}"))
                }
                _ => {}
            })?;
        }
        Ok(Cluster { hosts, controls, dataflows: AtomicU64::new(1), leaving })
    }

    /// Has every process start `threads` path workers, and returns this one's.
    pub(super) fn start_dataflow(&self, threads: usize) -> io::Result<Workers> {
        let dataflow = self.dataflows.fetch_add(1, Ordering::Relaxed);
        mesh(&self.hosts, Vec::new(), Hello { dataflow, threads: threads as u32, ..Hello::default() })
    }

    /// Tells the workers to exit.
    pub fn disband(&self) {
        self.leaving.store(true, Ordering::SeqCst);
        self.controls.iter().for_each(|mut socket| drop(socket.write_all(&[FAREWELL])));
    }

    /// Serves as process number `process`, on `listener`, until process 0 disbands the cluster.
    pub fn work(hosts: Vec<String>, process: usize, listener: TcpListener, on_loss: OnLoss) -> io::Result<()> {
        let (control_sender, control) = std::sync::mpsc::channel();
        let leader = hosts[0].clone();
        std::thread::Builder::new().name("cluster".into()).spawn(move || {
            let mut forming = HashMap::<u64, Vec<Option<TcpStream>>>::new();
            for socket in listener.incoming() {
                match socket.and_then(|socket| greet(socket, &hosts, process)) {
                    Err(cause) => tracing::warn!("refused a connection: {cause}"),
                    Ok((socket, hello)) if hello.dataflow == 0 => drop(control_sender.send(socket)),
                    Ok((socket, hello)) => {
                        let sockets =
                            forming.entry(hello.dataflow).or_insert_with(|| (0..process).map(|_| None).collect());
                        sockets[hello.from as usize] = Some(socket);
                        if sockets.iter().all(Option::is_some) {
                            let (hosts, sockets) = (hosts.clone(), forming.remove(&hello.dataflow).unwrap_or_default());
                            std::thread::spawn(move || {
                                take_part(&hosts, sockets, hello).unwrap_or_else(|cause| on_loss(&cause.to_string()))
                            });
                        }
                    }
                }
            }
        })?;
        let socket = control.recv().map_err(io::Error::other)?;
        // A second leader's connection now closes at once, which tells it that this worker is taken.
        drop(control);
        watch(socket).or_else(|cause| on_loss(&format!("process 0 at {leader}: {cause}")))
    }
}

fn greet(mut socket: TcpStream, hosts: &[String], process: usize) -> io::Result<(TcpStream, Hello)> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(HEARTBEAT * 2))?;
    let hello: Hello = bincode::deserialize_from(&mut socket).map_err(io::Error::other)?;
    if hello.check != check(hosts, process) || hello.from as usize >= process || hello.threads > MOST_THREADS {
        return Err(io::Error::other("it is not from this release of pathstream with the same list of hosts"));
    }
    socket.set_read_timeout(None)?;
    Ok((socket, hello))
}

fn take_part(hosts: &[String], sockets: Vec<Option<TcpStream>>, hello: Hello) -> io::Result<()> {
    let (builders, _network) = mesh(hosts, sockets, hello)?;
    let workers: Vec<_> =
        builders.into_iter().map(|builder| std::thread::spawn(|| super::paths::serve(builder))).collect();
    workers
        .into_iter()
        .try_for_each(|worker| worker.join().map_err(|_| io::Error::other("a path worker of this process failed")))
}
