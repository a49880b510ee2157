//! Binds the author's own connection types to a list in a reply.
//!
//! At run time, a connection is the reply with only the wanted items in its list, and an edge is a reply with one item.
//! Cursors and page info are added to them under field numbers of their own.

use apollo_compiler::ast::FieldDefinition;
use prost_reflect::Kind;

use super::environment::Checked;
use super::fit;
use super::form::Form;
use super::outline::Reading;
use super::site::{Basis, Relay, RelayPart, Sites};
use super::step::{Step, formed};
use crate::blueprint::{Holder, Read, added};
use crate::diagnostic::Diagnostic;
use crate::schema::{TypeDef, TypeKind};
use crate::wire::{self, Field};

/// A field that the Relay specification names. Any other is read from the reply, or for an edge from its item.
pub(super) fn field(sites: &mut Sites<'_>, relay: &Relay, field: &FieldDefinition) -> Checked<Option<Reading>> {
    if field.directives.get("proto").is_some_and(|proto| proto.specified_argument_by_name("name").is_some()) {
        return Ok(None);
    }
    let (ty, form) = (&field.ty, Form::of_field(sites.env.sdl, &field.directives, &field.ty)?);
    let mut from_reply = |path: Vec<Step>| {
        let path = formed(path, form.clone());
        let read = fit::read(sites, ty, &Kind::Message(path[0].field.parent_message().clone()), &path)?;
        Ok(Some(Reading { holder: Holder::Own, read, paths: vec![path] }))
    };
    let (number, kind) = match (relay.part, field.name.as_str()) {
        (RelayPart::Connection, "nodes") => return from_reply(relay.items.clone()),
        (RelayPart::Edge, "node") => return from_reply(relay.one_item()),
        (RelayPart::Connection, "totalCount") if let Some(total) = &relay.total => return from_reply(total.clone()),
        (RelayPart::Connection, "totalCount") if !relay.turns_pages => (added::TOTAL, Kind::Uint32),
        (RelayPart::Connection, "edges") => return part(sites, relay, field, RelayPart::Edge).map(Some),
        (RelayPart::Connection, "pageInfo") => return part(sites, relay, field, RelayPart::PageInfo).map(Some),
        (RelayPart::Edge, "cursor") => (added::CURSOR, Kind::String),
        (RelayPart::PageInfo, "hasNextPage") => (added::HAS_NEXT, Kind::Bool),
        (RelayPart::PageInfo, "hasPreviousPage") => (added::HAS_PREVIOUS, Kind::Bool),
        (RelayPart::PageInfo, "startCursor") => (added::START_CURSOR, Kind::String),
        (RelayPart::PageInfo, "endCursor") => (added::END_CURSOR, Kind::String),
        (RelayPart::PageInfo, _) => {
            return Err(Diagnostic::error("page info has no such field")
                .suggest(&field.name, ["hasNextPage", "hasPreviousPage", "startCursor", "endCursor"]));
        }
        _ => return Ok(None),
    };
    let value = Box::new(fit::read_value(sites, ty, &kind, form.as_ref())?);
    let read = Read::Field(Field::synthetic(number, wire::Kind::of(&kind)), value);
    Ok(Some(Reading { holder: Holder::Own, read, paths: Vec::new() }))
}

fn part(sites: &mut Sites<'_>, relay: &Relay, field: &FieldDefinition, part: RelayPart) -> Checked<Reading> {
    let is_list = part == RelayPart::Edge;
    let fits =
        |ty: &&TypeDef| ty.kind == TypeKind::Object && field.ty.is_list() == is_list && !field.ty.item_type().is_list();
    let ty = sites.env.sdl.types.get(field.ty.inner_named_type()).filter(fits).ok_or_else(|| {
        Diagnostic::error(format!(
            "this must be {}, and is `{}`",
            if is_list { "a list of objects" } else { "an object" },
            field.ty
        ))
    })?;
    let object = Box::new(Read::Object(sites.shape(ty, Basis::Relay(Relay { part, ..relay.clone() }))));
    let read = match part {
        RelayPart::Edge => Read::Each(Field::synthetic(added::EDGES, wire::Kind::Message), object),
        _ => Read::Field(Field::synthetic(added::PAGE_INFO, wire::Kind::Message), object),
    };
    Ok(Reading { holder: Holder::Own, read, paths: Vec::new() })
}
