//! SPARQL's functions.

use std::borrow::Cow;
use std::cell::RefCell;
use std::hash::Hasher;

use oxiri::Iri;
use oxrdf::{Literal, NamedNode, Variable};
use regex::{Regex, RegexBuilder};
use siphasher::sip128::{Hasher128, SipHasher13};
use spargebra::algebra::Function;
use sparopt::algebra::Expression;

use super::{Environment, Typed};
use crate::plan::Operator;
use crate::term::{Parts, Term, Value, unescape};

const REGEX_SIZE_LIMIT: usize = 1 << 20;

/// Has spareval apply an operator.
pub(super) fn delegate(operator: &Operator, arguments: &[Value]) -> Option<Value> {
    let variables: Vec<Variable> = (0..arguments.len()).map(|at| Variable::new_unchecked(at.to_string())).collect();
    let argument = |at: usize| Box::new(Expression::Variable(variables[at].clone()));
    let expression = match operator {
        Operator::Equal => Expression::Equal(argument(0), argument(1)),
        Operator::Less => Expression::Less(argument(0), argument(1)),
        Operator::LessOrEqual => Expression::LessOrEqual(argument(0), argument(1)),
        Operator::Add => Expression::Add(argument(0), argument(1)),
        Operator::Subtract => Expression::Subtract(argument(0), argument(1)),
        Operator::Multiply => Expression::Multiply(argument(0), argument(1)),
        Operator::Divide => Expression::Divide(argument(0), argument(1)),
        Operator::Plus => Expression::UnaryPlus(argument(0)),
        Operator::Minus => Expression::UnaryMinus(argument(0)),
        Operator::Function(function) => {
            Expression::FunctionCall(function.clone(), variables.iter().cloned().map(Expression::Variable).collect())
        }
        other => unreachable!("{other:?} is always compiled"),
    };
    let bindings = variables.iter().zip(arguments.iter().filter_map(Value::to_rdf));
    spareval::QueryEvaluator::new().evaluate_expression(&expression, bindings).map(|term| Value::from_rdf(&term))
}

fn text(value: &Value) -> Option<(Cow<'_, str>, Option<&str>)> {
    if let Typed::Text(text, language) = Typed::of(value)? { Some((text, language)) } else { None }
}

fn simple_text(value: &Value) -> Option<Cow<'_, str>> {
    text(value).filter(|text| text.1.is_none()).map(|text| text.0)
}

fn string(text: &str, language: Option<&str>) -> Value {
    Value::from_rdf(match language {
        Some(language) => oxrdf::LiteralRef::new_language_tagged_literal_unchecked(text, language),
        None => oxrdf::LiteralRef::new_simple_literal(text),
    })
}

/// Whether [`test`] evaluates the function.
pub(super) fn is_test(function: &Function) -> bool {
    use Function as F;
    matches!(function, F::IsIri | F::IsBlank | F::IsLiteral | F::IsNumeric | F::Contains | F::StrStarts | F::StrEnds)
}

pub(super) fn test(function: &Function, arguments: &[Value]) -> Option<bool> {
    let first_byte = if let Value::Term(term) = &arguments[0] { term.as_bytes()[0] } else { b'"' };
    Some(match function {
        Function::IsIri => first_byte == b'<',
        Function::IsBlank => first_byte == b'_',
        Function::IsLiteral => first_byte == b'"',
        Function::IsNumeric => Typed::of(&arguments[0])?.number().is_some(),
        _ => {
            let (whole, language) = text(&arguments[0])?;
            let (part, _) = text(&arguments[1]).filter(|part| part.1.is_none() || part.1 == language)?;
            match function {
                Function::StrStarts => whole.starts_with(&*part),
                Function::StrEnds => whole.ends_with(&*part),
                _ => whole.contains(&*part),
            }
        }
    })
}

