//! Checks on whole documents, for what could exhaust their parsers' memory or stack.
//!
//! Neither parser is given a way to fetch, so remote contexts and external entities fail by themselves.

use hashbrown::HashMap;

use crate::fault::Fault;

const JSON_NESTING: usize = 64;
/// Entities may add this many times a document's own size, plus a mebibyte.
const ENTITY_GROWTH: usize = 8;

pub(super) fn json_nesting(text: &str) -> Result<(), Fault> {
    let (mut depth, mut in_string, mut bytes) = (0usize, false, text.bytes().enumerate());
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => drop(bytes.next()),
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > JSON_NESTING {
            return Err(Fault::new(format!(
                "the JSON is nested {depth} deep or more, over the limit of {JSON_NESTING}"
            ))
            .in_text(text, at));
        }
    }
    Ok(())
}

/// Adds up what every entity reference would expand to, without expanding any.
pub(super) fn xml_entities(text: &str) -> Result<(), Fault> {
    let (mut sizes, limit) = (HashMap::<&str, usize>::new(), text.len().saturating_mul(ENTITY_GROWTH) + (1 << 20));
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
