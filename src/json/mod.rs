//! JSON values that borrow from a request's body and arena, so that they are free to copy and drop.

mod parse;
mod write;

use apollo_compiler::ast;
use bumpalo::Bump;
use serde::{Serialize, Serializer};

pub(crate) use write::{Snippet, write_plain_string, write_string};

pub(crate) type Members<'a> = &'a [(&'a str, Json<'a>)];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Json<'a> {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    /// Only for numbers above `i64::MAX`.
    UInt(u64),
    Float(f64),
    String(&'a str),
    List(&'a [Json<'a>]),
    Object(Members<'a>),
}

impl<'a> Json<'a> {
    pub fn unsigned(number: u64) -> Self {
        i64::try_from(number).map_or(Self::UInt(number), Self::Int)
    }

    /// The member called `name`. Of two, the last counts, as in JavaScript.
    pub fn get(self, name: &str) -> Option<Self> {
        let Self::Object(members) = self else { return None };
        members.iter().rfind(|(key, _)| *key == name).map(|&(_, value)| value)
    }

    pub fn as_str(self) -> Option<&'a str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// A string, a number or a boolean, as text.
    pub fn to_text(self, arena: &'a Bump) -> Option<&'a str> {
        match self {
            Self::String(text) => Some(text),
            Self::Null | Self::List(_) | Self::Object(_) => None,
            _ => Some(arena.alloc_str(&serde_json::to_string(&self).ok()?)),
        }
    }

    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) {
        write::write_json(self, out);
    }

    pub fn is_null(self) -> bool {
        matches!(self, Self::Null)
    }

    /// The whole number that this is, if a float can be trusted to hold it exactly.
    pub fn as_integer(self) -> Option<i128> {
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        match self {
            Self::Int(number) => Some(number.into()),
            Self::UInt(number) => Some(number.into()),
            Self::Float(number) if number.fract() == 0.0 && number.abs() < EXACT => Some(number as i128),
            _ => None,
        }
    }

    pub fn as_float(self) -> Option<f64> {
        match self {
            Self::Int(number) => Some(number as f64),
            Self::UInt(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => None,
        }
    }

    /// The value of a GraphQL literal. `variable` gives `None` for a variable that was not sent.
    pub fn from_literal(
        literal: &'a ast::Value,
        variable: &impl Fn(&str) -> Option<Self>,
        arena: &'a Bump,
    ) -> Option<Self> {
        Some(match literal {
            ast::Value::Null => Self::Null,
            ast::Value::Variable(name) => return variable(name),
            ast::Value::Enum(name) => Self::String(name),
            ast::Value::String(text) => Self::String(text),
            ast::Value::Boolean(value) => Self::Bool(*value),
            ast::Value::Float(number) => Self::number(number.as_str()),
            ast::Value::Int(number) => Self::number(number.as_str()),
            ast::Value::List(items) => Self::List(arena.alloc_slice_fill_iter(
                items.iter().map(|item| Self::from_literal(item, variable, arena).unwrap_or_default()),
            )),
            ast::Value::Object(members) => {
                let members = members
                    .iter()
                    .filter_map(|(name, value)| Some((name.as_str(), Self::from_literal(value, variable, arena)?)));
                Self::Object(bumpalo::collections::Vec::from_iter_in(members, arena).into_bump_slice())
            }
        })
    }

    /// Reads a decimal number without losing digits. Text that is no number gives NaN.
    pub fn number(text: &str) -> Self {
        (text.parse().map(Self::Int))
            .or_else(|_| text.parse().map(Self::UInt))
            .unwrap_or_else(|_| Self::Float(text.parse().unwrap_or(f64::NAN)))
    }
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(value) => serializer.serialize_bool(value),
            Self::Int(number) => serializer.serialize_i64(number),
            Self::UInt(number) => serializer.serialize_u64(number),
            Self::Float(number) => serializer.serialize_f64(number),
            Self::String(text) => serializer.serialize_str(text),
            Self::List(items) => serializer.collect_seq(items),
            Self::Object(members) => serializer.collect_map(members.iter().copied()),
        }
    }
}
