//! Writes `run`'s events to standard output: in large pieces while they pour, and at once when they pause.

use std::io::{self, Write};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;

use super::{Failure, wants_colour};
use crate::coordinator::Error;
use crate::plan::Plan;
use crate::report::{Event, JsonWriter, Rows, Sink, Stop, write_pretty, write_tsv, write_tsv_header};
use crate::syntax::Report;
use crate::time::Time;
use crate::window::Cause;

/// Small enough to stay in the processor's cache, and as large as a pipe's buffer.
const BUFFER: usize = 64 << 10;
const ROWS_AT_ONCE: usize = 512;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum OutputFormat {
    /// Prefixed names and readable times
    Pretty,
    /// A change to a line; with --final, SPARQL's TSV results
    Tsv,
    /// An event to a line, as the server sends them
    Jsonl,
    /// Only the numbers of rows added and removed
    Count,
    /// With --final: SPARQL's CSV results
    Csv,
    /// With --final: SPARQL's JSON results
    Json,
    /// With --final: SPARQL's XML results
    Xml,
    /// With --final: the triples of a CONSTRUCT
    #[value(alias = "nt", alias = "n-triples")]
    Ntriples,
}

pub(super) struct Printer {
    plan: Arc<Plan>,
    /// `None` prints nothing, and only watches for the query to stop.
    format: Option<OutputFormat>,
    json: JsonWriter,
    colour: bool,
    buffer: Vec<u8>,
    /// Rows added and removed: so far, and as of the last flush.
    counts: [usize; 2],
    shared_counts: Arc<Mutex<[usize; 2]>>,
    failures: mpsc::Sender<Result<(), Failure>>,
}

impl Printer {
    pub fn new(plan: Arc<Plan>, format: Option<OutputFormat>, failures: mpsc::Sender<Result<(), Failure>>) -> Printer {
        let mut buffer = Vec::new();
        if format == Some(OutputFormat::Tsv) {
            write_tsv_header(&mut buffer, &plan);
        }
        let (json, colour) = (JsonWriter::new(&plan), wants_colour(&io::stdout()));
        Printer { plan, format, json, colour, buffer, counts: [0; 2], shared_counts: Arc::default(), failures }
    }

    pub fn counts(&self) -> Arc<Mutex<[usize; 2]>> {
        self.shared_counts.clone()
    }

    fn rows(&mut self, time: Time, added: bool, note: &str, rows: Rows<'_>) -> Result<(), Stop> {
        self.counts[usize::from(!added)] += rows.len();
        if matches!(self.format, Some(OutputFormat::Tsv | OutputFormat::Pretty)) {
            for part in rows.parts(ROWS_AT_ONCE) {
                match (self.format, added) {
                    (Some(OutputFormat::Tsv), _) => write_tsv(&mut self.buffer, &self.plan, time, added, part),
                    (_, true) if self.plan.header.report == Report::RStream => {
                        write_pretty(&mut self.buffer, &self.plan, time, '=', note, part, self.colour)
                    }
                    _ => write_pretty(
                        &mut self.buffer,
                        &self.plan,
                        time,
                        if added { '+' } else { '-' },
                        note,
                        part,
                        self.colour,
                    ),
                }
                self.flush_beyond(BUFFER)?;
            }
        }
        Ok(())
    }

    fn flush_beyond(&mut self, size: usize) -> Result<(), Stop> {
        if self.buffer.len() <= size {
            return Ok(());
        }
        let mut out = io::stdout().lock();
        let written = out.write_all(&self.buffer).and_then(|()| out.flush());
        self.buffer.clear();
        written.map_err(|error| {
            let _ = self.failures.send(Err(Failure::output(error)));
            Stop("its output is closed".into())
        })
    }
}

impl Sink for Printer {
    fn event(&mut self, event: Event<'_>) -> Result<(), Stop> {
        if self.format == Some(OutputFormat::Jsonl) {
            let _ = write!(self.buffer, r#"{{"event":"{}","#, event.name());
            self.json.fields(&mut self.buffer, event);
            self.buffer.extend_from_slice(b"}\n");
        }
        match event {
            Event::Changes { time, cause, added, removed } => {
                self.rows(time, false, if cause == Cause::Expiry { "expired" } else { "" }, removed)?;
                self.rows(time, true, "", added)?;
            }
            Event::Report { time, rows, lost } => self.rows(time, !lost, "", rows)?,
            Event::Close { .. } => {}
            Event::Stopped { reason } => {
                self.flush_beyond(0)?;
                let _ = self.failures.send(Err(Error::Stopped(reason.to_owned()).into()));
            }
        }
        self.flush_beyond(BUFFER)
    }

    fn settled(&mut self, _position: u64, _clock: Time) -> Result<(), Stop> {
        *self.shared_counts.lock() = self.counts;
        self.flush_beyond(0)
    }
}
