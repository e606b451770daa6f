//! Checks on whole documents, for what could exhaust their parsers' memory or stack.
//!
//! Neither parser is given a way to fetch, so remote contexts and external entities fail by themselves.

use hashbrown::HashMap;

use crate::fault::Fault;

pub(in crate::input) const JSON_NESTING: usize = 64;
const USUAL_IRI: usize = 1024;
/// Entities may add this many times a document's own size, plus a mebibyte.
const ENTITY_GROWTH: usize = 8;

/// An estimate of how much more than its own text the parser holds for a document, before it gives any triple.
/// Any value may get a copy of the longest IRI. Refuses a document that is nested too deep, with the place.
pub(super) fn json_ld_growth(text: &str, base: usize) -> Result<usize, (Fault, Option<usize>)> {
    let mut depth = 0usize;
    let mut values = 0usize;
    let mut longest = 0;
    // Inside a context: the depth of its key, and the term that is being defined.
    let mut context_depth = None;
    let mut term = "";
    let mut definitions: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut at = 0;
    while let Some(&byte) = text.as_bytes().get(at) {
        at += 1;
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            b'"' => {
                let string = json_string(&text[at..]);
                at += string.len() + 1;
                let is_key = text.get(at..).is_some_and(|rest| rest.trim_start().starts_with(':'));
                if !is_key && context_depth.is_some() {
                    definitions.entry(term).or_default().push(string);
                } else if is_key && string == "@context" {
                    context_depth.get_or_insert(depth);
                } else if is_key && (!string.starts_with('@') || string == "@vocab" || string == "@base") {
                    term = string;
                }
                if !string.contains(' ') && !string.starts_with("data:") {
                    longest = longest.max(string.len());
                }
            }
            _ => {}
        }
        if context_depth.is_some_and(|outer| depth < outer || (depth == outer && byte == b',')) {
            context_depth = None;
        }
        if depth > JSON_NESTING {
            return Err((too_deep(), Some(at - 1)));
        }
    }
    let prefixed = longest_definition(&definitions).ok_or_else(|| {
        (Fault::new(format!("the context has prefixes that rest on each other more than {JSON_NESTING} deep")), None)
    })?;
    // IRIs of a usual length make a document grow in proportion, which is counted as its triples come.
    Ok(values.saturating_mul((longest + prefixed + base).saturating_sub(USUAL_IRI)))
}

pub(in crate::input) fn too_deep() -> Fault {
    Fault::new(format!("the JSON is nested {} deep or more, over the limit of {JSON_NESTING}", JSON_NESTING + 1))
}

/// The text of the string that `rest` is the inside of, up to its closing quote.
fn json_string(rest: &str) -> &str {
    let mut is_escaped = false;
    let end = rest.bytes().position(|byte| {
        let closes = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        closes
    });
    &rest[..end.unwrap_or(rest.len())]
}

/// The longest that a term's IRI gets, where each definition may start with another term as its prefix. `None`
/// if they never stop growing.
fn longest_definition(definitions: &HashMap<&str, Vec<&str>>) -> Option<usize> {
    let mut sizes: HashMap<&str, usize> = HashMap::new();
    for _ in 0..JSON_NESTING {
        let mut has_grown = false;
        for (&term, texts) in definitions {
            for text in texts {
                let prefix = text.split_once(':').filter(|(prefix, rest)| *prefix != term && !rest.starts_with("//"));
                let size = text.len() + prefix.and_then(|(prefix, _)| sizes.get(prefix)).unwrap_or(&0);
                let known = sizes.entry(term).or_default();
                has_grown |= size > *known;
                *known = size.max(*known);
            }
        }
        if !has_grown {
            return Some(sizes.into_values().max().unwrap_or(0));
        }
    }
    None
}

/// Adds up what every entity reference would expand to, without expanding any.
pub(super) fn xml_entities(text: &str) -> Result<(), Fault> {
    let mut sizes = HashMap::<&str, usize>::new();
    let limit = text.len().saturating_mul(ENTITY_GROWTH) + (1 << 20);
    let expansion = |part: &str, sizes: &HashMap<&str, usize>| {
        let names = part.split('&').skip(1).filter_map(|after| after.split(';').next());
        names.filter_map(|name| sizes.get(name)).fold(0usize, |total, size| total.saturating_add(*size))
    };
    for declaration in text.split("<!ENTITY").skip(1) {
        let declaration = declaration.trim_start().strip_prefix('%').unwrap_or(declaration).trim_start();
        let (name, rest) = declaration.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or_default();
        let value = rest.split('"').nth(1).unwrap_or_default();
        let size = expansion(value, &sizes).saturating_add(value.len());
        sizes.entry(name).and_modify(|known| *known = size.max(*known)).or_insert(size);
    }
    match expansion(text, &sizes) {
        total if total > limit => {
            Err(Fault::new(format!("the XML entities expand to {total} bytes, over the limit of {limit}")))
        }
        _ => Ok(()),
    }
}
