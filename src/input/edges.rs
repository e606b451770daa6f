//! Edge lists: CSV, TSV, or SNAP's columns between spaces, with or without a header.
//!
//! The first rows are held until it is known which of them are a title, a header or data. A row that
//! is taken for a title is reported, as every line that gives no triple is.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::ReadOptions;
use super::builder::Builder;
use super::columns::{Layout, Role};
use super::decode::not_utf8;
use super::lines::{LineFault, LineFormat};
use super::native::is_plain;
use crate::batch::Op;
use crate::fault::{Fault, brief};
use crate::time::TimeFormat;

const DEFAULT_BASE: &str = "http://example.org/";
/// The most lines that a title above the header may have.
const TITLE_LINES: usize = 5;
const NOT_IN_IRIS: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

pub(super) struct Edges {
    base: String,
    /// The delimiter, where a space is any run of blanks, and the columns; once they are known.
    shape: Option<(u8, Layout)>,
    /// The first lines with their numbers, while the shape is unknown.
    held: Vec<(u64, String)>,
    /// A row whose quoted field goes on in the next line, and the number of its first line.
    unfinished: Option<(u64, String)>,
    iri: String,
}

impl Edges {
    pub fn new(options: &ReadOptions) -> Result<Edges, Fault> {
        let base = options.base.as_deref().or(options.namespace.as_deref()).unwrap_or(DEFAULT_BASE).to_owned();
        oxiri::Iri::parse(base.as_str())
            .map_err(|cause| Fault::new(format!("the base `{}` is not an IRI: {cause}", brief(&base))))?;
        Ok(Edges { base, shape: None, held: Vec::new(), unfinished: None, iri: String::new() })
    }

    /// Looks at one more of the first lines.
    fn look(&mut self, text: &str, number: u64, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let (delimiter, fields) = split_first(text);
        if let Some(layout) = Layout::from_header(&fields, out.context.options.columns.as_ref()) {
            for (line, title) in self.held.drain(..).filter(|(_, title)| !title.starts_with("sep=")) {
                out.context
                    .notes
                    .warnings
                    .push(format!("line {line}, `{}`, is taken for a title above the header", brief(&title)));
            }
            self.shape = Some((delimiter, layout));
            return Ok(());
        }
        self.held.push((number, text.to_owned()));
        let is_data = fields.len() > 1 && fields.iter().all(|field| TimeFormat::resembles_time(field));
        if is_data || out.context.options.live || self.held.len() > TITLE_LINES { self.settle(out) } else { Ok(()) }
    }

    /// Takes the held lines for data, as no header has come.
    fn settle(&mut self, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        let held = std::mem::take(&mut self.held);
        let Some((first_line, first)) = held.first() else { return Ok(()) };
        let (delimiter, fields) = split_first(first);
        let unknown_headings = || {
            let has_time = |text: &str| split_first(text).1.iter().any(|field| TimeFormat::resembles_time(field));
            let is_header = !has_time(first) && held.get(1).is_some_and(|second| has_time(&second.1));
            let fault = Fault::new("this looks like a header, but it has no source and target that are known by name");
            is_header
                .then(|| fault.help("name them with --columns (?columns=), as in source=Payer,target=Payee,time=Date"))
        };
        let layout =
            unknown_headings().map_or_else(|| Layout::from_row(&fields, out.context.options.columns.as_ref()), Err);
        // With no layout no line can be read, so skipping is not an option.
        match layout {
            Ok(layout) => self.shape = Some((delimiter, layout)),
            Err(fault) => {
                return Err(out.context.failure.insert(fault.in_line(*first_line, first.as_bytes(), 0)).clone());
            }
        }
        for (number, text) in &held {
            if let Err((fault, at)) = self.row(text, out) {
                let fault = fault.in_line(*number, text.as_bytes(), at);
                if !out.context.reject(fault.clone()) {
                    return Err(fault);
                }
            }
        }
        Ok(())
    }

    fn row(&mut self, text: &str, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let ((delimiter, layout), options) =
            (self.shape.expect("rows are read once the shape is known"), out.context.options.clone());
        let fields = split(text, delimiter);
        let needed = [Role::Source, Role::Label, Role::Target, Role::Time]
            .iter()
            .filter_map(|&role| layout.position(role))
            .max();
        if Some(fields.len()) <= needed || fields.iter().skip(layout.width).any(|field| !field.is_empty()) {
            return Err((
                Fault::new(format!("this row has {} column(s), and the first has {}", fields.len(), layout.width)),
                0,
            ));
        }
        let field = |role: Role| layout.position(role).map(|at| &*fields[at]);
        let placed = |fault: Fault, value: &str| (fault, text.find(value).unwrap_or(0));
        let label = match (field(Role::Label), options.predicate.as_deref()) {
            (Some(label), None) | (None, Some(label)) => label,
            (None, None) => {
                return Err((
                    Fault::new("the edges have no label").help("give them one with --predicate (?predicate=)"),
                    0,
                ));
            }
            (Some(_), Some(_)) => {
                let fault = Fault::new("there is both a column of labels and --predicate (?predicate=)");
                return Err((fault.help("drop one, or say what the columns are with --columns (?columns=)"), 0));
            }
        };
        let time = field(Role::Time).map_or(Ok(options.start), |value| {
            out.context.time(value.as_bytes()).map_err(|fault| placed(fault, value))
        })?;
        let mut triple = [0; 3];
        for (term, value) in triple
            .iter_mut()
            .zip([field(Role::Source), Some(label), field(Role::Target)].map(Option::unwrap_or_default))
        {
            *term = self.term(value, out).map_err(|fault| placed(fault, value))?;
        }
        out.push(time, Op::Insert, triple);
        Ok(())
    }