pub(super) fn call(function: &Function, arguments: &[Value], environment: &Environment) -> Option<Value> {
    if !matches!(function, Function::Str | Function::Lang | Function::Datatype | Function::Iri) {
        return delegate(&Operator::Function(function.clone()), arguments);
    }
    // spareval would first put a literal in canonical form, and these must see it as it is.
    let term = arguments[0].term()?;
    match (function, term.parts()) {
        (Function::Str, Parts::Iri(iri)) => Some(string(iri, None)),
        (Function::Str, Parts::Literal { escaped, .. }) => Some(string(&unescape(escaped), None)),
        (Function::Lang, Parts::Literal { language, .. }) => Some(string(language.unwrap_or_default(), None)),
        (Function::Datatype, Parts::Literal { datatype, .. }) => Some(Value::Term(Term::iri(datatype))),
        (Function::Iri, Parts::Iri(_)) => Some(arguments[0].clone()),
        (Function::Iri, _) => {
            let text = simple_text(&arguments[0])?;
            let iri =
                environment.base.as_ref().map_or_else(|| Iri::parse(text.to_string()), |base| base.resolve(&text));
            Some(Value::Term(Term::iri(&iri.ok()?)))
        }
        _ => None,
    }
}

/// `RAND`, `UUID`, `STRUUID` and `BNODE`, as a hash of the row's seed and either a label or two numbers.
pub(super) fn random(function: &Function, arguments: &[Value]) -> Option<Value> {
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
        Function::Rand => Value::from_rdf(&Literal::from((bits as u64 >> 11) as f64 / (1u64 << 53) as f64)),
        Function::Uuid => Value::from_rdf(&NamedNode::new_unchecked(format!("urn:uuid:{}", uuid()))),
        Function::StrUuid => string(&uuid(), None),
        _ => Value::Term(Term::from_canonical(format!("_:_g{bits:032x}").as_bytes())),
    })
}

/// The regular expression that one call of `REGEX` or `REPLACE` last used, by its pattern and flags.
#[derive(Default)]
pub(crate) struct Patterns(RefCell<Option<Box<CachedRegex>>>);

type CachedRegex = (Value, Option<Value>, Option<Regex>);

impl Patterns {
    fn with<T>(&self, pattern: &Value, flags: Option<&Value>, apply: impl FnOnce(&Regex) -> T) -> Option<T> {
        let mut last = self.0.borrow_mut();
        last.take_if(|last| last.0 != *pattern || last.1.as_ref() != flags);
        last.get_or_insert_with(|| Box::new((pattern.clone(), flags.cloned(), compile(pattern, flags))))
            .2
            .as_ref()
            .map(apply)
    }

    pub(super) fn is_match(&self, arguments: &[Value]) -> Option<bool> {
        let (text, _) = text(&arguments[0])?;
        self.with(&arguments[1], arguments.get(2), |regex| regex.is_match(&text))
    }

    pub(super) fn replace(&self, arguments: &[Value]) -> Option<Value> {
        let ((text, language), written) = (text(&arguments[0])?, simple_text(&arguments[2])?);
        // XPath writes `$1x` and `\$` where the regex crate wants `${1}x` and `$$`.
        let (mut replacement, mut characters) = (String::new(), written.chars().peekable());
        while let Some(character) = characters.next() {
            match character {
                '\\' if characters.next_if_eq(&'$').is_some() => replacement.push_str("$$"),
                '\\' => replacement.push(characters.next_if_eq(&'\\')?),
                '$' => {
                    let group: String = std::iter::from_fn(|| characters.next_if(char::is_ascii_digit)).collect();
                    replacement.push_str(&format!("${{{}}}", group.parse::<u32>().ok()?));
                }
                _ => replacement.push(character),
            }
        }
        self.with(&arguments[1], arguments.get(3), |regex| string(&regex.replace_all(&text, &replacement), language))
    }
}

fn compile(pattern: &Value, flags: Option<&Value>) -> Option<Regex> {
    let (pattern, flags) = (simple_text(pattern)?, flags.map_or(Some("".into()), simple_text)?);
    flags.chars().all(|flag| "smixq".contains(flag)).then_some(())?;
    RegexBuilder::new(&if flags.contains('q') { regex::escape(&pattern).into() } else { pattern })
        .size_limit(REGEX_SIZE_LIMIT)
        .dot_matches_new_line(flags.contains('s'))
        .multi_line(flags.contains('m'))
        .case_insensitive(flags.contains('i'))
        .ignore_whitespace(flags.contains('x'))
        .build()
        .ok()
}
