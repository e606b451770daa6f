//! Runs the binary, and reads its time and memory.

use std::collections::HashSet;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Bench;

pub const BINARY: &str = env!("CARGO_BIN_EXE_pathstream");

/// Pairs of terms, each as two terms with a tab between.
pub type Answer = HashSet<String>;

pub struct Run {
    pub seconds: f64,
    pub megabytes: f64,
    /// Rows added and removed.
    pub changes: [f64; 2],
    /// The megabytes of each worker's index, and of the part of it that is by root.
    pub indexes: Vec<f64>,
    pub shares: Vec<f64>,
}

/// A figure such as `VmRSS` of a running process, in megabytes.
pub fn process_megabytes(process: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    Some(
        status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1)?.parse::<f64>().ok())?
            * 1024.0
            / 1e6,
    )
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// An answer less its pairs `(x, x)`, which the baselines leave out.
pub fn without_loops(mut answer: Answer) -> Answer {
    answer.retain(|pair| pair.split_once('\t').is_some_and(|(x, y)| x != y));
    answer
}

impl Bench {
    fn command(&self, query: &str, input: &Path, flags: &[&str]) -> Command {
        std::fs::write(self.path("query.rq"), query).expect("a scratch file");
        let mut command = Command::new(BINARY);
        command.arg("run").args([&self.path("query.rq"), input]).args(flags);
        command
    }

    /// One run, with `--format count` unless `flags` give a format, and the output thrown away.
    pub fn once(&self, query: &str, input: &Path, flags: &[&str]) -> Run {
        let mut command = self.command(query, input, flags);
        command.arg("--stats").args((!flags.contains(&"--format")).then_some("--format=count")).stdout(Stdio::null());
        let began = Instant::now();
        let output = command.stderr(Stdio::piped()).output().expect("the binary");
        let (seconds, said) = (began.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success(), "{query}: {said}");
        let numbers = |label: &str| -> Vec<f64> {
            said.lines()
                .filter_map(|line| line.strip_prefix(label))
                .flat_map(str::split_whitespace)
                .filter_map(|word| word.parse().ok())
                .collect()
        };
        let changes = numbers("changes");
        Run {
            seconds,
            megabytes: numbers("memory").pop().unwrap_or(f64::NAN),
            changes: [changes[0], changes[1]],
            indexes: numbers("index"),
            shares: numbers("by root"),
        }
    }

    /// The best run of each variant. They take turns, so that a machine that changes pace slows them alike.
    pub fn compare<const N: usize>(&self, variants: [(&str, &Path, &[&str]); N]) -> [Run; N] {
        let turn = || variants.map(|(query, input, flags)| self.once(query, input, flags));
        let mut best = turn();
        // A long run has averaged the noise out by itself.
        let is_long = best.iter().any(|run| run.seconds > 5.0);
        for runs in (1..if is_long { 1 } else { self.options.runs }).map(|_| turn()) {
            best.iter_mut()
                .zip(runs)
                .filter(|(best, run)| run.seconds < best.seconds)
                .for_each(|(best, run)| *best = run);
        }
        best
    }

    /// The best run over the stream under test.
    pub fn run(&self, query: &str) -> Run {
        let [run] = self.compare([(query, &self.stream.file, &[])]);
        run
    }

    pub fn answer(&self, query: &str, input: &Path, flags: &[&str]) -> Answer {
        let output = self.command(query, input, flags).args(["--final", "--format=tsv"]).output().expect("the binary");
        assert!(output.status.success(), "{query}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).lines().skip(1).map(str::to_owned).collect()
    }
}
