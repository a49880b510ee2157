//! Compiles `@value(from:)`: a constant, a source or a template; or `$this`, which reads the same message as another type.

use std::sync::Arc;

use apollo_compiler::Node;
use apollo_compiler::ast::{FieldDefinition, Type, Value};
use bumpalo::Bump;
use prost_reflect::Kind;

use super::environment::Checked;
use super::form::Form;
use super::literal::{source_text, unescaped};
use super::names::{self, list_depth, proto_name};
use super::outline::{Computing, Producer, Reading};
use super::site::{Site, Sites, Store};
use super::source::{Scope, Typed};
use super::step::formed;
use super::{fit, plain};
use crate::blueprint::{Computed, Context, Holder, Need, Origin, Source, This};
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, Sdl, TypeKind};

pub(super) fn compile<'a>(
    sites: &mut Sites<'a>,
    site: &Site<'a>,
    field: &'a Node<FieldDefinition>,
    from: &Node<Value>,
) -> Checked<Producer<'a>> {
    let env = sites.env;
    let mut scope = Scope::new(env, site, Some(field));
    scope.computing.push(field.name.clone());
    let header = if field.ty.is_non_null() { Need::Required } else { Need::Optional };
    let typed = match source_text(from) {
        Some("$this") => return scope.check_arguments_used().and_then(|()| regroup(sites, site, field)),
        Some(text) => scope.resolve_for(text, header)?,
        None => {
            let source = Source::Constant(unescaped(from));
            Typed::Graph { source, ty: field.ty.clone(), fields: None, need: Need::Nullable, form: None }
        }
    };
    scope.check_arguments_used()?;
    let form = Form::of_field(env.sdl, &field.directives, &field.ty)?;
    let (source, need) = match typed {
        Typed::Proto { holder, path } => {
            let message = Kind::Message(path[0].field.parent_message().clone());
            let path = formed(path, form);
            return Ok(Producer::Read(Reading {
                holder,
                read: fit::read(sites, &field.ty, &message, &path)?,
                paths: vec![path],
            }));
        }
        _ if let Some(form) = form => {
            return Err(env.error(form.at, "this has no effect, since the value is read from no message"));
        }
        _ if !env.sdl.is_leaf(field.ty.inner_named_type()) => {
            return Err(Diagnostic::error(format!(
                "`{}` is an object, which only `$this` or a message can feed",
                field.ty
            )));
        }
        Typed::Graph { source, ty, need, .. } => (source, fits(env.sdl, &ty, &field.ty).map(|()| need)?),
        Typed::Untyped(source @ Source::Header(_)) => {
            (source, fits(env.sdl, &apollo_compiler::ty!(String), &field.ty).map(|()| header)?)
        }
        Typed::Untyped(source) => (source, Need::Required),
    };
    let given = plain::given(sites, field, &FieldSet::default());
    let computed = Computed { source, need, given, ty: field.ty.clone(), is_personal: scope.is_personal };
    if matches!(computed.source, Source::Constant(_)) {
        check_constant(&computed)?;
    }
    let reads: Vec<(Holder, Arc<str>)> = scope.reads;
    Ok(Producer::Computed(Computing { computed, provenances: scope.provenances, reads }))
}

fn fits(sdl: &Sdl, from: &Type, to: &Type) -> Checked<()> {
    let names = (from.inner_named_type().as_str(), to.inner_named_type().as_str());
    let is_own_scalar = sdl.types.get(names.1).is_some_and(|ty| ty.kind == TypeKind::Scalar) && names.0 == "String";
    let is_alike = names.0 == names.1
        || is_own_scalar
        || matches!(names, ("ID" | "String" | "Int" | "Int64" | "UInt64", "ID" | "String") | ("Int", "Float"));
    if names.1 == "JSON" && sdl.is_leaf(names.0) || (is_alike && list_depth(from) == list_depth(to)) {
        return Ok(());
    }
    Err(Diagnostic::error(format!("this is `{from}`, which does not fit the field's `{to}`")))
}

fn check_constant(computed: &Computed) -> Checked<()> {
    let arena = Bump::new();
    match computed.eval(&Context::alone(This::new(Origin::Message(&[]))), &arena).into_json(&arena) {
        Ok(_) => Ok(()),
        Err(fault) => Err(Diagnostic::error(fault.message)),
    }
}

/// Feeds the field's type from the first of the object's messages that has all its plain fields.
fn regroup<'a>(sites: &mut Sites<'a>, site: &Site<'a>, field: &FieldDefinition) -> Checked<Producer<'a>> {
    let sdl = sites.env.sdl;
    let ty = sdl.types.get(field.ty.inner_named_type()).filter(|ty| ty.kind == TypeKind::Object && !field.ty.is_list());
    let ty =
        ty.ok_or_else(|| Diagnostic::error(format!("`$this` feeds an object type, and this is `{}`", field.ty)))?;
    let has_all = |store: &Store| {
        let mut plain = ty
            .fields
            .iter()
            .filter(|field| ["grpc", "reference", "value"].iter().all(|name| !field.directives.has(name)));
        plain.all(|field| names::steps(&store.message, proto_name(&field.name, &field.directives)).is_ok())
    };
    let mut stores = site.stores();
    let store = match stores.iter().position(has_all) {
        Some(index) => Some(stores.swap_remove(index)),
        None => stores.pop(),
    };
    let Store { holder, prefix, message } = store.ok_or_else(|| {
        Diagnostic::error(format!("no message feeds `{}` here, so there is none to hand on", site.ty.name))
            .help("add a @grpc to the type")
    })?;
    let read = fit::read(sites, &field.ty, &Kind::Message(message), &prefix)?;
    Ok(Producer::Read(Reading { holder, read, paths: vec![prefix] }))
}
