//! Casts, such as `xsd:integer(?x)`. Unlike `STRDT`, a cast reads a value and writes it afresh, in canonical form.

use super::decimal::Decimal;
use super::number::Number;
use super::text::string;
use super::typed::{Typed, boolean, typed_literal};
use crate::term::Value;

/// Casts to the XML Schema datatype with the given local name.
pub(super) fn cast(value: &Value, datatype: &str) -> Option<Value> {
    let typed = Typed::of(value)?;
    if datatype == "string" {
        return Some(match typed {
            Typed::Blank => return None,
            Typed::Boolean(truth) => string(&truth.to_string(), None),
            Typed::Number(number) => string(&number.to_string(), None),
            Typed::Temporal(temporal) => string(&temporal.to_string(), None),
            _ => string(&value.term()?.lexical(), None),
        });
    }
    let typed = match typed {
        Typed::Text(text, None) => Typed::parse(text.as_bytes().trim_ascii(), datatype.as_bytes()),
        other => other,
    };
    match typed {
        Typed::Boolean(truth) => cast_number(&Number::integer(truth.into()), datatype),
        Typed::Number(number) => cast_number(&number, datatype),
        Typed::Temporal(temporal) => Some(temporal.cast(datatype)?.into_value()),
        _ => None,
    }
}

fn cast_number(number: &Number, datatype: &str) -> Option<Value> {
    let exact = || match number {
        Number::Integer(exact) | Number::Decimal(exact) => Some(exact.clone()),
        // As a double, the float 0.1 is 0.10000000149011612.
        Number::Float(float) if float.fract() != 0.0 => Decimal::parse(float.to_string().as_bytes()).ok(),
        _ => Decimal::from_double(number.to_double()),
    };
    Some(match datatype {
        "boolean" => boolean(number.truth()),
        "double" => Number::Double(number.to_double()).into_value(),
        "float" => Number::Float(number.to_float()).into_value(),
        "decimal" => Number::Decimal(exact()?).into_value(),
        "integer" => Number::Integer(exact()?.truncate()).into_value(),
        // A type such as `int`, if the number is in its range.
        _ => {
            let text = exact()?.truncate().to_string();
            typed_literal(&Number::parse(text.as_bytes(), datatype.as_bytes())?.ok()?, datatype)
        }
    })
}
