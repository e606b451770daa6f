//! The sets of characters that escapes such as `\w` and `\p{IsThai}` stand for.

use std::sync::LazyLock;

use hashbrown::HashMap;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};

use super::Refusal;

/// The characters that may start an XML name, and those that may follow.
const NAME_START: &str = ":A-Z_a-z\u{C0}-\u{D6}\u{D8}-\u{F6}\u{F8}-\u{2FF}\u{370}-\u{37D}\u{37F}-\u{1FFF}\
    \u{200C}-\u{200D}\u{2070}-\u{218F}\u{2C00}-\u{2FEF}\u{3001}-\u{D7FF}\u{F900}-\u{FDCF}\u{FDF0}-\u{FFFD}\
    \u{10000}-\u{EFFFF}";
const NAME_REST: &str = "\\-.0-9\u{B7}\u{300}-\u{36F}\u{203F}-\u{2040}";

/// Unicode's blocks, by their names in lower case and with nothing between the words.
static BLOCKS: LazyLock<HashMap<String, ClassUnicodeRange>> = LazyLock::new(|| {
    let mut blocks = HashMap::new();
    // Each block starts at a multiple of 16.
    for character in (0..=u32::from(char::MAX)).step_by(16).filter_map(char::from_u32) {
        if let Some(block) = unicode_blocks::find_unicode_block(character)
            && block.start() == u32::from(character)
            && let Some(end) = char::from_u32(block.end())
        {
            blocks.insert(block_key(block.name()), ClassUnicodeRange::new(character, end));
        }
    }
    blocks
});

fn block_key(name: &str) -> String {
    name.to_ascii_lowercase().replace([' ', '-', '_'], "")
}

fn block(name: &str) -> Option<ClassUnicode> {
    let key = block_key(name);
    // XML Schema 1.0 has these under the names that Unicode gave them then.
    let key = match key.as_str() {
        "greek" => "greekandcoptic",
        "combiningmarksforsymbols" => "combiningdiacriticalmarksforsymbols",
        "privateuse" => "privateusearea",
        other => other,
    };
    BLOCKS.get(key).map(|&range| ClassUnicode::new([range]))
}

/// The set that a class or an escape in Rust's syntax stands for.
fn read(text: &str) -> Result<ClassUnicode, Refusal> {
    match regex_syntax::parse(text).map_err(|error| Refusal::from_syntax(&error))?.into_kind() {
        HirKind::Class(Class::Unicode(class)) => Ok(class),
        HirKind::Class(Class::Bytes(_)) => Ok(ClassUnicode::empty()),
        HirKind::Literal(literal) => {
            let text = String::from_utf8_lossy(&literal.0);
            Ok(ClassUnicode::new(text.chars().map(|character| ClassUnicodeRange::new(character, character))))
        }
        _ => Err(Refusal::Invalid(format!("`{text}` can't stand in a class"))),
    }
}

/// The set of an escape that is one of a pair, such as `\w` and `\W`. `None` for any other escape.
pub(super) fn of_set_escape(escape: &str) -> Option<Result<ClassUnicode, Refusal>> {
    let letter = escape.chars().nth(1)?;
    let set = match letter.to_ascii_lowercase() {
        'd' => read(r"\p{Nd}"),
        's' => read(r"[ \t\n\r]"),
        // XPath's, which has symbols such as `$`, together with Rust's, which has `_`.
        'w' => read(r"[[^\p{P}\p{Z}\p{C}]\w]"),
        'i' => read(&format!("[{NAME_START}]")),
        'c' => read(&format!("[{NAME_START}{NAME_REST}]")),
        'p' => {
            let name = &escape[2..];
            let known = name.strip_prefix("{Is").and_then(|name| block(name.strip_suffix('}')?));
            known.map_or_else(|| read(&format!("\\p{name}")), Ok)
        }
        _ => return None,
    };
    Some(set.map(|mut set| {
        if letter.is_ascii_uppercase() {
            set.negate();
        }
        set
    }))
}

/// The character of an escape such as `\n`, `\-` or `\x41`.
pub(super) fn of_character_escape(escape: &str) -> Result<char, Refusal> {
    let set = read(escape)?;
    set.ranges().first().map(ClassUnicodeRange::start).ok_or_else(|| Refusal::Invalid(format!("`{escape}` is empty")))
}
