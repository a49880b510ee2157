//! The names under which private fields are published, which a client cannot guess.
//!
//! Routers keep hidden fields and a client's aliases in one object, so `{ weight: priceCents }` would replace
//! a hidden `weight`. With a salt, that field is `weight_` and 24 hex digits.

use std::fmt::Write;

use apollo_compiler::Name;
use sha2::{Digest, Sha256};

use super::reader::{Setting, Table};
use super::{Hidden, Purpose};

/// Format 1. Every sidecar of a graph must derive the same names, so any change needs a new format.
const FORMAT: &str = "outrigger private name v1";
const SUFFIX_BYTES: usize = 12;
/// The names are only as hard to guess as the salt.
const SHORTEST_SALT: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct PrivateNames {
    salt: Hidden<String>,
    /// Whether the router may still use plain names, as it does until it has the new supergraph.
    pub accepts_plain: bool,
}

impl PrivateNames {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        // `sdl` needs it too, and must not print plain names for want of a variable.
        let salt = table.require(("salt", "The same in all sidecars that share private fields.")).and_then(|setting| {
            // Cases use the plain names, so any salt will do for them.
            let text = if setting.purpose() == Purpose::Test { setting.text() } else { setting.text_for_any_purpose() };
            match text?.trim() {
                short if short.len() < SHORTEST_SALT => setting.reject(&format!(
                    "must be at least {SHORTEST_SALT} characters; make one with `openssl rand -base64 32`"
                )),
                salt => Some(salt.to_owned()),
            }
        });
        Self {
            salt: Hidden(salt.unwrap_or_default()),
            accepts_plain: table
                .read(("accept_plain", "Also serve the plain names, while a live graph moves."), Setting::flag)
                .unwrap_or(false),
        }
    }

    pub fn salted(&self, plain: &str) -> Name {
        let digest = Sha256::digest(format!("{FORMAT}\n{plain}\n{}", self.salt.0));
        let mut name = format!("{plain}_");
        for byte in &digest[..SUFFIX_BYTES] {
            let _ = write!(name, "{byte:02x}");
        }
        Name::new_unchecked(&name)
    }

    /// `name` without its suffix, if it has the right one.
    pub fn plain<'a>(&self, name: &'a str) -> &'a str {
        match name.rsplit_once('_') {
            Some((plain, suffix)) if suffix.len() == 2 * SUFFIX_BYTES && self.salted(plain) == name => plain,
            _ => name,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_gives_the_name_that_sha256sum_does() {
        // printf 'outrigger private name v1\nweight\n0123456789abcdef' | sha256sum
        let names = PrivateNames { salt: Hidden("0123456789abcdef".into()), accepts_plain: false };
        assert_eq!(names.salted("weight"), "weight_1290623c48312645ea249894");
        assert_eq!(names.plain("weight_1290623c48312645ea249894"), "weight");
        assert_eq!(names.plain("height_1290623c48312645ea249894"), "height_1290623c48312645ea249894");
    }
}
