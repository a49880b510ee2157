//! Recognises what the protos have renamed or moved, so that it keeps its name and the user's edits.
//!
//! Without this, a new version of a package would bring back every field and method that the user has deleted.

use std::collections::BTreeMap;

use super::lock::{Entries, Lock};
use crate::codegen::settings::{child_id, split_id};

/// By the old id.
type Renames = BTreeMap<String, String>;

fn renamed(id: &str, renames: &Renames) -> String {
    match split_id(id) {
        Some((parent, own)) => {
            let own =
                own.strip_prefix("list ").map_or(own.to_owned(), |method| format!("list {}", renamed(method, renames)));
            child_id(&renamed(parent, renames), &own)
        }
        None => renames.get(id).map_or(id, String::as_str).to_owned(),
    }
}

/// The methods of `these` that `those` lack, by their own names.
fn methods_only_in<'a>(these: &'a Entries, those: &Entries) -> BTreeMap<&'a str, Vec<&'a String>> {
    let mut methods: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for id in these.keys().filter(|id| split_id(id).is_none() && !those.contains_key(*id)) {
        id.split_once('/').into_iter().for_each(|(_, name)| methods.entry(name).or_default().push(id));
    }
    methods
}

/// Gives the elements of `lock` the ids that they have in `new`.
pub(super) fn follow(lock: &mut Lock, new: &Entries) {
    let (old, mut renames) = (&lock.elements, Renames::new());
    let arrived = methods_only_in(new, old);
    for (name, gone) in methods_only_in(old, new) {
        if let ([gone], Some([arrived])) = (&gone[..], arrived.get(name).map(Vec::as_slice)) {
            renames.insert((*gone).clone(), (*arrived).clone());
        }
    }
    // A type that is gone has been renamed, if a new one stands where it stood.
    loop {
        let before = renames.len();
        for (id, entry) in
            old.iter().filter(|(_, entry)| !entry.type_id.is_empty() && !new.contains_key(&entry.type_id))
        {
            let Some(now) = new.get(&renamed(id, &renames)).map(|now| &now.type_id) else { continue };
            let is_alike = now.split(' ').next() == entry.type_id.split(' ').next();
            if is_alike && !old.contains_key(now) && !renames.values().any(|taken| taken == now) {
                renames.entry(entry.type_id.clone()).or_insert_with(|| now.clone());
            }
        }
        if renames.len() == before {
            break;
        }
    }
    lock.lookups = lock.lookups.iter().map(|method| renamed(method, &renames)).collect();
    for (id, mut entry) in std::mem::take(&mut lock.elements) {
        entry.type_id = renamed(&entry.type_id, &renames);
        lock.elements.insert(renamed(&id, &renames), entry);
    }
}
