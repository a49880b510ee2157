//! Checks that need the whole blueprint.

use std::collections::HashSet;

use apollo_compiler::ast::{Directive, DirectiveList};

use super::environment::Environment;
use super::outline::Outline;
use super::unused;
use crate::blueprint::{Blueprint, Resolver, Target};
use crate::diagnostic::Report;
use crate::schema::{Arguments, TypeDef, TypeKind};

pub(super) fn check(env: Environment<'_>, outline: &Outline<'_>, blueprint: &Blueprint, report: &mut Report) {
    provides(env, blueprint, report);
    // After a mistake, the walk may not have come far enough to tell.
    if report.error_count() == 0 {
        unreached_calls(env, outline, report);
        idle_watches(env, outline, blueprint, report);
        report.extend(unused::in_replies(env, outline));
    }
    for ty in env.sdl.types.values() {
        idle_directives(env, ty, &ty.directives, false, report);
        for field in &ty.fields {
            idle_directives(env, ty, &field.directives, true, report);
        }
        for proto in ty.values.iter().filter_map(|value| value.directives.get("proto")).filter(|proto| has_form(proto))
        {
            report.push(env.error(proto.location(), ONLY_FOR_VALUES));
        }
    }
    calls_for_each_item(env, outline, blueprint, report);
}

/// A router relies on `@provides`, so the message must really hold what it promises.
fn provides(env: Environment<'_>, blueprint: &Blueprint, report: &mut Report) {
    for shape in &blueprint.shapes {
        for (name, binding) in &shape.fields {
            let Some(provided) = env.federation.provides(&shape.type_name, name) else { continue };
            for inner in binding.shapes(blueprint).into_iter().map(|id| &blueprint[id]) {
                let is_lacking =
                    |name| inner.fields.get(name).is_some_and(|field| matches!(field.resolver, Resolver::Unavailable));
                if let Some(lacking) = provided.0.iter().find(|selected| is_lacking(&selected.name)) {
                    let message = format!(
                        "`{}.{name}` provides `{}`, and nothing here produces it",
                        shape.type_name, lacking.name
                    );
                    report.push(
                        env.error(name.location(), message)
                            .help("the message must hold the field, or the @reference must give it"),
                    );
                }
            }
        }
    }
}

fn idle_watches(env: Environment<'_>, outline: &Outline<'_>, blueprint: &Blueprint, report: &mut Report) {
    let calls =
        blueprint.shapes.iter().flat_map(|shape| shape.fields.values().flat_map(|binding| shape.calls_for(binding)));
    let deciders = blueprint.entities.values().flatten().filter_map(|entrance| match &entrance.target {
        Target::Call(call, _) => Some(&**call),
        Target::Shape(_) => None,
    });
    let used: HashSet<usize> =
        calls.chain(deciders).flat_map(|call| &call.rpc.cache).flat_map(|policy| policy.watches.clone()).collect();
    for (_, watch) in outline.watches.iter().enumerate().filter(|(index, _)| !used.contains(index)) {
        let message =
            format!("`@invalidatedBy` has no effect, since no cached answer holds a `{}`", watch.grpc().owner.name);
        report.push(env.error(watch.grpc().directive.location(), message).help("add @cache to the type"));
    }
}

fn unreached_calls(env: Environment<'_>, outline: &Outline<'_>, report: &mut Report) {
    let reached: HashSet<_> = outline.methods.iter().map(|method| method.grpc().directive.location()).collect();
    for (_, directives) in env.sdl.types.values().flat_map(TypeDef::elements) {
        for call in directives.get_all("grpc").filter(|call| !reached.contains(&call.location())) {
            report.push(env.warning(call.location(), "no query can reach this call, so it has not been checked"));
        }
    }
}

const ON_AN_INTERFACE: &str = "a binding on an interface's field has no effect; put it on the implementations";
const ONLY_FOR_VALUES: &str = "`as`, `pattern` and `zeroAsNull` stand on fields, arguments and input fields";

fn has_form(proto: &Directive) -> bool {
    proto.arguments.iter().any(|argument| argument.name != "name")
}

/// Finds directives that would otherwise be accepted and have no effect.
fn idle_directives(
    env: Environment<'_>,
    ty: &TypeDef,
    directives: &DirectiveList,
    is_field: bool,
    report: &mut Report,
) {
    let has_call = directives.has("grpc");
    for directive in directives.iter() {
        let message = match directive.name.as_str() {
            "cache" | "invalidates" | "public" if !has_call => {
                format!("`@{}` has no effect without a `@grpc` beside it", directive.name)
            }
            "grpc" if !is_field && !env.federation.is_entity(&ty.name) => {
                "`@grpc` on a type loads an entity, and this type has no `@key`".to_owned()
            }
            "grpc" | "reference" | "proto" if is_field && ty.kind == TypeKind::Interface => ON_AN_INTERFACE.to_owned(),
            "value" if env.sdl.own_directive(directives, "value").is_none() => continue,
            "value" if ty.kind == TypeKind::Interface => ON_AN_INTERFACE.to_owned(),
            "value" if has_call || directives.has("reference") => {
                "`@value` has no effect beside `@grpc` or `@reference`".to_owned()
            }
            "proto" if directive.argument("name").is_some() && env.sdl.own_directive(directives, "value").is_some() => {
                "`@proto(name:)` has no effect beside `@value`".to_owned()
            }
            "proto" if directive.arguments.is_empty() => "`@proto` needs an argument, such as `name`".to_owned(),
            "proto" if !is_field && has_form(directive) => ONLY_FOR_VALUES.to_owned(),
            "proto" if has_call && directive.argument("name").is_none() => continue,
            "reference" | "proto" if is_field && has_call => {
                format!("`@{}` has no effect beside `@grpc`", directive.name)
            }
            _ => continue,
        };
        report.push(env.error(directive.location(), message));
    }
    if is_field && let Some(second) = directives.get_all("grpc").nth(1) {
        report.push(env.error(second.location(), "a field has only one `@grpc`"));
    }
}

/// Warns of calls that are made once for each item of a list.
fn calls_for_each_item(env: Environment<'_>, outline: &Outline<'_>, blueprint: &Blueprint, report: &mut Report) {
    let mut waiting = Vec::new();
    for (outline, shape) in outline.shapes.iter().zip(&blueprint.shapes) {
        let lists = outline.site.ty.fields.iter().filter(|field| field.ty.is_list());
        waiting.extend(
            lists.filter_map(|field| shape.fields.get(&field.name)).flat_map(|binding| binding.shapes(blueprint)),
        );
    }
    let mut seen = HashSet::new();
    while let Some(id) = waiting.pop() {
        let shape = &blueprint[id];
        if env.sdl.is_root(&shape.type_name) || !seen.insert(id) {
            continue;
        }
        for binding in shape.fields.values() {
            for call in shape.calls_for(binding).filter(|call| call.rpc.batching.is_none()) {
                let at = outline.methods[call.rpc.id].grpc().directive.location();
                let warning = env.warning(at, "this call is not batched, and is made for each item of a list");
                report.push(warning.help("if the service has a batch method, use it with `batch`"));
            }
            waiting.extend(binding.shapes(blueprint));
        }
    }
}
