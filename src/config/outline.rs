//! Derives the config's JSON Schema from the code that reads the config, so that the two cannot differ.
//!
//! The reader is run over a file in which every key is present and has no value. Each thing that it asks of a setting,
//! such as a duration or a list, is noted under the setting's name.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

/// Stands in a name for a key that the user chooses.
pub(super) const ANY_KEY: &str = "*";

/// What one value can be.
#[derive(Clone)]
pub(super) enum Scalar {
    Text,
    Flag,
    Count,
    Duration,
    Size,
    Choice(Vec<String>),
}

pub(super) enum Fact {
    /// The first counts, since all else is read from text in the end.
    Scalar(Scalar),
    List,
    Key(&'static str),
    Required(&'static str),
    Description(&'static str),
}

#[derive(Default)]
struct Shape {
    scalar: Option<Scalar>,
    may_be_list: bool,
    keys: Vec<&'static str>,
    required: Vec<&'static str>,
    description: &'static str,
}

#[derive(Default)]
pub(super) struct Outline {
    /// What a setting that can be a table or a scalar is taken for. The reader is run once for each.
    pub prefers_tables: bool,
    shapes: HashMap<String, Shape>,
}

pub(super) fn inner_name(outer: &str, key: &str) -> String {
    if outer.is_empty() { key.to_owned() } else { format!("{outer}.{key}") }
}

impl Outline {
    pub fn note(&mut self, name: &str, fact: Fact) {
        let shape = self.shapes.entry(name.to_owned()).or_default();
        match fact {
            Fact::Scalar(scalar) => _ = shape.scalar.get_or_insert(scalar),
            Fact::List => shape.may_be_list = true,
            Fact::Key(key) if !shape.keys.contains(&key) => shape.keys.push(key),
            Fact::Required(key) if !shape.required.contains(&key) => shape.required.push(key),
            Fact::Description(text) if !text.is_empty() => shape.description = text,
            Fact::Key(_) | Fact::Required(_) | Fact::Description(_) => {}
        }
    }

    pub fn to_json_schema(&self) -> Value {
        let mut schema = self.schema("");
        schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
        schema["title"] = "Outrigger's config".into();
        schema
    }

    fn schema(&self, name: &str) -> Value {
        let Some(shape) = self.shapes.get(name) else { return json!({}) };
        let mut forms = shape.scalar.as_ref().map(Scalar::forms).unwrap_or_default();
        if shape.keys == [ANY_KEY] {
            forms.push(json!({ "type": "object", "additionalProperties": self.schema(&inner_name(name, ANY_KEY)) }));
        } else if !shape.keys.is_empty() {
            let keys: Map<_, _> =
                shape.keys.iter().map(|&key| (key.into(), self.schema(&inner_name(name, key)))).collect();
            forms.push(json!({ "type": "object", "additionalProperties": false, "required": shape.required, "properties": keys }));
        }
        if shape.may_be_list {
            forms.push(json!({ "type": "array", "items": any_of(forms.clone()) }));
        }
        let mut schema = any_of(forms);
        if !shape.description.is_empty() {
            schema["description"] = shape.description.into();
        }
        schema
    }
}

impl Scalar {
    fn forms(&self) -> Vec<Value> {
        let variable = json!({ "type": "string", "pattern": "\\$\\{" });
        match self {
            Self::Text => vec![json!({ "type": "string" })],
            Self::Flag => vec![json!({ "type": "boolean" }), variable],
            Self::Count => vec![json!({ "type": "integer", "minimum": 0 }), variable],
            Self::Duration => vec![json!({ "type": "string", "examples": ["250ms", "5s"] })],
            Self::Size => vec![json!({ "type": ["string", "integer"], "examples": ["64MiB"] })],
            Self::Choice(names) => vec![json!({ "enum": names }), variable],
        }
    }
}

fn any_of(mut forms: Vec<Value>) -> Value {
    if forms.len() == 1 { forms.remove(0) } else { json!({ "anyOf": forms }) }
}
