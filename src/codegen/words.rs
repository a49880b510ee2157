//! The words of a protobuf name.

use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, MessageDescriptor, ServiceDescriptor};

/// In lower case. The `s` after an acronym, as in `GetNFTs`, is part of it.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut letters: Vec<char> = name.chars().collect();
    for index in 2..letters.len() {
        let ends_here = letters.get(index + 1).is_none_or(|next| !next.is_lowercase());
        if letters[index] == 's' && ends_here && letters[index - 2..index].iter().all(char::is_ascii_uppercase) {
            letters[index] = 'S';
        }
    }
    String::from_iter(letters).to_snake_case().split('_').filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// Whether `word` is one of those in `list`, which has spaces between them.
pub(super) fn is_in(list: &str, word: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

/// Such as `v2` or `alpha1`.
pub(super) fn is_version(word: &str) -> bool {
    let rest = ["v", "alpha", "beta"].iter().find_map(|start| word.strip_prefix(start));
    rest.is_some_and(|rest| rest.starts_with(|first: char| first.is_ascii_digit()))
}

pub(super) fn without_version(name: &str) -> Vec<String> {
    let mut words = words(name);
    if words.len() > 1 {
        words.pop_if(|last| is_version(last));
    }
    words
}

pub(super) fn singular(word: &str) -> String {
    let endings = [
        ("ies", "y"),
        ("sses", "ss"),
        ("uses", "us"),
        ("xes", "x"),
        ("ches", "ch"),
        ("ss", "ss"),
        ("us", "us"),
        ("s", ""),
    ];
    endings
        .iter()
        .find_map(|(end, new)| Some(format!("{}{new}", word.strip_suffix(end)?)))
        .unwrap_or_else(|| word.to_owned())
}

/// What a service is about. One with a name such as `Query` is about its package.
pub(super) fn topic(service: &ServiceDescriptor) -> Vec<String> {
    let mut own = without_version(service.name());
    own.pop_if(|last| is_in("service api server svc rpc grpc", last));
    let from_package = service.package_name().rsplit('.').find(|part| !is_version(part) && !part.is_empty());
    match (&own[..], from_package) {
        ([], Some(part)) => words(part),
        ([only], Some(part)) if is_in("query msg command", only) => words(part),
        _ => own,
    }
}

/// Whether a message only carries a method's answer, and is no thing of its own.
pub(super) fn is_envelope(message: &MessageDescriptor) -> bool {
    without_version(message.name()).last().is_some_and(|last| is_in("response reply resp res rsp", last))
}

/// The thing that a message is: `store`, for `Store` and for a flat `GetStoreResponse`.
pub(super) fn subject(message: &MessageDescriptor) -> Vec<String> {
    let all = without_version(message.name());
    if !is_envelope(message) {
        return all;
    }
    let own = all[..all.len() - 1].split(|word| word == "by").next().unwrap_or_default();
    own.iter().filter(|word| !is_in(FETCHING, word)).cloned().collect()
}

/// The verbs that only say "give me".
pub(super) const FETCHING: &str = "get describe lookup find read fetch retrieve show inspect query";

/// The field of `message` that has the first of `names` that any has.
pub(super) fn first_named(message: &MessageDescriptor, names: &str) -> Option<FieldDescriptor> {
    names.split_whitespace().find_map(|name| message.fields().find(|field| words(field.name()).join("_") == name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn acronyms_stay_whole() {
        for (name, expected) in
            [("GetNFTs", "get nfts"), ("ListIDsByURL", "list ids by url"), ("HTTPServer", "http server")]
        {
            assert_eq!(words(name).join(" "), expected);
        }
    }
}
