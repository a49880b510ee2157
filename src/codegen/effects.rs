//! Tells whether a method reads, watches or writes, by every word of its name and by its shape.
//!
//! A query is retried and a GET can start it, so a writing word overrules a reading one, and doubt means a mutation.

use std::collections::HashSet;

use apollo_compiler::ast::OperationType::{self, Mutation, Query, Subscription};
use prost_reflect::{MessageDescriptor, MethodDescriptor};

use super::options::extension;
use super::words::{first_named, is_in, singular, topic, without_version, words};

/// Verbs that write wherever they stand.
const WRITING: &str = "abandon abort accept ack acknowledge acquire activate add append apply approve assign attach ban bind \
    bump burn cancel claim clean cleanup clear clone close connect consume create deactivate decr decrement delete dequeue destroy \
    detach disable disconnect dismiss drain drop edit enable enqueue erase evict exec execute expire finalize flush freeze incr \
    increment init initialize insert install invalidate invoke kill lock login logout mark mint modify move mutate pause pin pop reindex repair \
    prune publish purge push put reboot register reject reload remove rename renew replace reset resize restart restore resume \
    revert revoke rollback rotate save send set settle shutdown stop submit suspend take terminate toggle touch trim truncate \
    unbind undelete unlink unlock unregister unset unsubscribe update upload upsert wipe withdraw write";
/// Words that write when a name begins with them, and that are often nouns or adjectives elsewhere.
const WRITING_FIRST: &str = "adjust alarm archive authenticate authorize backup bake begin block book broadcast build call capture \
    change charge checkout checkpoint comment commit compact complete confirm copy credit debit deploy deposit derive diff export \
    fail flag follow fork forward fund gen generate grant import invite issue join label lease leave like link log merge migrate \
    new next notify open order pack patch pay place post prepare process promote pull purchase raise rate rebase record redeem \
    refresh refund release repair reply report request reserve resolve retry review run schedule share sign start store \
    switch sync tag transfer trigger try upgrade use view vote";
/// Verbs that read wherever they stand.
const FETCHING: &str = "get describe lookup find exists";
/// Words that read when only nouns stand before them.
const READING: &str = "list search read count query range scan check has is can head stat inspect retrieve show download discover \
    explain preview estimate calculate decode simulate suggest autocomplete browse filter expand extract ping hash";
/// What a read is often named after, as its last word.
const FACTS: &str = "status state info stats statistics metrics usage balance history version health size details summary report \
    config params policy topology metadata";
const QUALIFIERS: &str = "all batch bulk multi stream raw current last latest total active pending closed verifiable";
const WATCHING: &str = "watch subscribe listen track observe monitor tail";

pub(super) struct Effect {
    pub operation: OperationType,
    pub why: String,
    /// Whether it is a mutation only since nothing says otherwise.
    pub is_doubt: bool,
}

impl Effect {
    pub fn sure(operation: OperationType, why: impl Into<String>) -> Self {
        Self { operation, why: why.into(), is_doubt: false }
    }

    pub fn doubt() -> Self {
        Self { operation: Mutation, why: "nothing says that it only reads".into(), is_doubt: true }
    }
}

/// The words of a message's fields, and of their types, in the singular.
pub(super) fn nouns_of(message: &MessageDescriptor) -> Vec<String> {
    let names = message.fields().flat_map(|field| {
        let ty = field.kind().as_message().map(|ty| words(ty.name())).unwrap_or_default();
        words(field.name()).into_iter().chain(ty)
    });
    names.map(|word| singular(&word)).collect()
}

struct Name<'a> {
    /// Without the service's topic at their start, as `Stats` for `CommitService.CommitStats`.
    words: &'a [String],
    in_reply: HashSet<String>,
    /// The nouns of the whole API.
    nouns: &'a HashSet<String>,
    is_http_get: bool,
}

