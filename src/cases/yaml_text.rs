//! Writes JSON values as YAML that reads back the same.

use std::fmt::Write;

use serde_json::Value;

/// A value that is longer than this on one line gets several.
const WIDTH: usize = 90;

pub(super) fn inline(value: &Value) -> String {
    match value {
        Value::String(text) => string(text),
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(members) => {
            let members = members.iter().map(|(name, value)| format!("{}: {}", string(name), inline(value)));
            format!("{{{}}}", members.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

/// What follows the colon of a key that stands `indent` spaces in.
pub(super) fn after_key(value: &Value, indent: usize) -> String {
    let (line, margin) = (inline(value), " ".repeat(indent + 2));
    match value {
        Value::Array(items) if line.len() > WIDTH => {
            items.iter().map(|item| format!("\n{margin}- {}", after_key(item, indent + 2).trim_start())).collect()
        }
        Value::Object(members) if line.len() > WIDTH => members
            .iter()
            .map(|(name, value)| format!("\n{margin}{}:{}", string(name), after_key(value, indent + 2)))
            .collect(),
        _ => format!(" {line}"),
    }
}

fn string(text: &str) -> String {
    let is_word = ["true", "false", "null", "yes", "no", "on", "off", "y", "n"].contains(&text.to_lowercase().as_str());
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && !text.ends_with(' ')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || " _-./".contains(c));
    if is_plain && !is_word {
        return text.to_owned();
    }
    // JSON leaves some characters as they are that YAML does not allow, or takes for a line's end.
    let mut quoted = String::new();
    for c in Value::from(text).to_string().chars() {
        match c {
            '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}' => {
                _ = write!(quoted, "\\u{:04x}", u32::from(c))
            }
            _ => quoted.push(c),
        }
    }
    quoted
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use serde_json::json;

    use super::*;
    use crate::cases::values;
    use crate::config::reader::{File, Setting};
    use crate::config::{Purpose, yaml};

    fn any(random: &mut fastrand::Rng, depth: usize) -> Value {
        const PIECES: [&str; 20] = [
            "a", "null", "true", "1", "1e3", " ", ": ", "#", "\n", "\"", "'", "\\", "- ", "*", "&", "\u{85}", "\0",
            "é", "${A}", "~",
        ];
        let text =
            |random: &mut fastrand::Rng| (0..random.usize(..4)).map(|_| PIECES[random.usize(..20)]).collect::<String>();
        match random.usize(..if depth == 0 { 4 } else { 8 }) {
            0 => json!(random.i64(..)),
            1 => [json!(null), json!(true), json!(1e300), json!(-0.5)][random.usize(..4)].clone(),
            2 | 3 => text(random).into(),
            4 | 5 => (0..random.usize(..5)).map(|_| any(random, depth - 1)).collect(),
            _ => (0..random.usize(..5)).map(|_| (text(random), any(random, depth - 1))).collect(),
        }
    }

    #[test]
    fn any_value_reads_back_the_same() {
        let (mut random, path) = (fastrand::Rng::with_seed(1), Path::new("case.yaml"));
        for _ in 0..500 {
            let value = any(&mut random, 4);
            let text = format!("data:{}\n", after_key(&value, 0));
            let (root, file) = (yaml::parse(path, &text).unwrap(), File::new(path, "it", Purpose::Test));
            assert_eq!(values::json(&Setting::root(&file, &root))["data"], value, "{text}");
        }
    }
}
