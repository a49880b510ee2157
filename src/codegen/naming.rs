//! Gives things valid GraphQL names that do not collide.

use std::collections::{BTreeMap, HashMap, HashSet};

use heck::{ToLowerCamelCase, ToUpperCamelCase};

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
pub(super) fn settle(wishes: &[Wish], reserved: &[&str]) -> Vec<String> {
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

/// The names of types and root fields, which are settled across the whole schema.
#[derive(Default)]
pub(super) struct Namer {
    /// By scope, and then by what the name is for.
    wishes: BTreeMap<&'static str, BTreeMap<String, Wish>>,
    settled: HashMap<(&'static str, String), String>,
}

impl Namer {
    pub const TYPES: &str = "types";

    /// The name of `id`, and whether this is the first time that it is asked for.
    pub fn name(&mut self, scope: &'static str, id: String, wish: impl FnOnce() -> Wish) -> (String, bool) {
        let wishes = self.wishes.entry(scope).or_default();
        let is_new = !wishes.contains_key(&id);
        if is_new {
            wishes.insert(id.clone(), wish());
        }
        (self.settled.get(&(scope, id.clone())).cloned().unwrap_or(id), is_new)
    }

    pub fn settled(self) -> Self {
        let mut settled = HashMap::new();
        for (scope, wishes) in self.wishes {
            let (ids, wishes): (Vec<_>, Vec<_>) = wishes.into_iter().unzip();
            let names = settle(&wishes, if scope == Self::TYPES { &RESERVED_TYPES } else { &[] });
            settled.extend(ids.into_iter().map(|id| (scope, id)).zip(names));
        }
        Self { wishes: BTreeMap::new(), settled }
    }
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
