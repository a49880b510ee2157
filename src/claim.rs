//! Finds a claim of a token by the name that follows `$claims.`.
//!
//! A dot may go into a nested claim, as in `org.id`, or be part of a name, as in `https://example.com/org`.
//! The longest name that the token has wins.

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClaimName(Box<str>);

impl ClaimName {
    pub fn new(dotted: &str) -> Self {
        Self(dotted.into())
    }

    /// `member` gives the member of an object, in whichever form of JSON the claims are held.
    pub fn find<T: Copy>(&self, claims: T, member: impl Fn(T, &str) -> Option<T>) -> Option<T> {
        let (mut object, mut rest) = (claims, &*self.0);
        loop {
            if let Some(value) = member(object, rest) {
                return Some(value);
            }
            (object, rest) = rest
                .rmatch_indices('.')
                .find_map(|(dot, _)| Some((member(object, &rest[..dot])?, &rest[dot + 1..])))?;
        }
    }

    pub fn missing(&self) -> String {
        format!("this needs a login with the claim `{self}`")
    }
}

impl fmt::Display for ClaimName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn a_whole_name_is_tried_before_a_path() {
        let claims = json!({ "a.b": 1, "a": { "b": 2, "c": 3 }, "https://example.com/org": { "id": 4 } });
        let find =
            |name| ClaimName::new(name).find(&claims, |object: &Value, name| object.get(name)).and_then(Value::as_u64);
        assert_eq!(["a.b", "a.c", "https://example.com/org.id", "a.d"].map(find), [Some(1), Some(3), Some(4), None]);
    }
}
