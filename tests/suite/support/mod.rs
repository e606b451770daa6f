//! Ways to run the binary, and small notations for queries and triples.

mod disk;
mod server;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

pub use disk::can_limit_files;
pub use server::{Server, tally};

pub const BINARY: &str = env!("CARGO_BIN_EXE_pathstream");
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Says aloud that a test was skipped, which is a failure in CI.
pub fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "nothing may be skipped in CI: {why}");
    // `eprintln!` would be captured.
    std::io::stderr().write_all(format!("SKIPPED: {why}\n").as_bytes()).unwrap();
}

/// The seeds of a property test. `SEEDS=20` gives twenty times as many.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("SEEDS").map_or(1, |factor| factor.parse().unwrap())
}

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn pathstream(directory: &Path, args: &[&str], input: &[u8]) -> Outcome {
    let mut command = Command::new(BINARY);
    command.current_dir(directory).args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A command that fails early doesn't read its input.
        scope.spawn(move || drop(stdin.write_all(input)));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome { code: output.status.code().unwrap_or(-1), out: text(output.stdout), err: text(output.stderr) }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn name(&self, name: &str) -> String {
        self.path(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), content).unwrap();
        self.name(name)
    }

    /// Runs `text`, in which `:` is `e:`, over `input` on standard input.
    pub fn run(&self, text: &str, input: &str, flags: &[&str]) -> Outcome {
        self.write("q.rq", query(text));
        pathstream(self.0.path(), &[&["run", "q.rq"], flags].concat(), input.as_bytes())
    }
}

pub fn query(text: &str) -> String {
    format!("PREFIX : <e:> {text}")
}

/// `a p b 5; D a p b; 9` is an insertion at 5, a deletion with no time of its own, and a move of the clock.
pub fn triples(brief: &str) -> String {
    let line = |item: &str| {
        let mut words: Vec<&str> = item.split_whitespace().collect();
        let time =
            words.pop_if(|word| word.parse::<i64>().is_ok()).map_or(String::new(), |time| format!("#@time {time}"));
        let terms = words.iter().map(|word| if *word == "D" { "D ".into() } else { format!("<e:{word}> ") });
        format!("{}{}{time}\n", terms.collect::<String>(), if words.is_empty() { "" } else { ". " })
    };
    brief.split(';').map(line).collect()
}

/// A seeded stream over `vertices` vertices and the predicates `a` and `b`, a triple to the millisecond.
pub fn random_stream(seed: u64, vertices: u32, times: std::ops::Range<u32>) -> String {
    let rng = &mut fastrand::Rng::with_seed(seed);
    let line = |time| {
        let (deletes, predicate) = (if rng.u8(..10) == 0 { "D " } else { "" }, ["a", "b"][rng.usize(..2)]);
        format!("{deletes}<e:v{}> <e:{predicate}> <e:v{}> . #@time {time}\n", rng.u32(..vertices), rng.u32(..vertices))
    };
    times.map(line).collect()
}

/// The rows of TSV results, sorted, with `<e:a>` as `a` and spaces for tabs.
pub fn rows(tsv: &str) -> Vec<String> {
    let mut rows: Vec<String> =
        tsv.lines().skip(1).map(|row| row.replace("<e:", "").replace('>', "").replace('\t', " ")).collect();
    rows.sort();
    rows
}
