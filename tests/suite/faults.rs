//! One server goes through random requests, reads, full disks and kills. Another gets only the writes that the first
//! accepted. Their answers must be the same.
//!
//! `KILLS=1000 SEED=7 cargo test --test suite random_faults` goes on for longer.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;

use crate::support::*;

/// Those whose names are streams' feed them. Release 0.1.0 can run the first nine.
const QUERIES: [(&str, &str); 14] = [
    ("path", "SELECT ?x ?y FROM STREAM :s [RANGE 90 STEP 7] { ?x :a/:b* ?y }"),
    ("last", "SELECT ?x (COUNT(*) AS ?n) FROM STREAM :s [TRIPLES 50 STEP 9] { ?x ?p ?y } GROUP BY ?x"),
    ("all", "SELECT (COUNT(*) AS ?n) FROM STREAM :late { ?x :a ?y }"),
    ("merged", "SELECT ?x ?z FROM STREAM :s [RANGE 40] FROM STREAM :late [RANGE 60] { ?x :a ?y . ?y :b ?z }"),
    ("static", "SELECT ?x ?z FROM STREAM :s [RANGE 50] { ?x :a ?y GRAPH :g { ?y :b ?z } }"),
    ("two", "REGISTER STREAM :two AS CONSTRUCT { ?x :two ?y } FROM STREAM :s [RANGE 30] { ?x :a/:b ?y }"),
    ("four", "REGISTER STREAM :four AS CONSTRUCT { ?x :four ?y } FROM STREAM :two [RANGE 20] { ?x :two/:two ?y }"),
    ("derived", "SELECT ?x ?y FROM STREAM :four [RANGE 60] { ?x :four ?y }"),
    ("beside", "SELECT ?x ?z FROM STREAM :s [RANGE 30] FROM STREAM :two [RANGE 30] { ?x :two ?y . ?y :a ?z }"),
    ("counted", "SELECT ?x (COUNT(*) AS ?n) FROM STREAM :made [RANGE 200] { ?node :about ?x } GROUP BY ?x"),
    ("made", "REGISTER STREAM :made AS CONSTRUCT { [] :about ?x } FROM STREAM :s [RANGE 200] { ?x :b ?y }"),
    ("ordered", "REGISTER QUERY ordered USING ORDERED PATHS AS SELECT * FROM STREAM :s [RANGE 80] { ?x :a+ ?y }"),
    ("lasting", "REGISTER QUERY lasting USING SUSTAINED 25 AS SELECT * FROM STREAM :s [RANGE 80] { ?x :a/:b ?y }"),
    ("since", "SELECT ?x ?y ?since FROM STREAM :s [RANGE 150] { ?x :b ?y BIND(NOW() AS ?since) }"),
];
const DERIVED: [&str; 3] = ["two", "four", "made"];

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap())
}

struct Write {
    method: &'static str,
    path: String,
    body: String,
    /// What to get in order to see whether it has been applied, and the field of the reply that tells.
    witness: (String, &'static str),
}

struct Trial {
    rng: Rng,
    folder: Folder,
    subject: Server,
    undisturbed: Server,
    queries: &'static [(&'static str, &'static str)],
    registered: BTreeSet<&'static str>,
    time: u32,
    is_disk_full: bool,
    refusals: u32,
}

fn start(binary: &str, folder: &Folder) -> Server {
    Server::start_with_limitable_disk(binary, &["--idle", "never", "--state", &folder.name("state")])
}

impl Trial {
    fn new(binary: &str, seed: u64, queries: &'static [(&'static str, &'static str)]) -> Trial {
        let folder = Folder::new();
        let trial = Trial {
            rng: Rng::with_seed(seed),
            subject: start(binary, &folder),
            undisturbed: Server::start(&["--idle", "never"]),
            folder,
            queries,
            registered: queries.iter().map(|&(name, _)| name).collect(),
            time: 0,
            is_disk_full: false,
            refusals: 0,
        };
        for server in [&trial.subject, &trial.undisturbed] {
            server.request("PUT", "/streams/e:late?lateness=15", &[], "").is(201);
            server.request("PUT", "/graphs?graph=e:g", &[], "").is(201);
            // What a reader finds there then doesn't depend on whether it came before or after the feeding query's work.
            for stream in DERIVED {
                server.request("PUT", &format!("/streams/e:{stream}?retention=300"), &[], "").is(201);
            }
            for (name, text) in queries {
                server.register(name, text);
            }
        }
        trial
    }

