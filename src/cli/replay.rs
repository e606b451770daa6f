//! `pathstream replay`: sends a file to a server's stream, paced by the file's own times.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::feed::progress_bar;
use super::reading::{QuerylessArgs, for_file, tell};
use super::serve::read_token;
use super::{Failure, say};
use crate::batch::{Batch, Event, Op};
use crate::input::{Origin, ReadOptions, Reader};
use crate::term::Dictionary;
use crate::time::Time;

/// A request ends with the first change that takes it past this many bytes.
const USUAL_REQUEST: usize = 1 << 20;
/// A change that is larger than this is sent in parts, so that a server takes it.
const LARGEST_REQUEST: usize = 32 << 20;
/// Triples that are due within this time go in one request.
const TOGETHER: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
pub(super) struct ReplayArgs {
    /// The file to send, in any input format
    file: PathBuf,
    /// The stream's URL, such as http://127.0.0.1:7979/streams/social
    url: String,
    /// How many times faster than the file's own pace; `inf` doesn't wait at all
    #[arg(long, value_name = "N", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Leave the times out, so that the stream stamps triples as they arrive
    #[arg(long)]
    now: bool,
    /// The file that holds the server's token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    reading: QuerylessArgs,
}

fn speed(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|speed| *speed >= 1e-6).ok_or_else(|| "the speed is a number above zero".into())
}

struct Sender {
    agent: ureq::Agent,
    url: String,
    token: Option<String>,
    body: Vec<u8>,
    accepted: u64,
    late: u64,
    progress: ProgressBar,
}

impl Sender {
    fn new(args: &ReplayArgs, file_size: u64) -> Result<Sender, Failure> {
        // The stream's defaults may be for the file as it is, and not for what is made of it here.
        let mut url = args.url.clone();
        for (name, value) in [("input-format", "native"), ("time-unit", "ms")] {
            if !url.contains(&format!("{name}=")) {
                url += &format!("{}{name}={value}", if url.contains('?') { '&' } else { '?' });
            }
        }
        Ok(Sender {
            agent: ureq::Agent::config_builder()
                .http_status_as_error(false)
                .proxy(None)
                .max_redirects(0)
                .build()
                .into(),
            url,
            token: args.token_file.as_deref().map(read_token).transpose()?,
            body: Vec::new(),
            accepted: 0,
            late: 0,
            progress: progress_bar(file_size),
        })
    }

    /// Adds an event to the next request, with its `time` if it is to have one.
    fn write(&mut self, batch: &Batch, event: &Event, time: Option<i64>) {
        if event.op != Op::Tick {
            let [subject, predicate, object] = batch.triple(event);
            let row = if event.op == Op::Delete { "D " } else { "" };
            let _ = write!(self.body, "{row}{subject} {predicate} {object} . ");
        }
        let _ = match time {
            Some(time) => writeln!(self.body, "#@time {time}"),
            // An empty transaction ends a change without moving the clock.
            None if event.op == Op::Tick => writeln!(self.body, "TX .\nTC ."),
            None => writeln!(self.body),
        };
    }

    fn send(&mut self) -> Result<(), Failure> {
        let mut request = self.agent.post(&self.url).content_type("application/n-triples");
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let failed = |cause: String| Failure::Other(format!("after {} triples, the server {cause}", self.accepted));
        let mut response =
            request.send(&self.body[..]).map_err(|cause| failed(format!("could not be reached: {cause}")))?;
        let reply: serde_json::Value = serde_json::from_reader(response.body_mut().as_reader()).unwrap_or_default();
        let Some(accepted) = reply["accepted"].as_u64().filter(|_| response.status().is_success()) else {
            return Err(failed(format!(
                "answered {}: {}",
                response.status(),
                reply["detail"].as_str().unwrap_or("is that a stream's URL?")
            )));
        };
        self.accepted += accepted;
        self.late += reply["late"].as_u64().unwrap_or(0);
        self.progress.set_message(format!(" {} triples", self.accepted));
        self.body.clear();
        Ok(())
    }
}

pub(super) fn replay(args: ReplayArgs) -> Result<(), Failure> {
    if !args.url.starts_with("http://") {
        return Err(Failure::Usage(
            "the URL must start with http://, as in http://127.0.0.1:7979/streams/social".into(),
        ));
    }
    // A file with no times goes at a triple, or a row, to the millisecond.
    let options = ReadOptions {
        number_from: Some(Time(0)),
        resolves_keys: true,
        ..for_file(&args.reading.options()?, &args.file)
    };
    let name = args.file.display().to_string();
    let file = File::open(&args.file).map_err(|error| Failure::file(&args.file, error))?;
    let mut sender = Sender::new(&args, file.metadata().map_or(0, |file| file.len()))?;

    let in_file = |fault| Failure::In(name.clone(), fault);
    let origin = Origin { stream: Some(0), document: Time::now().0 as u64 };
    let dictionary = Dictionary::default();
    let bytes_read = ProgressBar::hidden();
    let mut reader = Reader::new(bytes_read.wrap_read(file), &options, origin, &dictionary).map_err(in_file)?;
    let began = Instant::now();
    let mut first_time = None;
    let mut previous: Option<Event> = None;
    let mut position = 0;
    while let Some(batch) = reader.next().or_else(|fault| sender.send().and(Err(in_file(fault))))? {
        tell(&name, reader.notes());
        let keeps_times = !args.now && !reader.notes().is_numbered;
        let from = std::mem::replace(&mut position, bytes_read.position());
        for (index, event) in (1..).zip(&batch.events) {
            let offset = event.time.get().map_or(0, |time| time - *first_time.get_or_insert(time));
            let due = Duration::from_secs_f64(offset.max(0) as f64 / 1000.0 / args.speed);
            let begins_change = previous.is_none_or(|previous| previous.op == Op::Tick || previous.time != event.time);
            let is_full = sender.body.len() > if begins_change { USUAL_REQUEST } else { LARGEST_REQUEST };
            if is_full || (begins_change && due > began.elapsed() + TOGETHER) {
                sender.send()?;
                sender.progress.set_position(from + (position - from) * index / batch.events.len() as u64);
                std::thread::sleep(due.saturating_sub(began.elapsed()));
            }
            sender.write(&batch, event, event.time.get().filter(|_| keeps_times));
            previous = Some(*event);
        }
    }
    tell(&name, reader.notes());
    sender.send()?;
    sender.progress.finish_and_clear();
    let Sender { accepted, late, .. } = sender;
    let seconds = began.elapsed().as_secs_f64();
    say("", &format!("sent {accepted} triples in {seconds:.1} s; {late} late, {} skipped", reader.notes().skipped));
    Ok(())
}
