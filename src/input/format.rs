//! The input formats: their names, extensions and media types, and how to tell them from their first bytes.

use std::path::Path;
use std::str::FromStr;

use oxrdfio::{JsonLdProfileSet, RdfFormat};

use super::ReadOptions;
use crate::limits::Size;

/// How much of an input is looked through to tell its format.
const SURVEYED: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    /// N-Triples with times, and RDF Patch.
    Native,
    /// CSV, TSV, or columns between spaces.
    Delimited,
    /// An array of objects, or objects one after another. It may turn out to be JSON-LD.
    Json,
    /// An object to a line. It too may turn out to be JSON-LD.
    JsonLines,
    Document(RdfFormat),
}

impl FromStr for Format {
    type Err = String;

    /// Reads a name or an extension.
    fn from_str(name: &str) -> Result<Format, String> {
        let document =
            |extension| Format::Document(RdfFormat::from_extension(extension).expect("oxrdfio knows this format"));
        Ok(match name.to_ascii_lowercase().replace(['-', '/'], "").as_str() {
            "native" | "nt" | "ntriples" | "patch" | "rdfp" | "rdfpatch" => Format::Native,
            "csv" | "tsv" | "tab" | "edges" | "edgelist" | "snap" => Format::Delimited,
            "json" => Format::Json,
            "jsonl" | "ndjson" | "jsonlines" => Format::JsonLines,
            "ttl" | "turtle" | "n3" => document("ttl"),
            "trig" => document("trig"),
            "nq" | "nquads" => document("nq"),
            "jsonld" => Format::JSON_LD,
            "rdf" | "rdfxml" | "xml" | "owl" => document("rdf"),
            _ => {
                return Err(format!(
                    "`{name}` is not an input format: use native, patch, turtle, trig, nquads, jsonld, rdfxml, csv, \
                     tsv, edges, json or jsonl"
                ));
            }
        })
    }
}

impl Format {
    pub(super) const JSON_LD: Format = Format::Document(RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() });

    /// Looks past a final `.gz`.
    pub fn from_path(path: &Path) -> Option<Format> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?.1.parse().ok()
    }

    /// The format of a media type without its parameters. It is `Some(None)` for what clients send when they are
    /// told nothing.
    pub fn from_media_type(media_type: &str) -> Option<Option<Format>> {
        let name = match media_type.trim().to_ascii_lowercase().as_str() {
            "" | "text/plain" | "application/x-www-form-urlencoded" => return Some(None),
            "application/octet-stream" | "application/gzip" | "application/x-gzip" => return Some(None),
            "application/n-triples" => "native",
            "application/rdf-patch" | "text/rdf-patch" => "patch",
            "text/csv" | "application/csv" | "text/tab-separated-values" => "csv",
            "application/json" => "json",
            "application/jsonl" | "application/x-ndjson" | "application/ndjson" | "application/x-jsonlines" => "jsonl",
            "text/turtle" | "application/x-turtle" | "text/n3" => "turtle",
            "application/trig" => "trig",
            "application/n-quads" | "text/x-nquads" => "nquads",
            "application/ld+json" => "jsonld",
            "application/rdf+xml" | "application/xml" | "text/xml" => "rdfxml",
            _ => return None,
        };
        Some(name.parse().ok())
    }

    /// The name that `--input-format` takes.
    pub fn name(self) -> &'static str {
        match self {
            Format::Native => "native",
            Format::Delimited => "csv",
            Format::Json => "json",
            Format::JsonLines => "jsonl",
            Format::Document(RdfFormat::TriG) => "trig",
            Format::Document(RdfFormat::NQuads) => "nquads",
            Format::Document(RdfFormat::JsonLd { .. }) => "jsonld",
            Format::Document(RdfFormat::RdfXml) => "rdfxml",
            Format::Document(_) => "turtle",
        }
    }

    pub fn is_table(self) -> bool {
        matches!(self, Format::Delimited | Format::Json | Format::JsonLines)
    }

    /// What the input has that can be skipped if it is bad.
    pub fn piece(self) -> &'static str {
        match self {
            Format::Json => "record",
            Format::Document(RdfFormat::Turtle | RdfFormat::TriG) => "statement",
            Format::Document(RdfFormat::JsonLd { .. }) => "document",
            _ => "line",
        }
    }

    /// Whether `start` is enough for [`Format::sniff`].
    pub(super) fn can_sniff(start: &[u8], has_paused: bool) -> bool {
        let rest = from_telling_line(start);
        let has_line = rest.len() >= 16 || rest.contains(&b'\n');
        start.len() >= SURVEYED || (has_line && rest.trim_ascii_end() != b"[") || (has_paused && rest.starts_with(b"{"))
    }

    /// Tells the format by the first line that is not a plain comment.
    pub(super) fn sniff(start: &[u8], options: &ReadOptions) -> Format {
        let line = from_telling_line(start);
        let starts_with = |starts: &[&str]| starts.iter().any(|start| line.starts_with(start.as_bytes()));
        let in_array = line.strip_prefix(b"[").map(<[u8]>::trim_ascii_start);
        let native = [
            "#@time", "<", "_:", "A <", "A _:", "D <", "D _:", "TX ", "TX.", "TB .", "TB.", "H id", "H ID", "H prev",
            "PA ",
        ];
        if line.starts_with(b"{") || matches!(in_array, Some([b'{' | b']', ..])) {
            Format::Json
        } else if options.columns.is_some() || options.predicate.is_some() {
            Format::Delimited
        } else if starts_with(&["@prefix ", "@base ", "PREFIX ", "BASE <"]) {
            Format::Document(RdfFormat::TriG)
        } else if starts_with(&["<?xml ", "<rdf:RDF"]) {
            Format::Document(RdfFormat::RdfXml)
        } else if line.is_empty() || starts_with(&native) || (options.expects_triples && options.reads_edges()) {
            Format::Native
        } else {
            Format::Delimited
        }
    }

    /// Whether JSON that begins with `start` has an object to a line. Its name is only a hint of that.
    pub(super) fn json_layout(self, start: &[u8]) -> Format {
        let mut lines = start.trim_ascii_start().split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
        match (lines.next().unwrap_or_default(), lines.next().unwrap_or_default()) {
            ([b'[', ..] | [b'{'], _) => Format::Json,
            ([b'{', .., b'}'], [b'{', ..]) => Format::JsonLines,
            _ => self,
        }
    }
}

