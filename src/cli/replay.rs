//! `pathstream replay`: sends a file to a server's stream, paced by the file's own times.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::args::{InputArgs, for_file, tell};
use super::feed::progress_bar;
use super::serve::read_token;
use super::{Failure, say};
use crate::batch::Op;
use crate::input::{Origin, Reader};
use crate::term::Dictionary;
use crate::time::{Time, TimeUnit};

const MOST_PER_REQUEST: usize = 1 << 20;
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
    /// What bare numbers of time count: s, ms, us or ns [default: ms]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    #[command(flatten)]
    reading: InputArgs,
}

fn speed(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|speed| *speed >= 1e-6).ok_or_else(|| "the speed is a number above zero".into())
}

struct Sender<'a> {
    agent: ureq::Agent,
    url: &'a str,
    token: Option<String>,
    body: Vec<u8>,
    accepted: u64,
    late: u64,
    progress: ProgressBar,
}

impl Sender<'_> {
    fn send(&mut self) -> Result<(), Failure> {
        let mut request = self.agent.post(self.url).content_type("application/n-triples");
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
        (self.accepted, self.late) = (self.accepted + accepted, self.late + reply["late"].as_u64().unwrap_or(0));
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
    let (name, file) =
        (args.file.display().to_string(), File::open(&args.file).map_err(|error| Failure::file(&args.file, error))?);
    let size = file.metadata().map_or(0, |file| file.len());
    let (read, progress) = (ProgressBar::hidden(), progress_bar(size));
    let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0).build().into();
    let token = args.token_file.as_deref().map(read_token).transpose()?;
    let mut sender = Sender { agent, url: &args.url, token, body: Vec::new(), accepted: 0, late: 0, progress };

    let (options, dictionary) = (for_file(&args.reading.options(args.time_unit), &args.file), Dictionary::default());
    let in_file = |fault| Failure::In(name.clone(), fault);
    let origin = Origin { stream: Some(0), document: Time::now().0 as u64 };
    let mut reader = Reader::new(read.wrap_read(file), &options, origin, &dictionary).map_err(in_file)?;
    let (began, mut first, mut untimed, mut position) = (Instant::now(), None, 0, 0);
    while let Some(batch) = reader.next().or_else(|fault| sender.send().and(Err(in_file(fault))))? {
        tell(&name, reader.notes());
        let (from, to) = (std::mem::replace(&mut position, read.position()), position);
        for (index, event) in (1..).zip(&batch.events) {
            // Triples with no time go at one to the millisecond.
            let offset = event.time.get().map_or(untimed, |time| time - *first.get_or_insert(time));
            untimed += i64::from(event.time == Time::NONE);
            let due = Duration::from_secs_f64(offset.max(0) as f64 / 1000.0 / args.speed);
            if due > began.elapsed() + TOGETHER || sender.body.len() > MOST_PER_REQUEST {
                sender.send()?;
                sender.progress.set_position(from + (to - from) * index / batch.events.len() as u64);
                std::thread::sleep(due.saturating_sub(began.elapsed()));
            }
            if event.op != Op::Tick {
                let [subject, predicate, object] = batch.triple(event);
                let _ = write!(
                    sender.body,
                    "{}{subject} {predicate} {object} . ",
                    if event.op == Op::Delete { "D " } else { "" }
                );
            }
            let _ = match event.time.get().filter(|_| !args.now) {
                Some(time) => writeln!(sender.body, "#@time {time}"),
                None => writeln!(sender.body),
            };
        }
    }
    tell(&name, reader.notes());
    sender.send()?;
    sender.progress.finish_and_clear();
    let skipped = reader.notes().skipped;
    say(
        "",
        &format!(
            "sent {} triples in {:.1} s; {} late, {skipped} skipped",
            sender.accepted,
            began.elapsed().as_secs_f64(),
            sender.late
        ),
    );
    Ok(())
}
