//! Finds the fields of replies that look like secrets.

use std::collections::{BTreeSet, HashSet};

use prost_reflect::{FieldDescriptor, Kind};

use super::methods::Method;
use super::words::{first_named, is_envelope, is_in, singular, words};
use crate::wire::wrapped_field;

const ISSUING: &str = "login signin signup register authenticate token secret credential password key seed session";

pub(super) fn looks_secret(field: &FieldDescriptor) -> bool {
    let value = field.kind().as_message().filter(|_| field.is_map()).map(|entry| entry.map_entry_value_field());
    let kind = value.or_else(|| wrapped_field(&field.kind())).map_or(field.kind(), |inner| inner.kind());
    let is_of_a_key = words(field.parent_message().name()).ends_with(&["api".into(), "key".into()]);
    let mut words: Vec<_> = words(field.name()).iter().map(|word| singular(word)).collect();
    while words.len() > 1
        && words.pop_if(|last| is_in("hash digest salt bcrypt pem hex data value byte", last)).is_some()
    {}
    let is_named_so = match &words[..] {
        [.., last]
            if is_in("password passwd pwd passphrase passcode secret credential mnemonic apikey privkey jwt", last) =>
        {
            true
        }
        [.., kind, last] if last == "key" => {
            is_in("private priv secret api signing encryption master session", kind)
                || words.iter().any(|word| word == "secret")
        }
        [.., kind, last] if last == "token" => {
            is_in("access bearer refresh auth oauth session id api security private secret reset verification", kind)
        }
        [.., kind, last] if is_in("seed code", last) => is_in("otp totp mfa recovery backup", kind),
        [only] => only == "token" || (only == "pass" && field.name() != "pass") || (only == "key" && is_of_a_key),
        _ => false,
    };
    is_named_so && matches!(kind, Kind::String | Kind::Bytes)
}

#[derive(Default)]
pub(super) struct Secrets {
    /// The replies that only methods give whose very job is to issue a secret.
    issued: HashSet<String>,
    /// The full names of those that have been met.
    pub found: BTreeSet<String>,
}

impl Secrets {
    pub fn new(methods: &[Method]) -> Self {
        let is_about_one = |name: &str| {
            let words = words(name);
            words.iter().any(|word| is_in(ISSUING, &singular(word))) || words.concat().contains("signin")
        };
        let (mut issued, mut others) = (HashSet::new(), HashSet::new());
        for method in methods {
            let reply = method.descriptor.output();
            let is_issuer = is_about_one(method.descriptor.name())
                && words(method.descriptor.name()).iter().all(|word| !is_in("list update delete change", word))
                && (is_envelope(&reply) || is_about_one(reply.name()));
            // A read of a stored thing issues nothing. Another write that shares an issuer's envelope issues the same.
            let is_stored = method.operation.is_query() && first_named(&reply, "id").is_some();
            if is_issuer && !is_stored {
                issued.insert(reply.full_name().to_owned());
            } else if !(method.operation.is_mutation() && is_envelope(&reply)) {
                others.insert(reply.full_name().to_owned());
            }
        }
        let messages = methods.first().into_iter().flat_map(|method| method.descriptor.parent_pool().all_messages());
        for field in messages.flat_map(|message| message.fields().collect::<Vec<_>>()) {
            others.extend(field.kind().as_message().map(|held| held.full_name().to_owned()));
        }
        Self { issued: &issued - &others, found: BTreeSet::new() }
    }

    /// Whether a reply's `field` is one, which is then remembered.
    pub fn meet(&mut self, field: &FieldDescriptor) -> bool {
        let is_issued = self.issued.contains(field.parent_message().full_name()) && !field.name().ends_with("hash");
        let is_secret = looks_secret(field) && !is_issued;
        self.found.extend(is_secret.then(|| field.full_name().to_owned()));
        is_secret
    }
}
