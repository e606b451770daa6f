//! The input formats, and their names, extensions and media types.

use std::path::Path;
use std::str::FromStr;

use oxrdfio::RdfFormat;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    /// N-Triples with times, and RDF Patch.
    Native,
    /// CSV, TSV, or columns between spaces.
    Edges,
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
            "csv" | "tsv" | "tab" | "edges" | "edgelist" | "snap" => Format::Edges,
            "ttl" | "turtle" => document("ttl"),
            "trig" => document("trig"),
            "nq" | "nquads" => document("nq"),
            "jsonld" | "json" => document("jsonld"),
            "rdf" | "rdfxml" | "xml" | "owl" => document("rdf"),
            _ => {
                return Err(format!(
                    "`{name}` is not an input format: use native, patch, turtle, trig, nquads, jsonld, rdfxml, csv, tsv or edges"
                ));
            }
        })
    }
}

impl Format {
    /// Looks past a final `.gz`.
    pub fn from_path(path: &Path) -> Option<Format> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?.1.parse().ok()
    }

    /// `media_type` has no parameters. What clients send when they are told nothing is the native format.
    pub fn from_media_type(media_type: &str) -> Option<Format> {
        let name = match media_type.trim().to_ascii_lowercase().as_str() {
            "" | "application/n-triples" | "text/plain" | "application/x-www-form-urlencoded" => "native",
            "application/octet-stream" | "application/gzip" | "application/x-gzip" => "native",
            "application/rdf-patch" | "text/rdf-patch" => "patch",
            "text/csv" | "text/tab-separated-values" => "csv",
            "text/turtle" | "application/x-turtle" => "turtle",
            "application/trig" => "trig",
            "application/n-quads" | "text/x-nquads" => "nquads",
            "application/ld+json" | "application/json" => "jsonld",
            "application/rdf+xml" | "application/xml" | "text/xml" => "rdfxml",
            _ => return None,
        };
        name.parse().ok()
    }

    /// Whether nothing of a document is known until all of it has been read.
    pub fn is_read_whole(self) -> bool {
        matches!(self, Format::Document(RdfFormat::RdfXml | RdfFormat::JsonLd { .. }))
    }

    /// Tells the native format from an edge list by the first line that is not a plain comment.
    pub(super) fn sniff(start: &[u8]) -> Format {
        let lines = start.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
        let is_telling = |line: &&[u8]| !line.is_empty() && (!line.starts_with(b"#") || line.starts_with(b"#@time"));
        let starts = ["#@time", "<", "_:", "A <", "A _:", "D <", "D _:", "TX ", "TX.", "H id", "PA \""];
        match lines.into_iter().find(is_telling) {
            Some(line) if !starts.iter().any(|start| line.starts_with(start.as_bytes())) => Format::Edges,
            _ => Format::Native,
        }
    }
}
