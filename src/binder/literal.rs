//! The literals in directives, such as `{ ids: ["$this.id"] }`, in which a string may be a source.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;

use crate::template::{self, Piece};

/// The text of a literal that is a source or a template.
pub(super) fn source_text(literal: &Value) -> Option<&str> {
    literal.as_str().filter(|text| is_source(text) || template::is_template(text))
}

/// Whether all of `text` is one source.
pub(super) fn is_source(text: &str) -> bool {
    text.starts_with('$') && !text.starts_with("$$") && !template::is_template(text)
}

/// The pieces of a template.
pub(super) fn pieces(text: &str) -> Result<Vec<Piece<&str>>, String> {
    match text.strip_prefix('$') {
        Some(rest) if rest.starts_with('$') => template::parse(rest),
        Some(rest) if rest.starts_with(char::is_alphabetic) => Err("each source in a template stands in braces".into()),
        _ => template::parse(text),
    }
}

/// The text of every source in `literal`.
pub(super) fn sources(literal: &Value) -> Vec<&str> {
    match literal {
        Value::List(items) => items.iter().flat_map(|item| sources(item)).collect(),
        Value::Object(members) => members.iter().flat_map(|(_, value)| sources(value)).collect(),
        Value::String(text) if is_source(text) => vec![text],
        Value::String(text) => {
            let pieces = pieces(text).into_iter().flatten();
            pieces.filter_map(|piece| if let Piece::Value(source, _) = piece { Some(source) } else { None }).collect()
        }
        _ => Vec::new(),
    }
}

/// Whether a source that starts with `prefix` is anywhere in `literal`.
pub(super) fn mentions(literal: &Value, prefix: &str) -> bool {
    sources(literal).iter().any(|text| text.starts_with(prefix))
}

/// The values in nested objects, each with its dotted path.
pub(super) fn flatten(literal: &Node<Value>) -> Vec<(String, &Node<Value>)> {
    let Some(members) = literal.as_object() else { return vec![(String::new(), literal)] };
    let mut values = Vec::new();
    for (name, member) in members {
        for (path, value) in flatten(member) {
            values.push((if path.is_empty() { name.to_string() } else { format!("{name}.{path}") }, value));
        }
    }
    values
}

/// A constant with each leading `$$` turned into `$`, and each `{$$` into `{$`.
pub(super) fn unescaped(literal: &Node<Value>) -> Node<Value> {
    Node::new(match &**literal {
        Value::String(text) => text.strip_prefix('$').unwrap_or(text).replace("{$$", "{$").into(),
        Value::List(items) => Value::List(items.iter().map(unescaped).collect()),
        Value::Object(members) => {
            Value::Object(members.iter().map(|(name, value)| (name.clone(), unescaped(value))).collect())
        }
        other => other.clone(),
    })
}

#[cfg(test)]
mod tests {
    use apollo_compiler::ast::Document;

    use super::*;

    fn literal(text: &str) -> Node<Value> {
        let document = Document::parse(format!("scalar S @d(a: {text})"), "test").unwrap();
        document.definitions[0].directives()[0].arguments[0].value.clone()
    }

    #[test]
    fn two_dollars_are_no_source() {
        let literal = literal(r#"{ a: ["$this.id", "$$5"], b: { c: "$$ {$args.c|raw}{$$this.d}" } }"#);
        assert_eq!(sources(&literal), ["$this.id", "$args.c"]);
        assert_eq!(unescaped(flatten(&literal)[0].1).as_list().unwrap()[1].as_str(), Some("$5"));
    }

    #[test]
    fn objects_flatten_and_lists_do_not() {
        let literal = literal("{ a: [{ b: 1 }], c: { d: { e: 2 } } }");
        assert_eq!(flatten(&literal).into_iter().map(|(path, _)| path).collect::<Vec<_>>(), ["a", "c.d.e"]);
    }
}