    /// An IRI as it stands, or else a name under the base.
    fn term(&mut self, value: &str, out: &mut Builder<'_, '_>) -> Result<u32, Fault> {
        let bracketed = value.strip_prefix('<').and_then(|value| value.strip_suffix('>'));
        self.iri.clear();
        self.iri.push('<');
        match bracketed {
            _ if value.is_empty() => return Err(Fault::new("a source, label or target is empty")),
            Some(iri) => self.iri.push_str(iri),
            None if value.contains("://") || value.starts_with("urn:") || value.starts_with("mailto:") => {
                self.iri.push_str(value)
            }
            None => {
                self.iri.push_str(&self.base);
                // Letters beyond ASCII may stand in an IRI as they are.
                for character in value.chars() {
                    match character {
                        _ if character.is_alphanumeric() => self.iri.push(character),
                        _ => self.iri.extend(utf8_percent_encode(character.encode_utf8(&mut [0; 4]), NOT_IN_IRIS)),
                    }
                }
            }
        }
        self.iri.push('>');
        let is_valid = |text: &[u8]| is_plain(text) || oxiri::Iri::parse(&self.iri[1..self.iri.len() - 1]).is_ok();
        out.interner
            .intern_if(self.iri.as_bytes(), is_valid)
            .ok_or_else(|| Fault::new(format!("{} is not a valid IRI", brief(&self.iri))))
    }
}

impl LineFormat for Edges {
    fn line(&mut self, line: &[u8], mut number: u64, out: &mut Builder<'_, '_>) -> Result<(), LineFault> {
        let mut text = Cow::Borrowed(str::from_utf8(line).map_err(|error| (not_utf8(), error.valid_up_to()))?);
        if let Some((first, mut before)) = self.unfinished.take() {
            before.extend(["\n", &text]);
            (number, text) = (first, Cow::Owned(before));
        } else if text.trim_start().starts_with(['#', '%'])
            || text.chars().all(|c| c.is_whitespace() || ",;\"".contains(c))
        {
            return Ok(());
        }
        if ends_inside_quotes(&text) {
            if text.len() > 1 << 16 {
                return Err((unclosed_quote(number), 0));
            }
            self.unfinished = Some((number, text.into_owned()));
            return Ok(());
        }
        if self.shape.is_some() {
            self.row(&text, out)
        } else {
            self.look(&text, number, out).map_err(|fault| (fault, 0))
        }
    }

    fn finish(&mut self, out: &mut Builder<'_, '_>) -> Result<(), Fault> {
        self.settle(out)?;
        self.unfinished.take().map_or(Ok(()), |(line, _)| Err(unclosed_quote(line)))
    }
}

fn unclosed_quote(line: u64) -> Fault {
    Fault::new("a quote that opens in this row never closes").at(line, 1)
}

fn ends_inside_quotes(text: &str) -> bool {
    let opens_a_field =
        |at: usize| text[..at].trim_end_matches(' ').bytes().last().is_none_or(|before| b",;\t|".contains(&before));
    text.matches('"').count() % 2 == 1 && text.find('"').is_some_and(opens_a_field)
}

/// Splits a line whose delimiter is not yet known, by the one that gives the most fields.
fn split_first(text: &str) -> (u8, Vec<String>) {
    let best = b"|;,\t".iter().map(|&delimiter| (delimiter, split(text, delimiter))).max_by_key(|split| split.1.len());
    let (delimiter, mut fields) = best.filter(|best| best.1.len() > 1).unwrap_or_else(|| (b' ', split(text, b' ')));
    while fields.pop_if(|last| last.is_empty()).is_some() {}
    (delimiter, fields.into_iter().map(Cow::into_owned).collect())
}

fn split(text: &str, delimiter: u8) -> Vec<Cow<'_, str>> {
    if !text.contains('"') {
        return match delimiter {
            b' ' => text.split_whitespace().map(Cow::Borrowed).collect(),
            _ => text.split(char::from(delimiter)).map(|field| field.trim().into()).collect(),
        };
    }
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(delimiter)
        .buffer_capacity(text.len() + 1)
        .from_reader(text.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    record
        .iter()
        .filter(|field| delimiter != b' ' || !field.is_empty())
        .map(|field| field.trim().to_owned().into())
        .collect()
}
