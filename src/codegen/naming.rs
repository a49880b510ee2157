//! Gives things valid GraphQL names that do not collide.

use std::collections::{BTreeMap, HashMap, HashSet};

use heck::{ToLowerCamelCase, ToUpperCamelCase};

use super::settings::{Pins, TYPES, child_id};

/// Every subgraph shares this type, so it takes no prefix.
pub(super) const PAGE_INFO: &str = "PageInfo";
const RESERVED_TYPES: [&str; 16] = [
    "Query",
    "Mutation",
    "Subscription",
    "Int",
    "Float",
    "String",
    "Boolean",
    "ID",
    "UInt32",
    "Int64",
    "UInt64",
    "Bytes",
    "DateTime",
    "Duration",
    "JSON",
    "OutriggerSealed",
];

/// The names that something would like, best first. Of two that want one name, the lower rank gets it.
#[derive(Clone)]
pub(super) struct Wish {
    pub rank: u8,
    pub names: Vec<String>,
}

/// One name for each of `wishes`. Where several have an equal claim to a name, none of them gets it.
fn settle(wishes: &[Wish], reserved: &[&str]) -> Vec<String> {
    let mut taken: HashSet<String> = reserved.iter().map(|&name| name.to_owned()).collect();
    let mut names: Vec<Option<String>> = vec![None; wishes.len()];
    for choice in 0..wishes.iter().map(|wish| wish.names.len()).max().unwrap_or(0) {
        let mut claims: BTreeMap<&String, Vec<(u8, usize)>> = BTreeMap::new();
        for (index, wish) in wishes.iter().enumerate().filter(|&(index, _)| names[index].is_none()) {
            wish.names
                .get(choice)
                .into_iter()
                .for_each(|name| claims.entry(name).or_default().push((wish.rank, index)));
        }
        for (name, mut claims) in claims {
            claims.sort_unstable();
            if claims.get(1).is_none_or(|second| second.0 > claims[0].0) && taken.insert(name.clone()) {
                names[claims[0].1] = Some(name.clone());
            }
        }
    }
    let numbered = |wish: &Wish, taken: &mut HashSet<String>| {
        let base = wish.names.last().map_or("x", String::as_str);
        std::iter::once(base.to_owned())
            .chain((2..).map(|number| format!("{base}{number}")))
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default()
    };
    wishes.iter().zip(names).map(|(wish, name)| name.unwrap_or_else(|| numbered(wish, &mut taken))).collect()
}

/// Gives out all names. Those of types and root fields are settled across the whole schema, after a first run.
#[derive(Default)]
pub(super) struct Namer {
    pub pins: Pins,
    prefix: Option<String>,
    /// By parent, and then by id.
    wishes: BTreeMap<&'static str, BTreeMap<String, Wish>>,
    settled: HashMap<String, String>,
    /// The names that have been given to the members of each parent.
    given: HashMap<String, Vec<String>>,
    /// By parent and name.
    pub ids: HashMap<(String, String), String>,
}

impl Namer {
    pub fn new(pins: Pins, prefix: Option<&str>) -> Self {
        Self { pins, prefix: prefix.map(str::to_owned), ..Self::default() }
    }

    /// The name of a type or a root field, and whether this is the first time that it is asked for.
    pub fn name(&mut self, parent: &'static str, id: String, wish: impl FnOnce() -> Wish) -> (String, bool) {
        let name = self.settled.get(&id).unwrap_or(&id).clone();
        let wishes = self.wishes.entry(parent).or_default();
        let is_new = !wishes.contains_key(&id);
        if is_new {
            let mut wish = wish();
            for name in wish.names.iter_mut().filter(|name| *name != PAGE_INFO) {
                self.prefix.iter().for_each(|prefix| *name = prefixed(prefix, name, parent == TYPES));
            }
            self.ids.insert((parent.to_owned(), name.clone()), id.clone());
            wishes.insert(id, wish);
        }
        (name, is_new)
    }