    fn ingest(&mut self) -> Write {
        let stream = ["s", "s", "late"][self.rng.usize(..3)];
        let from = self.time.saturating_sub(self.rng.u32(..10));
        self.time += 10;
        // Padding makes the log grow enough for many snapshots.
        let padding = format!("<e:pad> <e:pad> \"{}\" .", "x".repeat(self.rng.usize(..100_000)));
        // Some bodies have enough triples to be applied outside the lock.
        let filler = "<e:pad> <e:pad> <e:pad> .\n".repeat(if self.rng.u8(..6) == 0 { 1100 } else { 0 });
        let triples = random_stream(self.rng.u64(..), 12, from..self.time);
        let body = format!("{triples}{filler}{padding}\nD {padding}\n");
        let path = format!("/streams/{stream}");
        Write { method: "POST", witness: (path.clone(), "accepted"), path, body }
    }

    fn change_graph(&mut self) -> Write {
        let edge = |_| format!("v{} b v{}", self.rng.u8(..12), self.rng.u8(..12));
        let body = triples(&(0..6).map(edge).collect::<Vec<_>>().join(";"));
        Write { method: "PUT", path: "/graphs?graph=e:g".into(), body, witness: ("/graphs?graph=e:g".into(), "") }
    }

    fn register_or_remove(&mut self) -> Write {
        // Removals are undone soon, so that most queries live through many kills.
        let absent = self.queries.iter().find(|(name, _)| !self.registered.contains(name));
        let &(name, text) = absent.filter(|_| self.rng.u8(..4) > 0).or(self.rng.choice(self.queries)).unwrap();
        if DERIVED.contains(&name) {
            // Removing a query drops the work that it has not done, so there must be none.
            self.observe(&self.subject);
            self.observe(&self.undisturbed);
        }
        let (method, body) =
            if self.registered.contains(name) { ("DELETE", String::new()) } else { ("PUT", query(text)) };
        let path = format!("/queries/{name}");
        Write { method, witness: (path.clone(), "name"), path, body }
    }

    fn random_write(&mut self) -> Write {
        match self.rng.u8(..12) {
            0 => self.change_graph(),
            1 => self.register_or_remove(),
            _ => self.ingest(),
        }
    }

    /// Gives the undisturbed server a write that the subject has taken.
    fn follow(&mut self, write: &Write) {
        let reply = self.undisturbed.request(write.method, &write.path, &[], &write.body);
        assert!(reply.status < 300, "{reply:?}");
        if let Some(&(name, _)) = self.queries.iter().find(|(name, _)| write.path == format!("/queries/{name}"))
            && !self.registered.remove(name)
        {
            self.registered.insert(name);
        }
    }

    fn write(&mut self) {
        let write = self.random_write();
        match self.subject.request(write.method, &write.path, &[], &write.body) {
            reply if reply.status < 300 => self.follow(&write),
            reply => {
                assert!(reply.status == 507 && self.is_disk_full, "{reply:?}");
                self.refusals += 1;
            }
        }
    }

    fn read(&mut self) {
        let Some(name) = self.rng.choice(&self.registered) else { return };
        let (method, route) = [("GET", "results"), ("HEAD", "results"), ("GET", "why?x=:v1")][self.rng.usize(..3)];
        let reply = self.subject.request(method, &format!("/queries/{name}/{route}"), &[], "");
        assert!(reply.status == 200 || route.starts_with("why"), "{reply:?}");
        assert_eq!(self.subject.events(&format!("/queries/{name}/events"), &[]).next().unwrap().0, "snapshot");
    }

    /// Leaves room for a little more or for nothing at all, or makes room again.
    fn fill_or_free_disk(&mut self) {
        let files = std::fs::read_dir(self.folder.path("state")).unwrap().flatten();
        let last_segment = files.filter(|file| file.file_name().to_string_lossy().starts_with("log-"));
        let size = last_segment.max_by_key(|file| file.file_name()).and_then(|file| file.metadata().ok());
        let limit = if self.rng.bool() { size.map_or(0, |file| file.len()) + self.rng.u64(..120_000) } else { 0 };
        self.is_disk_full = !self.is_disk_full;
        self.subject.limit_files(self.is_disk_full.then_some(limit));
    }

