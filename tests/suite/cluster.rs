//! Three processes on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use crate::isolation::{ENDLESS_QUERY, NO_SIMPLE_BUDGET, endless_input};
use crate::support::*;

const PAIRS: &str = "SELECT ?x ?y FROM STREAM :s [RANGE 150 STEP 10] { ?x :a/:b* ?y }";

pub struct Worker(Child);

impl Worker {
    fn end(&mut self) -> (Option<i32>, String) {
        let mut said = String::new();
        self.0.stderr.take().unwrap().read_to_string(&mut said).unwrap();
        (self.0.wait().unwrap().code(), said)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Starts two workers, and returns the file of hosts.
pub fn workers(folder: &Folder) -> (String, [Worker; 2]) {
    // Ports below those that the system hands out can't be taken by another test's connection meanwhile.
    let free = std::iter::repeat_with(|| TcpListener::bind(("127.0.0.1", fastrand::u16(10_000..30_000)))).flatten();
    let listeners: Vec<TcpListener> = free.take(3).collect();
    let hosts = folder.write(
        "hosts",
        listeners.into_iter().map(|listener| format!("{}\n", listener.local_addr().unwrap())).collect::<String>(),
    );
    let start = |process| {
        Command::new(BINARY).args(["worker", "--cluster", &hosts, "--process", process]).stderr(Stdio::piped()).spawn()
    };
    let workers = ["1", "2"].map(|process| Worker(start(process).unwrap()));
    (hosts, workers)
}

#[test]
fn three_processes_give_the_answer_of_one() {
    let (folder, input) = (Folder::new(), random_stream(4, 60, 0..1500));
    for text in [PAIRS, "SELECT ?x (COUNT(?y) AS ?n) FROM STREAM :s [RANGE 99] { ?x :a* ?y . ?y :b+ :v1 } GROUP BY ?x"]
    {
        let (hosts, mut workers) = workers(&folder);
        let (alone, together) = (
            folder.run(text, &input, &[]),
            folder.run(text, &input, &["--cluster", &hosts, "--threads", "2", "--stats"]),
        );
        assert!(
            together.code == 0 && rows(&together.out) == rows(&alone.out) && alone.out.len() > 1000,
            "{}",
            together.err
        );
        assert_eq!(together.err.matches(" MB + ").count(), 5, "{}", together.err);
        let shares = together.err.lines().find(|line| line.starts_with("by root")).unwrap();
        assert_eq!(shares.matches(" + ").count(), 5, "{shares}");
        workers.iter_mut().for_each(|worker| assert_eq!(worker.end().0, Some(0)));
    }
}

#[test]
fn when_a_worker_dies_the_rest_say_so_and_a_restart_has_lost_nothing() {
    let folder = Folder::new();
    let start = || {
        let (hosts, workers) = workers(&folder);
        (Server::start(&["--cluster", &hosts, "--state", &folder.name("state")]), workers)
    };
    let (mut server, [mut first, second]) = start();
    server.register("gone", PAIRS);
    server.register("q", PAIRS);
    server.request("DELETE", "/queries/gone", &[], "").is(204);
    server.post("/streams/s", random_stream(4, 60, 0..500)).is(200);
    let before = server.rows("q");
    drop(second);
    let (code, said) = first.end();
    assert!(code == Some(1) && said.contains("the cluster has lost") && !said.contains("panicked"), "{said}");
    assert_eq!(server.child.wait().unwrap().code(), Some(1));
    eventually("the server says why", || server.log().contains("the cluster has lost process 2"));

    let (server, _workers) = start();
    assert!(server.rows("q") == before && !before.is_empty());
}

#[cfg(target_os = "linux")]
#[test]
fn the_workers_of_a_busy_query_end_when_it_is_removed() {
    let folder = Folder::new();
    let (hosts, [worker, _other]) = workers(&folder);
    let server = Server::start(&[&["--cluster", &hosts], &NO_SIMPLE_BUDGET[..]].concat());
    let threads = || std::fs::read_dir(format!("/proc/{}/task", worker.0.id())).unwrap().count();
    let idle = threads();
    server.register("busy", ENDLESS_QUERY);
    server.post("/streams/hard", endless_input()).is(200);
    eventually("the worker has taken the query", || threads() > idle + 1);
    // The outcome is the same if its search has yet to begin.
    std::thread::sleep(std::time::Duration::from_millis(500));
    server.request("DELETE", "/queries/busy", &[], "").is(204);
    eventually("the worker is idle", || threads() <= idle);
    server.register("q", PAIRS);
    server.push("s", "x a y 1");
    assert_eq!(server.rows("q"), ["x y"]);
}

#[test]
fn a_second_leader_and_a_stray_caller_leave_the_cluster_alone() {
    let folder = Folder::new();
    let (hosts, _workers) = workers(&folder);
    let server = Server::start(&["--cluster", &hosts]);
    let worker = std::fs::read_to_string(&hosts).unwrap().lines().nth(1).unwrap().to_owned();
    let _silent = TcpStream::connect(&worker).unwrap();
    TcpStream::connect(&worker).unwrap().write_all(b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    let second = folder.run(PAIRS, &triples("x a y 1"), &["--cluster", &hosts]);
    assert!(second.code == 1 && second.err.contains("already works for another"), "{}", second.err);

    server.register("q", PAIRS);
    server.push("s", "x a y 1");
    assert_eq!(server.rows("q"), ["x y"]);
}
