//! Sends each of SPARQL's functions to where it is evaluated, and evaluates those on terms themselves.

use std::hash::Hasher;

use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{LiteralRef, NamedNodeRef};
use siphasher::sip128::{Hasher128, SipHasher13};

use super::decimal::{Decimal, Unreadable};
use super::number::{Number, round_double};
use super::temporal::Temporal;
use super::text::{self, simple_text, string};
use super::typed::Typed;
use super::{Environment, Function, casts};
use crate::term::{Parts, Term, Value, is_language_tag, unescape};

use Function as F;

/// Whether [`test`] evaluates the function.
pub(super) fn is_test(function: &Function) -> bool {
    matches!(
        function,
        F::IsIri | F::IsBlank | F::IsLiteral | F::IsNumeric | F::Contains | F::StrStarts | F::StrEnds | F::LangMatches
    )
}

pub(super) fn test(function: &Function, arguments: &[Value]) -> Option<bool> {
    let first_byte = if let Value::Term(term) = &arguments[0] { term.as_bytes()[0] } else { b'"' };
    Some(match function {
        F::IsIri => first_byte == b'<',
        F::IsBlank => first_byte == b'_',
        F::IsLiteral => first_byte == b'"',
        F::IsNumeric => matches!(Typed::of(&arguments[0])?, Typed::Number(_) | Typed::Unreadable(Unreadable::TooLong)),
        _ => return text::test(function, arguments),
    })
}

/// `ABS`, `CEIL`, `FLOOR` or `ROUND`.
pub(super) fn on_number(function: &Function, number: &Number) -> Option<Number> {
    match function {
        F::Abs => number.map(Decimal::abs, f64::abs),
        F::Ceil => number.map(Decimal::ceil, f64::ceil),
        F::Floor => number.map(Decimal::floor, f64::floor),
        _ => number.map(Decimal::round, round_double),
    }
}

pub(super) fn temporal(value: &Value) -> Option<Temporal> {
    if let Typed::Temporal(temporal) = Typed::of(value)? { Some(temporal) } else { None }
}

pub(super) fn call(function: &Function, arguments: &[Value], environment: &Environment) -> Option<Value> {
    match function {
        F::Str | F::Lang | F::Datatype => part_of_term(function, &arguments[0]),
        F::Iri => iri(&arguments[0], environment),
        F::StrLang => {
            let tag = simple_text(&arguments[1])?.to_ascii_lowercase();
            is_language_tag(tag.as_bytes()).then_some(string(&simple_text(&arguments[0])?, Some(&tag)))
        }
        F::StrDt => match Typed::of(&arguments[1])? {
            Typed::Iri(datatype) if datatype != rdf::LANG_STRING.as_str() => {
                let datatype = NamedNodeRef::new_unchecked(datatype);
                Some(Value::from_rdf(LiteralRef::new_typed_literal(&simple_text(&arguments[0])?, datatype)))
            }
            _ => None,
        },
        F::Year | F::Month | F::Day | F::Hours | F::Minutes | F::Seconds | F::Timezone | F::Tz => {
            temporal(&arguments[0])?.part(function)
        }
        F::Adjust => Some(temporal(&arguments[0])?.adjusted(temporal(&arguments[1])?)?.into_value()),
        F::Cast(datatype) => casts::cast(&arguments[0], datatype),
        F::Rand | F::Uuid | F::StrUuid | F::BNode => random(function, arguments),
        F::Concat => text::concat(arguments),
        _ => text::call(function, arguments),
    }
}

fn part_of_term(function: &Function, value: &Value) -> Option<Value> {
    match (function, value.term()?.parts()) {
        (F::Str, Parts::Iri(iri)) => Some(string(iri, None)),
        (F::Str, Parts::Literal { escaped, .. }) => Some(string(&unescape(escaped), None)),
        (F::Lang, Parts::Literal { language, .. }) => Some(string(language.unwrap_or_default(), None)),
        (F::Datatype, Parts::Literal { datatype, .. }) => Some(Value::Term(Term::iri(datatype))),
        _ => None,
    }
}

fn iri(value: &Value, environment: &Environment) -> Option<Value> {
    let iri = match (Typed::of(value)?, &environment.base) {
        (Typed::Iri(_), _) => return Some(value.clone()),
        (Typed::Text(text, None), Some(base)) => base.resolve(&text),
        (Typed::Text(text, None), None) => Iri::parse(text.into_owned()),
        _ => return None,
    };
    Some(Value::Term(Term::iri(&iri.ok()?)))
}

/// `RAND`, `UUID`, `STRUUID` and `BNODE`, as a hash of the row's seed and either a label or two numbers.
fn random(function: &Function, arguments: &[Value]) -> Option<Value> {
    if let [_, label] = arguments {
        simple_text(label)?;
    }
    let mut hasher = SipHasher13::new();
    for argument in arguments {
        hasher.write(argument.term()?.as_bytes());
    }
    let bits = hasher.finish128().as_u128();
    let uuid = || {
        let hex = format!("{:032x}", bits & !(0xF << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62);
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    };
    Some(match function {
        F::Rand => Number::Double((bits as u64 >> 11) as f64 / (1u64 << 53) as f64).into_value(),
        F::Uuid => Value::Term(Term::iri(&format!("urn:uuid:{}", uuid()))),
        F::StrUuid => string(&uuid(), None),
        _ => Value::Term(Term::from_canonical(format!("_:_g{bits:032x}").as_bytes())),
    })
}
