//! Bytes to UTF-8: gzip, byte-order marks, UTF-16 and declared encodings, and the limit on size.
//!
//! What the bytes mark is honoured. What they don't, such as a legacy code page, is never guessed.

use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use oxrdfio::RdfFormat;

use super::builder::Context;
use super::format::JsonSurvey;
use super::pause::{PauseOnce, is_pause};
use super::{Format, Origin, ReadOptions};
use crate::fault::Fault;
use crate::limits::Size;

pub(super) type Text<'a> = Box<dyn Read + 'a>;

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| format!("`{label}` is not an encoding: use a label such as utf-8, utf-16le or windows-1252"))
}

pub(super) fn not_utf8() -> Fault {
    Fault::new("this is not UTF-8, and its encoding can't be told from its bytes")
        .help("save it as UTF-8, or name the encoding, as in --encoding windows-1252 (?encoding=)")
}

fn read_failure(error: io::Error) -> Fault {
    error.downcast::<Fault>().unwrap_or_else(|error| Fault::new(format!("the input could not be read: {error}")))
}

/// Reads once. Returns the number of bytes, which is zero at the end, or `None` for a pause.
pub(super) fn read_some(
    text: &mut Text<'_>,
    buffer: &mut [u8],
    context: &mut Context<'_>,
) -> Result<Option<usize>, Fault> {
    let size = buffer.len().min(context.read_size);
    loop {
        match text.read(&mut buffer[..size]) {
            Ok(count) => {
                context.last_read = count;
                context.read_bytes = context.read_bytes.saturating_add(count);
                return Ok(Some(count));
            }
            Err(error) if is_pause(&error) => {
                context.has_paused = context.options.live;
                return Ok(None);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(read_failure(error)),
        }
    }
}

/// The first bytes of `source`, and a reader of all of it. After each read, `is_enough` gets the bytes so far, and
/// whether that read was a pause.
fn peek<'a>(
    mut source: impl Read + 'a,
    mut is_enough: impl FnMut(&[u8], bool) -> bool,
) -> Result<(Vec<u8>, Text<'a>), Fault> {
    let mut start = Vec::new();
    let mut buffer = [0; 4096];
    let mut has_paused = false;
    while !is_enough(&start, has_paused) {
        has_paused = false;
        match source.read(&mut buffer) {
            Ok(0) => return Ok((start.clone(), Box::new(Cursor::new(start)))),
            Ok(count) => start.extend_from_slice(&buffer[..count]),
            Err(error) if is_pause(&error) => has_paused = true,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(read_failure(error)),
        }
    }
    Ok((start.clone(), Box::new(Cursor::new(start).chain(PauseOnce(has_paused)).chain(source))))
}

