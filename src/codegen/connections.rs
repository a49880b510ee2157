//! Writes the Relay types for a list that comes in pages.

use prost_reflect::FieldDescriptor;

use super::naming::Wish;
use super::print::{self, Member};
use super::settings::TYPES;
use super::types::{Direction, Types, item_mark};

fn define(types: &mut Types, id: String, wish: Wish, description: &str, members: &[(&str, &str)]) -> String {
    let (name, is_new) = types.namer.name(TYPES, id, || wish);
    if is_new {
        let members: Vec<_> = members.iter().map(|(name, ty)| Member::plain(name, ty)).collect();
        let text = print::definition(description, format!("type {name}"), &["@shareable".to_owned()], &members);
        types.define("connections", "types", &name, text);
    }
    name
}

/// The name of the connection over `items`.
pub(super) fn connection(types: &mut Types, items: &FieldDescriptor, has_total: bool) -> String {
    let node = types.named_type(&items.kind(), Direction::Output) + item_mark(&items.kind());
    let names = types.names_of(&items.kind());
    let item = &names[names.len() - 1];
    let wish = |rank, ends: &[&str]| Wish {
        rank,
        names: names.iter().flat_map(|name| ends.iter().map(move |end| format!("{name}{end}"))).collect(),
    };
    let info = [
        ("hasNextPage", "Boolean!"),
        ("hasPreviousPage", "Boolean!"),
        ("startCursor", "String"),
        ("endCursor", "String"),
    ];
    let shared = Wish { rank: 0, names: vec![super::naming::PAGE_INFO.to_owned()] };
    let info = define(types, "page info".into(), shared, "Where a page lies in its list.", &info) + "!";
    let edge = define(types, format!("edge {item}"), wish(6, &["Edge"]), "", &[("cursor", "String!"), ("node", &node)]);
    let (edges, nodes) = (format!("[{edge}!]!"), format!("[{node}]!"));
    let mut members = vec![("edges", &*edges), ("nodes", &nodes), ("pageInfo", &info)];
    if has_total {
        members.push(("totalCount", "Int!"));
        return define(
            types,
            format!("counted connection {item}"),
            wish(7, &["Connection", "CountedConnection"]),
            "",
            &members,
        );
    }
    define(types, format!("connection {item}"), wish(6, &["Connection"]), "", &members)
}
