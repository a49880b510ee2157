//! Turns the outline into the blueprint.

use std::sync::Arc;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::name;

use super::call::Calls;
use super::environment::{Checked, Environment};
use super::identity::identities;
use super::outline::{FieldOutline, Outline, Producer, ShapeOutline};
use super::secrecy::{Secrets, trail};
use super::site::{Basis, Giver, Site};
use super::source::Provenance;
use crate::blueprint::{Binding, Blueprint, Entrance, Resolver, Shape, ShapeId, Source, Target};
use crate::diagnostic::Report;
use crate::schema::{is_private, is_sealed};

pub(super) fn blueprint<'a>(env: Environment<'a>, outline: &Outline<'a>, report: &mut Report) -> Blueprint {
    let identities = identities(env, outline);
    let secrets = Secrets::find(env, outline, report);
    let mut calls = Calls::new(env, outline, &secrets, &identities);
    let mut blueprint = Blueprint {
        shapes: outline.shapes.iter().map(|outline| shape(env, outline, &mut calls, report)).collect(),
        roots: outline.roots.iter().copied().collect(),
        uses_cache: outline.methods.iter().any(|method| method.grpc().cache.is_some()),
        ..Blueprint::default()
    };
    for entrance in &outline.entrances {
        let target = match &entrance.decider {
            None => Ok(Target::Shape(entrance.shape)),
            Some(method) => calls
                .call(&outline.shapes[entrance.shape.0].site, method)
                .map(|call| Target::Call(call, entrance.shape)),
        };
        let entrances = blueprint.entities.entry(entrance.type_name.clone()).or_default();
        entrances.extend(report.keep(target).map(|target| Entrance { key: entrance.key.clone(), target }));
    }
    blueprint.watches = outline.watches.iter().filter_map(|watch| report.keep(calls.watch(watch))).collect();
    report.extend(calls.inputs.mistakes.into_iter().chain(calls.whole_messages.warnings).chain(calls.warnings));
    blueprint.rpcs = calls.rpcs.into_values().collect();
    blueprint.rpcs.sort_by_key(|rpc| rpc.id);
    Blueprint { inputs: calls.inputs.parts, guards: calls.guards.all, identities, ..blueprint }
}

fn shape<'a>(
    env: Environment<'a>,
    outline: &ShapeOutline<'a>,
    calls: &mut Calls<'_, 'a>,
    report: &mut Report,
) -> Shape {
    let site = &outline.site;
    let mut shape = Shape::new(site.ty.name.clone());
    shape.is_serial = matches!(site.basis, Basis::Root(OperationType::Mutation));
    shape.is_envelope = matches!(site.basis, Basis::Relay(_));
    for field in &outline.fields {
        let mut binding = env.in_field(site.ty, field.definition, binding(site, field, calls));
        // Only `@provides` leads here, and a router may still take the way through `_entities`.
        let is_provided = env.federation.requires(&site.ty.name, &field.definition.name).is_some()
            && !site.is_from(Giver::Representation);
        if is_provided {
            binding = binding.or_else(|error| {
                let context = format!("`{}` cannot be resolved from what @provides gives", field.definition.name);
                report.push(error.context(context).lenient());
                Ok(protected(site, field.definition, Resolver::Unavailable, calls))
            });
        }
        if let Some(binding) = report.keep(binding) {
            shape.fields.insert(field.definition.name.clone(), Arc::new(binding));
        }
    }
    let needs_lookup =
        site.is_from(Giver::Representation) || shape.fields.values().any(|binding| binding.needs_lookup());
    if needs_lookup && let Some(lookup) = &outline.lookup {
        // A lookup's own request cannot read what it loads.
        shape.lookup = report.keep(calls.call(&Site { loaded: None, ..site.clone() }, lookup));
    }
    shape
}

fn binding<'a>(site: &Site<'a>, outline: &FieldOutline<'a>, calls: &mut Calls<'_, 'a>) -> Checked<Binding> {
    let field = outline.definition;
    let (resolver, reads) = match &outline.producer {
        Producer::Call(method) => {
            let call = calls.call(site, method)?;
            (Resolver::Call(call.clone()), call.reads.clone())
        }
        Producer::Read(reading) => {
            let reads =
                reading.paths.iter().filter_map(|path| Some((reading.holder, path.first()?.name().into()))).collect();
            let (mut read, path) = (reading.read.clone(), reading.paths.first().map_or(&[][..], Vec::as_slice));
            calls.whole_messages.protect(&mut read, site.ty, field, &trail(path), path.last());
            (Resolver::Read(reading.holder, read), reads)
        }
        Producer::Reference(referring) => {
            let mut reference = referring.reference.clone();
            for (value, (_, parts)) in reference.values.iter_mut().zip(&referring.origins) {
                if let (Source::Message(_, read), [Provenance::Message(_, path)]) = (&mut value.source, &parts[..]) {
                    calls.whole_messages.protect(read, site.ty, field, &trail(path), path.last());
                }
            }
            (Resolver::Reference(reference), referring.reads.clone())
        }
        Producer::Computed(computing) => (Resolver::Computed(computing.computed.clone()), computing.reads.clone()),
        Producer::Namespace(shape) => (Resolver::Namespace(*shape), Vec::new()),
        Producer::Given(given) => (Resolver::Given(field.name.clone(), given.clone()), Vec::new()),
        Producer::Unavailable => (Resolver::Unavailable, Vec::new()),
    };
    let shortcut = outline.shortcut.as_ref().map(|(subfields, given)| {
        (subfields.clone(), Arc::new(protected(site, field, Resolver::Given(field.name.clone(), given.clone()), calls)))
    });
    Ok(Binding { reads, shortcut, ..protected(site, field, resolver, calls) })
}

/// A binding with all that says who may see its field.
fn protected(site: &Site<'_>, field: &FieldDefinition, resolver: Resolver, calls: &mut Calls<'_, '_>) -> Binding {
    Binding {
        is_private: is_private(&field.directives) || is_private(&site.ty.directives),
        seal: is_sealed(&field.directives).then(|| format!("{}.{}", site.ty.name, field.name).into()),
        guards: calls.guards.of_field(site.ty, field),
        ..Binding::new(resolver)
    }
}

/// Adds `_service` and `_entities`.
pub(super) fn add_subgraph_fields(blueprint: &mut Blueprint, published: &str) {
    let mut add_shape = |name| {
        blueprint.shapes.push(Shape::new(name));
        ShapeId(blueprint.shapes.len() - 1)
    };
    let service = add_shape(name!("_Service"));
    let query = *blueprint.roots.entry(OperationType::Query).or_insert_with(|| add_shape(name!("Query")));
    for (shape, name, resolver) in [
        (service, name!("sdl"), Resolver::Constant(published.into())),
        (query, name!("_service"), Resolver::Namespace(service)),
        (query, name!("_entities"), Resolver::Entities),
    ] {
        blueprint.shapes[shape.0].fields.insert(name, Arc::new(Binding::new(resolver)));
    }
}