    /// Names for more members of `parent`, each of which comes with its own part of its id.
    pub fn members(&mut self, parent: &str, wishes: Vec<(String, Wish)>) -> Vec<String> {
        let wishes: Vec<_> = wishes.into_iter().map(|(own, wish)| (child_id(parent, &own), wish)).collect();
        let given = self.given.get(parent).into_iter().flatten().map(String::as_str);
        let names = self.settle_among(parent, &wishes, given.collect());
        self.given.entry(parent.to_owned()).or_default().extend(names.clone());
        self.ids.extend(wishes.into_iter().zip(&names).map(|((id, _), name)| ((parent.to_owned(), name.clone()), id)));
        names
    }

    /// What has a pinned name keeps it.
    fn settle_among<'a>(&'a self, parent: &str, wishes: &[(String, Wish)], mut reserved: Vec<&'a str>) -> Vec<String> {
        reserved.extend(self.pins.taken.get(parent).into_iter().flatten().map(String::as_str));
        let open = wishes.iter().filter(|(id, _)| !self.pins.names.contains_key(id)).map(|(_, wish)| wish.clone());
        let mut new = settle(&open.collect::<Vec<_>>(), &reserved).into_iter();
        wishes.iter().filter_map(|(id, _)| self.pins.names.get(id).cloned().or_else(|| new.next())).collect()
    }

    pub fn settled(mut self) -> Self {
        let mut settled = HashMap::new();
        for (parent, wishes) in std::mem::take(&mut self.wishes) {
            let wishes = Vec::from_iter(wishes);
            let names =
                self.settle_among(parent, &wishes, if parent == TYPES { RESERVED_TYPES.into() } else { Vec::new() });
            settled.extend(wishes.into_iter().map(|(id, _)| id).zip(names));
        }
        Self { settled, pins: self.pins, prefix: self.prefix, ..Self::default() }
    }
}

fn prefixed(prefix: &str, name: &str, is_type: bool) -> String {
    let (own, start) = (name[..1].to_uppercase() + &name[1..], type_name(prefix));
    let rest = own.strip_prefix(&start).filter(|rest| !rest.starts_with(char::is_lowercase)).unwrap_or(&own);
    if is_type { start + rest } else { field_name(prefix) + rest }
}

/// `Book.BookState` is `BookState`, and `library.Library` is `Library`.
pub(super) fn without_stutter(name: &str) -> String {
    let starts =
        || name.char_indices().filter(|(_, letter)| letter.is_uppercase()).map(|(at, _)| at).chain([name.len()]);
    let repeats = |&(from, to): &(usize, usize)| {
        let rest = name[to..].strip_prefix(&name[from..to]);
        to > from + 2 && rest.is_some_and(|rest| !rest.starts_with(char::is_lowercase))
    };
    let mut pairs = starts().flat_map(|from| starts().filter(move |&to| to > from).map(move |to| (from, to)));
    pairs.find(repeats).map_or_else(|| name.to_owned(), |(from, to)| [&name[..from], &name[to..]].concat())
}

pub(super) fn is_valid(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic()) && apollo_compiler::Name::is_valid_syntax(name)
}

fn or_prefixed(name: String, prefix: &str) -> String {
    let name = name.replace(|character: char| !character.is_ascii_alphanumeric(), "");
    if is_valid(&name) { name } else { format!("{prefix}{name}") }
}

pub(super) fn field_name(name: &str) -> String {
    or_prefixed(name.to_lower_camel_case(), "field")
}

/// Joins the dotted parts, keeping acronyms in those that are in the right style already.
pub(super) fn type_name(dotted: &str) -> String {
    let parts = dotted.split('.').map(|part| {
        match part.starts_with(|first: char| first.is_ascii_uppercase()) && !part.contains('_') {
            true => part.to_owned(),
            false => part.to_upper_camel_case(),
        }
    });
    or_prefixed(parts.collect(), "Type")
}

/// `Book`, then `LibraryBook`, and last the whole of `GoogleLibraryV1Book`.
pub(super) fn type_names(full_name: &str, package: &str) -> Vec<String> {
    let own = full_name[package.len()..].trim_start_matches('.');
    let is_version =
        |part: &&str| part.strip_prefix('v').is_some_and(|rest| rest.starts_with(|first: char| first.is_ascii_digit()));
    let topic = package.rsplit('.').find(|part| !is_version(part) && !part.is_empty()).unwrap_or("proto");
    vec![type_name(own), type_name(&format!("{topic}.{own}")), type_name(full_name)]
}
