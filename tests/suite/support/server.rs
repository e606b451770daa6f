//! A real server on a free loopback port, and a client for it.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::{BINARY, PATIENCE, query, rows, triples};

pub struct Server {
    pub child: Child,
    pub address: String,
    agent: ureq::Agent,
    log: Arc<Mutex<String>>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub text: String,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Reply {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts a problem of this status, whose detail has all of `words`.
    #[track_caller]
    pub fn refuses(self, status: u16, words: &[&str]) -> Value {
        let reply = self.is(status);
        assert_eq!(reply.headers["content-type"], "application/problem+json");
        words.iter().for_each(|word| {
            assert!(reply.json()["detail"].as_str().unwrap().contains(word), "{word}: {}", reply.text)
        });
        reply.json()
    }
}

impl Server {
    pub fn start(flags: &[&str]) -> Server {
        Server::spawn(Command::new(BINARY).args(["serve", "--bind", "127.0.0.1:0"]).args(flags))
    }

    pub fn spawn(command: &mut Command) -> Server {
        let mut child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut lines, log) = (
            BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok),
            Arc::<Mutex<String>>::default(),
        );
        let address = lines.find_map(|line| {
            *log.lock().unwrap() += &line;
            line.strip_prefix("listening on http://").map(|address| address.replace("0.0.0.0", "127.0.0.1"))
        });
        let (address, shared) = (address.unwrap_or_else(|| panic!("no server: {}", log.lock().unwrap())), log.clone());
        std::thread::spawn(move || lines.for_each(|line| *shared.lock().unwrap() += &(line + "\n")));
        let config =
            ureq::Agent::config_builder().http_status_as_error(false).proxy(None).timeout_global(Some(PATIENCE));
        Server { child, address, agent: config.build().into(), log }
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    fn open(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<ureq::http::Response<ureq::Body>, ureq::Error> {
        let request = ureq::http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        if ["POST", "PUT"].contains(&method) {
            self.agent.run(request.body(body)?)
        } else {
            self.agent.run(request.body(())?)
        }
    }

    pub fn try_request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Reply, ureq::Error> {
        let (parts, mut body) = self.open(method, path, headers, body)?.into_parts();
        Ok(Reply { status: parts.status.as_u16(), headers: parts.headers, text: body.with_config().read_to_string()? })
    }

    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        self.try_request(method, path, headers, body.as_ref()).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, &[], "")
    }

    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.request("POST", path, &[], body)
    }

    #[track_caller]
    pub fn register(&self, name: &str, text: &str) -> Value {
        self.post(&format!("/queries?name={name}"), query(text)).is(201).json()
    }

    #[track_caller]
    pub fn push(&self, stream: &str, brief: &str) -> Value {
        self.post(&format!("/streams/{stream}"), triples(brief)).is(200).json()
    }

    #[track_caller]
    pub fn rows(&self, name: &str) -> Vec<String> {
        rows(
            &self
                .request("GET", &format!("/queries/{name}/results"), &[("Accept", "text/tab-separated-values")], "")
                .is(200)
                .text,
        )
    }

    pub fn events(&self, path: &str, headers: &[(&str, &str)]) -> Events {
        let response = self.open("GET", path, headers, b"").unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Events { lines: Box::new(BufReader::new(response.into_body().into_reader())), last_id: String::new() }
    }

    /// Starts a chunked POST.
    pub fn upload(&self, path: &str) -> Upload {
        let mut socket = TcpStream::connect(&self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(
            socket,
            "POST {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n"
        )
        .unwrap();
        Upload(socket)
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Upload(TcpStream);

impl Upload {
    /// An empty chunk ends the body.
    pub fn send(&mut self, chunk: &str) {
        self.0.write_all(format!("{:x}\r\n{chunk}\r\n", chunk.len()).as_bytes()).unwrap();
    }

    pub fn reply(mut self) -> (u16, Value) {
        let mut text = String::new();
        // The server may reset a connection whose body it has refused, once it has answered.
        let _ = self.0.read_to_string(&mut text);
        (text[9..12].parse().unwrap(), serde_json::from_str(text.split_once("\r\n\r\n").unwrap().1).unwrap())
    }
}

/// Server-sent events, as their names and data.
pub struct Events {
    lines: Box<dyn BufRead + Send>,
    pub last_id: String,
}

impl Iterator for Events {
    type Item = (String, Value);

    fn next(&mut self) -> Option<(String, Value)> {
        let mut name = String::new();
        for line in self.lines.by_ref().lines().map_while(Result::ok) {
            match line.split_once(": ") {
                Some(("id", id)) => self.last_id = id.to_owned(),
                Some(("event", event)) => name = event.to_owned(),
                Some(("data", data)) => return Some((name, serde_json::from_str(data).unwrap())),
                _ => assert!(line.is_empty() || line.starts_with(':'), "a stray line: {line}"),
            }
        }
        None
    }
}

/// Applies an event to a client's copy of the answer, whose rows are as [`rows`] writes them.
pub fn tally(answer: &mut BTreeMap<String, i64>, data: &Value) {
    if data["first"] == true {
        answer.clear();
    }
    for (field, diff) in [("rows", 1), ("added", 1), ("removed", -1)] {
        for row in data[field].as_array().into_iter().flatten() {
            let cells =
                row.as_object().unwrap().values().map(|term| term["value"].as_str().unwrap().trim_start_matches("e:"));
            let row = cells.collect::<Vec<_>>().join(" ");
            match answer.remove(&row).unwrap_or(0) + diff {
                0 => {}
                count => {
                    assert!(answer.insert(row, count).is_none() && count > 0, "a row that was never added is removed")
                }
            }
        }
    }
}
