//! The functions that a query can call: their names, and how many arguments each takes.

use std::fmt;
use std::ops::RangeInclusive;

use super::Operator;

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
const TIMESTAMP: &str = "http://larkc.eu/csparql/sparql/jena/ext#timestamp";

/// The datatypes of XML Schema that a value can be cast to.
const CASTS: &str = "string boolean integer decimal float double dateTime date time duration yearMonthDuration \
    dayTimeDuration gYear gYearMonth gMonth gMonthDay gDay long int short byte unsignedLong unsignedInt \
    unsignedShort unsignedByte positiveInteger negativeInteger nonPositiveInteger nonNegativeInteger";

/// A function that is an error if any of its arguments is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Function {
    Str,
    Lang,
    LangMatches,
    Datatype,
    Iri,
    BNode,
    Rand,
    Abs,
    Ceil,
    Floor,
    Round,
    Concat,
    SubStr,
    StrLen,
    Replace,
    UCase,
    LCase,
    EncodeForUri,
    Contains,
    StrStarts,
    StrEnds,
    StrBefore,
    StrAfter,
    Year,
    Month,
    Day,
    Hours,
    Minutes,
    Seconds,
    Timezone,
    Tz,
    Adjust,
    Now,
    Uuid,
    StrUuid,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
    StrLang,
    StrDt,
    IsIri,
    IsBlank,
    IsLiteral,
    IsNumeric,
    Regex,
    /// C-SPARQL's `timestamp(s, p, o)`.
    Timestamp,
    /// To the XML Schema datatype with this local name.
    Cast(&'static str),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum AggregateFunction {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Sample,
    GroupConcat { separator: Option<String> },
}

/// An operator that is written as a call, and the numbers of arguments that it takes.
pub(super) type Signature = (Operator, RangeInclusive<usize>);

const fn function(function: Function, least: usize, most: usize) -> Signature {
    (Operator::Function(function), least..=most)
}

/// A function with two names is shown by the first.
static BUILT_IN: &[(&str, Signature)] = {
    use Function as F;
    &[
        ("BOUND", (Operator::Bound, 1..=1)),
        ("IF", (Operator::If, 3..=3)),
        ("COALESCE", (Operator::Coalesce, 0..=usize::MAX)),
        ("sameTerm", (Operator::SameTerm, 2..=2)),
        ("CLOCK", (Operator::Clock, 0..=0)),
        ("STR", function(F::Str, 1, 1)),
        ("LANG", function(F::Lang, 1, 1)),
        ("LANGMATCHES", function(F::LangMatches, 2, 2)),
        ("DATATYPE", function(F::Datatype, 1, 1)),
        ("IRI", function(F::Iri, 1, 1)),
        ("URI", function(F::Iri, 1, 1)),
        ("BNODE", function(F::BNode, 0, 1)),
        ("RAND", function(F::Rand, 0, 0)),
        ("ABS", function(F::Abs, 1, 1)),
        ("CEIL", function(F::Ceil, 1, 1)),
        ("FLOOR", function(F::Floor, 1, 1)),
        ("ROUND", function(F::Round, 1, 1)),
        ("CONCAT", function(F::Concat, 0, usize::MAX)),
        ("SUBSTR", function(F::SubStr, 2, 3)),
        ("STRLEN", function(F::StrLen, 1, 1)),
        ("REPLACE", function(F::Replace, 3, 4)),
        ("UCASE", function(F::UCase, 1, 1)),
        ("LCASE", function(F::LCase, 1, 1)),
        ("ENCODE_FOR_URI", function(F::EncodeForUri, 1, 1)),
        ("CONTAINS", function(F::Contains, 2, 2)),
        ("STRSTARTS", function(F::StrStarts, 2, 2)),
        ("STRENDS", function(F::StrEnds, 2, 2)),
        ("STRBEFORE", function(F::StrBefore, 2, 2)),
        ("STRAFTER", function(F::StrAfter, 2, 2)),
        ("YEAR", function(F::Year, 1, 1)),
        ("MONTH", function(F::Month, 1, 1)),
        ("DAY", function(F::Day, 1, 1)),
        ("HOURS", function(F::Hours, 1, 1)),
        ("MINUTES", function(F::Minutes, 1, 1)),
        ("SECONDS", function(F::Seconds, 1, 1)),
        ("TIMEZONE", function(F::Timezone, 1, 1)),
        ("TZ", function(F::Tz, 1, 1)),
        ("ADJUST", function(F::Adjust, 2, 2)),
        ("NOW", function(F::Now, 0, 0)),
        ("UUID", function(F::Uuid, 0, 0)),
        ("STRUUID", function(F::StrUuid, 0, 0)),
        ("MD5", function(F::Md5, 1, 1)),
        ("SHA1", function(F::Sha1, 1, 1)),
        ("SHA256", function(F::Sha256, 1, 1)),
        ("SHA384", function(F::Sha384, 1, 1)),
        ("SHA512", function(F::Sha512, 1, 1)),
        ("STRLANG", function(F::StrLang, 2, 2)),
        ("STRDT", function(F::StrDt, 2, 2)),
        ("isIRI", function(F::IsIri, 1, 1)),
        ("isURI", function(F::IsIri, 1, 1)),
        ("isBLANK", function(F::IsBlank, 1, 1)),
        ("isLITERAL", function(F::IsLiteral, 1, 1)),
        ("isNUMERIC", function(F::IsNumeric, 1, 1)),
        ("REGEX", function(F::Regex, 2, 3)),
        ("timestamp", function(F::Timestamp, 3, 3)),
    ]
};

static AGGREGATES: [(&str, AggregateFunction); 7] = [
    ("COUNT", AggregateFunction::Count),
    ("SUM", AggregateFunction::Sum),
    ("AVG", AggregateFunction::Avg),
    ("MIN", AggregateFunction::Min),
    ("MAX", AggregateFunction::Max),
    ("SAMPLE", AggregateFunction::Sample),
    ("GROUP_CONCAT", AggregateFunction::GroupConcat { separator: None }),
];

fn look_up<T: Clone>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, entry)| entry.clone())
}

pub(super) fn by_name(name: &str) -> Option<Signature> {
    look_up(BUILT_IN, name)
}

pub(super) fn aggregate_by_name(name: &str) -> Option<AggregateFunction> {
    look_up(&AGGREGATES, name)
}

pub(super) fn by_iri(iri: &str) -> Option<Signature> {
    if iri == TIMESTAMP {
        return by_name("timestamp");
    }
    let datatype = CASTS.split(' ').find(|cast| iri.strip_prefix(XSD) == Some(cast))?;
    Some(function(Function::Cast(datatype), 1, 1))
}

impl Function {
    /// Whether two calls with the same arguments can differ by chance.
    pub fn is_random(self) -> bool {
        matches!(self, Function::Rand | Function::Uuid | Function::StrUuid | Function::BNode)
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Function::Cast(datatype) = self {
            return write!(f, "xsd:{datatype}");
        }
        let entry = BUILT_IN.iter().find(|(_, (operator, _))| *operator == Operator::Function(*self));
        f.write_str(entry.map_or("", |(name, _)| name))
    }
}

impl fmt::Display for AggregateFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entry = AGGREGATES.iter().find(|(_, known)| std::mem::discriminant(known) == std::mem::discriminant(self));
        f.write_str(entry.map_or("", |(name, _)| name))
    }
}