impl Name<'_> {
    fn has(&self, list: &str) -> Option<&String> {
        self.words.iter().find(|word| is_in(list, word))
    }

    fn writing_word(&self) -> Option<&String> {
        let first = &self.words[0];
        let begins_by_reading = is_in(FETCHING, first) || is_in(READING, first);
        // `GetValidatorSet` gives a set, and `GetSet` or `GetAndSet` makes one.
        let may_be_a_noun = begins_by_reading && self.words.len() > 2 && self.has("and or").is_none();
        let is_noun = |word: &String| may_be_a_noun && (self.is_http_get || self.in_reply.contains(word));
        let is_phrase = first == "check" && self.words.get(1).is_some_and(|second| is_in("in out", second));
        let is_its_reply = self.in_reply.contains(first) && (self.is_http_get || self.has("by").is_some());
        let is_owner = self.words.get(1).is_some_and(|second| is_in(FETCHING, second) || second == "list");
        let leading = (is_phrase || (is_in(WRITING_FIRST, first) && !is_its_reply && !is_owner)).then_some(first);
        leading.or_else(|| self.words.iter().find(|word| is_in(WRITING, word) && !is_noun(word))).or(self.has("and or"))
    }

    fn is_noun(&self, word: &str) -> bool {
        is_in(QUALIFIERS, word) || self.nouns.contains(&singular(word))
    }

    fn reading_word(&self) -> Option<&String> {
        let last = self.words.len() - 1;
        let reads = |index: usize, word: &str| {
            is_in(READING, word) || (index == last && is_in(FACTS, word)) || is_in("by between", word)
        };
        let at = self.words.iter().enumerate().position(|(index, word)| reads(index, word));
        let after_nouns = at.filter(|&at| self.words[..at].iter().all(|word| self.is_noun(word)));
        self.has(FETCHING).or(after_nouns.map(|at| &self.words[at]))
    }

    /// As `PendingChannels` is, which gives channels.
    fn is_its_reply(&self, asks_nothing: bool) -> bool {
        let is_plural = self.words.last().is_some_and(|last| singular(last) != *last);
        (is_plural || asks_nothing)
            && self.words.iter().all(|word| is_in(QUALIFIERS, word) || self.in_reply.contains(&singular(word)))
    }
}

/// `nouns` are the [`nouns_of`] the API's messages.
pub(super) fn judge(method: &MethodDescriptor, nouns: &HashSet<String>, has_no_side_effects: bool) -> Effect {
    let (all, service, reply) = (without_version(method.name()), method.parent_service(), method.output());
    let topic = topic(service);
    let own = match all.split_at_checked(topic.len()) {
        Some((start, rest))
            if !rest.is_empty()
                && start.iter().map(|word| singular(word)).eq(topic.iter().map(|word| singular(word))) =>
        {
            // In `LockService.LockStatus` it is a noun. In `LockService.LockDoor` it is not.
            let tells = |word: &String| [FETCHING, READING, FACTS, "by between"].iter().any(|list| is_in(list, word));
            if start.iter().any(|word| [WRITING, FETCHING, READING, WATCHING].iter().any(|list| is_in(list, word)))
                && !tells(&rest[0])
            {
                &all
            } else {
                rest
            }
        }
        _ => &all[..],
    };
    let Some(first) = own.first() else { return Effect::doubt() };
    let http = extension(&method.options(), "google.api.http");
    let mut in_reply: HashSet<_> = nouns_of(&reply).into_iter().collect();
    in_reply.extend(words(reply.name()).into_iter().filter(|_| !super::words::is_envelope(&reply)));
    let name = Name { words: own, in_reply, nouns, is_http_get: http["get"].is_string() };

    let streams = method.is_server_streaming();
    if streams && is_in(WATCHING, first) && name.has("and or").is_none() {
        return Effect::sure(Subscription, format!("its verb is {first}"));
    }
    let (reading, watching) =
        (name.reading_word(), name.has(WATCHING).or(name.has("events changes updates notifications feed")));
    let is_a_watch = streams && watching.is_some() && (reading.is_none() || name.has(WATCHING).is_some());
    let reads = if is_a_watch { Subscription } else { Query };
    if has_no_side_effects {
        return Effect::sure(reads, "it has no side effects");
    }
    if let Some(verb) = ["put", "patch", "delete"].into_iter().find(|verb| http[verb].is_string()) {
        return Effect::sure(Mutation, format!("it is an HTTP {}", verb.to_uppercase()));
    }
    if let Some(word) = name.writing_word() {
        return Effect::sure(Mutation, format!("`{word}` writes"));
    }
    let takes_an_order = first_named(&method.input(), "action op operation command").is_some();
    let gives_nothing = reply.fields().len() == 0 && name.has("ping health").is_none();
    // `StreamActivatedJobs` activates them.
    let has_participle = own.iter().any(|word| word.strip_suffix('d').is_some_and(|verb| is_in(WRITING, verb)));
    match reading {
        _ if name.is_http_get => Effect::sure(reads, "it is an HTTP GET"),
        _ if gives_nothing => Effect::doubt(),
        _ if is_a_watch => Effect::sure(Subscription, "it streams changes"),
        Some(word) if !(takes_an_order && is_in(FACTS, word)) => Effect::sure(Query, format!("`{word}` reads")),
        _ if own.ends_with(&["time", "to", "live"].map(String::from)) => {
            Effect::sure(Query, "it asks for a time to live")
        }
        _ if takes_an_order || has_participle => Effect::doubt(),
        _ if streams && first == "stream" && !method.is_client_streaming() => {
            Effect::sure(Subscription, "its verb is stream")
        }
        _ if is_in("query queries reader", &words(service.name()).join("_")) => {
            Effect::sure(Query, "its service is for queries")
        }
        _ if !streams && name.is_its_reply(method.input().fields().len() == 0) => {
            Effect::sure(Query, "it is named after what it gives")
        }
        _ => Effect::doubt(),
    }
}