    fn restart(&mut self) {
        // It may have been killed already.
        let _ = self.subject.child.kill();
        self.subject.child.wait().unwrap();
        self.subject = start(BINARY, &self.folder);
        self.is_disk_full = false;
    }

    /// Kills the subject at about the time of a write, and starts it again.
    fn kill(&mut self) {
        let write = self.random_write();
        let look = |server: &Server| {
            let (path, field) = &write.witness;
            let reply = server.get(path);
            if field.is_empty() { reply.text } else { reply.json()[field].to_string() }
        };
        let before = look(&self.subject);
        let delay = Duration::from_micros(self.rng.u64(..8000));
        let subject = &self.subject;
        let reply = std::thread::scope(|scope| {
            let sending = scope.spawn(|| subject.try_request(write.method, &write.path, &[], write.body.as_bytes()));
            std::thread::sleep(delay);
            subject.signal("KILL");
            sending.join().unwrap()
        });
        self.restart();
        let is_applied = look(&self.subject) != before;
        if let Ok(reply) = reply {
            assert_eq!(is_applied, reply.status < 300, "{reply:?}");
        }
        if is_applied {
            self.follow(&write);
        }
    }

    /// Every answer, and every stream's count and clock.
    fn observe(&self, server: &Server) -> Vec<(String, Vec<String>)> {
        let listed = server.get("/queries").json();
        let names: Vec<&str> = listed.as_array().unwrap().iter().map(|query| query["name"].as_str().unwrap()).collect();
        assert!(names.iter().eq(&self.registered), "{names:?}");
        let mut seen = Vec::new();
        for name in names {
            let rows = server.rows(name);
            // Each server makes up blank nodes of its own. Their reader shows whether they are deleted rightly.
            seen.push((name.to_owned(), if name == "made" { vec![rows.len().to_string()] } else { rows }));
        }
        for stream in ["s", "late"].into_iter().chain(DERIVED) {
            let figures = server.get(&format!("/streams/{stream}")).json();
            seen.push((
                format!("/streams/{stream}"),
                vec![figures["accepted"].to_string(), figures["time"].to_string()],
            ));
        }
        seen
    }

    /// Returns how many of the answers have rows.
    fn compare_with(&self, expected: &[(String, Vec<String>)]) -> usize {
        for (actual, expected) in self.observe(&self.subject).iter().zip(expected) {
            assert_eq!(actual, expected, "at {}", self.time);
        }
        expected.iter().filter(|(name, rows)| self.registered.contains(&**name) && !rows.is_empty()).count()
    }

    fn compare(&self) -> usize {
        self.compare_with(&self.observe(&self.undisturbed))
    }
}

#[cfg(unix)]
#[test]
fn random_faults_change_no_answer() {
    let has_full_disks = can_limit_files();
    let kills = setting("KILLS", 20);
    let mut trial = Trial::new(BINARY, setting("SEED", 1), &QUERIES);
    let mut with_rows = 0;
    for _ in 0..kills {
        for _ in 0..trial.rng.u8(..16) {
            match trial.rng.u8(..10) {
                0 | 1 if has_full_disks => trial.fill_or_free_disk(),
                2 => trial.read(),
                _ => trial.write(),
            }
        }
        trial.kill();
        // Otherwise the next writes, and perhaps the next kill, come while the queries are still catching up.
        if trial.rng.bool() {
            with_rows = with_rows.max(trial.compare());
        }
    }
    trial.compare();
    assert!(with_rows >= 10 && trial.folder.path("state/snapshot").exists(), "{with_rows}");
    assert!(trial.refusals > 0 || !has_full_disks);
}

#[cfg(unix)]
#[test]
#[ignore = "it needs the binary of an earlier release, named in EARLIER_RELEASE"]
fn what_an_earlier_release_wrote_opens_whole() {
    let earlier = std::env::var("EARLIER_RELEASE").expect("EARLIER_RELEASE names a binary");
    for seed in 0..setting("KILLS", 20) {
        let mut trial = Trial::new(&earlier, seed, &QUERIES[..9]);
        for _ in 0..trial.rng.u8(..80) {
            trial.write();
        }
        let before = trial.observe(&trial.subject);
        // The second start may find the directory upgraded, or still as it was but for its version.
        for _ in 0..2 {
            trial.restart();
            trial.compare_with(&before);
        }
    }
}
