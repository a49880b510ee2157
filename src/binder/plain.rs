//! Finds the value of a field that makes no call: in the representation, or in one of the object's messages.

use apollo_compiler::ast::FieldDefinition;
use prost_reflect::Kind;

use super::environment::Checked;
use super::fit;
use super::form::Form;
use super::names::{self, proto_name};
use super::outline::{Producer, Reading};
use super::site::{Basis, Giver, Site, Sites, Store};
use super::step::{along, formed};
use crate::blueprint::{Given, Holder};
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, Sdl, TypeDef, TypeKind};

/// A field that the representation or the reference holds, with `subfields` of it.
pub(super) fn given(sites: &mut Sites<'_>, field: &FieldDefinition, subfields: &FieldSet) -> Given {
    let (sdl, name) = (sites.env.sdl, field.ty.inner_named_type());
    match (name.as_str(), sdl.types.get(name)) {
        ("Int", _) => Given::Int,
        ("Float", _) => Given::Float,
        ("Boolean", _) => Given::Boolean,
        (_, None) => Given::Text,
        (_, Some(ty)) if ty.kind == TypeKind::Enum => Given::Enum(ty.member_names().cloned().collect()),
        (_, Some(ty)) if ty.kind == TypeKind::Scalar => Given::Any,
        (_, Some(ty)) => {
            let basis = Basis::Given { fields: subfields.clone(), from: Giver::Part };
            let objects = sdl.possible_types(ty).into_iter();
            Given::Object(objects.map(|object| (object.name.clone(), sites.shape(object, basis.clone()))).collect())
        }
    }
}

/// Whether `set` holds every field of `ty`.
pub(super) fn covers(sdl: &Sdl, ty: &TypeDef, set: &FieldSet) -> bool {
    ty.fields.iter().all(|field| {
        let inner = sdl.types.get(field.ty.inner_named_type());
        set.get(&field.name).is_some_and(|selected| inner.is_none_or(|inner| covers(sdl, inner, &selected.fields)))
    })
}

pub(super) fn from_message<'a>(
    sites: &mut Sites<'a>,
    site: &Site<'a>,
    field: &FieldDefinition,
) -> Checked<Producer<'a>> {
    let federation = sites.env.federation;
    let name = proto_name(&field.name, &field.directives);
    let is_external = federation.is_external(field);
    let mut failure = None;
    for store in site.stores().into_iter().filter(|store| !is_external || store.holder == Holder::Own) {
        match (names::steps(&store.message, name), names::find_oneof(&store.message, name)) {
            (Ok(path), _) => {
                let form = Form::of_field(sites.env.sdl, &field.directives, &field.ty)?;
                let path = formed([&store.prefix[..], &path].concat(), form);
                let read = fit::read(sites, &field.ty, &Kind::Message(store.message), &path)?;
                return Ok(Producer::Read(Reading { holder: store.holder, read, paths: vec![path] }));
            }
            (Err(_), Some(oneof)) => return from_oneof(sites, &store, field, &oneof).map(Producer::Read),
            (Err(error), None) => failure = Some(error),
        }
    }
    let is_key = federation.keys(&site.ty.name).iter().any(|key| key.fields.get(&field.name).is_some());
    match failure {
        _ if is_external => Ok(Producer::Unavailable),
        Some(error) => Err(error.or_help("name the protobuf field with @proto(name:), or load the field with @grpc")),
        None if matches!(site.basis, Basis::Relay(_)) => {
            Err(Diagnostic::error("this connection is made of a list alone, so it has no such value"))
        }
        None if site.is_from(Giver::Part) || is_key => Ok(Producer::Unavailable),
        None => {
            let given = site.given().map(FieldSet::leaves).unwrap_or_default().join(" ");
            Err(Diagnostic::error(format!(
                "nothing loads this field when `{}` is known only by `{given}`",
                site.ty.name
            ))
            .help("add a @grpc to the type, which loads it by that key, or to the field"))
        }
    }
}

fn from_oneof(
    sites: &mut Sites<'_>,
    store: &Store,
    field: &FieldDefinition,
    oneof: &prost_reflect::OneofDescriptor,
) -> Checked<Reading> {
    let ty = sites.env.sdl.types.get(field.ty.inner_named_type());
    let ty = ty.filter(|ty| !field.ty.is_list() && matches!(ty.kind, TypeKind::Interface | TypeKind::Union));
    let ty = ty.ok_or_else(|| {
        names::mismatch(&field.ty, &format!("oneof {}", oneof.name())).help("use a union or an interface")
    })?;
    let read = along(&store.prefix, fit::by_oneof(sites, ty, oneof, false)?);
    let paths = oneof.fields().map(|member| [&store.prefix[..], &[member.into()]].concat()).collect();
    Ok(Reading { holder: store.holder, read, paths })
}