/// The text from the first line that is neither empty nor a plain comment.
fn from_telling_line(start: &[u8]) -> &[u8] {
    let mut rest = start.trim_ascii_start();
    while rest.starts_with(b"#") && !rest.starts_with(b"#@time") {
        rest = rest[memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())..].trim_ascii_start();
    }
    rest
}

/// Looks through the keys at the start of some JSON for one that makes it JSON-LD.
#[derive(Default)]
pub(super) struct JsonSurvey {
    pub is_linked_data: bool,
    scanned: usize,
    /// How many objects are open, and whether an outermost one has been closed.
    depth: usize,
    has_object: bool,
    /// Where the open string starts, and where the last closed one lies.
    open_string: Option<usize>,
    last_string: std::ops::Range<usize>,
}

impl JsonSurvey {
    /// Looks at what is new in `start`. Returns whether it has seen enough.
    pub fn look(&mut self, start: &[u8], has_paused: bool, longest_record: Size) -> bool {
        while let Some(&byte) = start.get(self.scanned) {
            self.scanned += 1;
            match (self.open_string, byte) {
                (None, b'"') => self.open_string = Some(self.scanned),
                (None, b':') => self.is_linked_data |= is_linked_data_key(&start[self.last_string.clone()]),
                (None, b'{') => self.depth += 1,
                (None, b'}') => {
                    self.depth = self.depth.saturating_sub(1);
                    self.has_object |= self.depth == 0;
                }
                (Some(_), b'\\') => self.scanned += 1,
                (Some(first), b'"') => {
                    self.last_string = first..self.scanned - 1;
                    self.open_string = None;
                }
                _ => {}
            }
            if byte == b':' && self.open_string.is_none() {
                self.last_string = 0..0;
            }
        }
        let has_sample = self.has_object && (has_paused || start.len() >= SURVEYED);
        self.is_linked_data || has_sample || start.len() > longest_record.0.max(SURVEYED)
    }
}

/// Whether a key is one of JSON-LD's keywords or an absolute IRI. A log's `@timestamp` is neither.
fn is_linked_data_key(key: &[u8]) -> bool {
    const KEYWORDS: [&[u8]; 7] = [b"@context", b"@id", b"@graph", b"@type", b"@value", b"@reverse", b"@included"];
    let is_iri = || oxiri::Iri::parse(String::from_utf8_lossy(key).replace("\\/", "/")).is_ok();
    KEYWORDS.contains(&key) || (key.contains(&b':') && is_iri())
}