/// The encoding that the first bytes mark, and the length of the mark.
fn marked_encoding(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    // Every format starts with ASCII, so zero bytes give UTF-16 away even with no mark.
    Encoding::for_bom(start).or(match start {
        [1..=0x7F, 0, 1..=0xFF, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=0x7F, 0, 1..=0xFF, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

fn declared_in_xml(start: &[u8]) -> Option<&'static Encoding> {
    let text = String::from_utf8_lossy(start);
    let (_, after) = text.strip_prefix("<?xml")?.split_once("?>")?.0.split_once("encoding")?;
    Encoding::for_label(after.split(['"', '\'']).nth(1)?.as_bytes()).map(Encoding::output_encoding)
}

/// The input as UTF-8, and its format. [`Format::Json`] and [`Format::JsonLines`] then mean a table.
pub(super) fn open<'a>(
    source: impl Read + 'a,
    options: &ReadOptions,
    origin: Origin,
) -> Result<(Text<'a>, Format), Fault> {
    let mut text = to_utf8(source, options)?;
    let mut format = match options.format {
        Some(Format::Document(RdfFormat::JsonLd { .. })) if !options.reads_edges() && origin.stream.is_some() => {
            Format::Json
        }
        // Ontologies are saved as `.owl` or `.rdf` whichever syntax they have.
        Some(xml @ Format::Document(RdfFormat::RdfXml)) => {
            let start;
            (start, text) = peek(text, Format::can_sniff)?;
            let sniffed = Format::sniff(&start, &ReadOptions::default());
            if sniffed == Format::Document(RdfFormat::TriG) { sniffed } else { xml }
        }
        Some(format) => format,
        None => {
            let start;
            (start, text) = peek(text, Format::can_sniff)?;
            Format::sniff(&start, options)
        }
    };
    if matches!(format, Format::Json | Format::JsonLines) && options.rows.is_some() && origin.stream.is_some() {
        return Ok((text, Format::Json));
    }
    if matches!(format, Format::Json | Format::JsonLines) {
        let mut survey = JsonSurvey::default();
        let start;
        (start, text) = peek(text, |start, has_paused| {
            // Without room to look further, the reader is about to be refused for the same reason.
            let has_room = options.charge.as_ref().is_none_or(|charge| charge.try_set(2 * start.len()).is_ok());
            survey.look(start, has_paused, options.max_line) || !has_room
        })?;
        // The flags of `run` are for its streams first of all, so its static data is told by its keys alone.
        let may_be_linked = !options.has_table_flag() || origin.stream.is_none();
        format = if survey.is_linked_data && may_be_linked { Format::JSON_LD } else { format.json_layout(&start) };
    }
    Ok((text, format))
}

fn to_utf8<'a>(source: impl Read + 'a, options: &ReadOptions) -> Result<Text<'a>, Fault> {
    let has_mark = |start: &[u8], _| start.len() >= 4;
    let (mut start, mut bytes) = peek(source, has_mark)?;
    if start.starts_with(&[0x1F, 0x8B]) {
        (start, bytes) = peek(flate2::read::MultiGzDecoder::new(bytes), has_mark)?;
    }
    let refused = [
        (&b"PK\x03\x04"[..], "a ZIP archive or a spreadsheet"),
        (b"\xD0\xCF\x11\xE0", "a spreadsheet"),
        (b"\x28\xB5\x2F\xFD", "compressed with zstd"),
        (b"\xFD7zX", "compressed with xz"),
        (b"PAR1\x15", "Parquet"),
        (b"\xFF\xFE\0\0", "UTF-32"),
        (b"\0\0\xFE\xFF", "UTF-32"),
    ];
    if let Some((_, kind)) = refused.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(Fault::new(format!("the input is {kind}, which is not read")).help("save it as text in UTF-8"));
    }
    let is_xml = options.format == Some(Format::Document(RdfFormat::RdfXml));
    if !options.live {
        bytes = Box::new(Limited { inner: bytes, read: 0, limit: options.max_bytes });
    }

    let declared = || options.encoding.or_else(|| declared_in_xml(&start).filter(|_| is_xml));
    let (encoding, mark) = marked_encoding(&start).unwrap_or_else(|| (declared().unwrap_or(UTF_8), 0));
    bytes.read_exact(&mut [0; 3][..mark]).map_err(read_failure)?;
    if encoding == UTF_8 {
        return Ok(bytes);
    }
    // The decoder looks for a mark of its own, and would lose what it had read if a pause came meanwhile.
    let (_, bytes) = peek(bytes, has_mark)?;
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)))
}

/// A whole text, such as a query.
pub(crate) fn decode_text(bytes: &[u8], declared: Option<&'static Encoding>) -> Result<String, Fault> {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((declared.unwrap_or(UTF_8), 0));
    let bytes = &bytes[mark..];
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(text.into_owned()),
        None if encoding == UTF_8 => {
            Err(not_utf8().in_text(&String::from_utf8_lossy(bytes), Encoding::utf8_valid_up_to(bytes)))
        }
        None => Err(Fault::new(format!("this is not valid {}", encoding.name()))),
    }
}

struct Limited<R> {
    inner: R,
    read: usize,
    limit: Size,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.read = self.read.saturating_add(count);
        if self.read > self.limit.0 {
            let size = format!("{} bytes or more", self.read);
            return Err(io::Error::other(
                Fault::over_limit("the body", size, self.limit, "--max-body-size, or use ?live=true").too_large(),
            ));
        }
        Ok(count)
    }
}
