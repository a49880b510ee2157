//! Reads one thing from the rules of protovalidate and protoc-gen-validate: whether a field must be given.

use std::sync::LazyLock;

use regex_lite::Regex;

/// The field options of the two, by name.
pub(crate) const OPTIONS: [&str; 2] = ["buf.validate.field", "validate.rules"];

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is a constant")
}

/// Whether `rules`, in protobuf's text or JSON form, refuse a field that is unset.
pub(crate) fn demand_a_value(rules: &str) -> bool {
    static OF_A_LIST: LazyLock<Regex> = LazyLock::new(|| pattern(r"\bmin(items|pairs)\W+[1-9]"));
    static OF_ITS_ITEMS: LazyLock<Regex> = LazyLock::new(|| pattern(r"\b(items|keys|values)\b"));
    static OF_A_VALUE: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"\b((required|uuid|email)\W+true|(minlen|minbytes|len)\W+[1-9])"));
    let rules = rules.replace('_', "").to_lowercase();
    !rules.contains("ignore")
        && (OF_A_LIST.is_match(&rules) || (!OF_ITS_ITEMS.is_match(&rules) && OF_A_VALUE.is_match(&rules)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rules_that_an_unset_field_breaks_count() {
        for rules in ["required true", "string { min_len: 1 }", r#"{"string":{"minLen":"3"}}"#, "repeated min_items 1"]
        {
            assert!(demand_a_value(rules), "{rules}");
        }
        for rules in [
            "required false",
            "string { min_len: 0, max_len: 5 }",
            "string { uuid: true, ignore_empty: true }",
            "repeated { items { string { min_len: 1 } } }",
        ] {
            assert!(!demand_a_value(rules), "{rules}");
        }
    }
}
