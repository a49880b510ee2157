//! Checks that need the whole bound schema.

use std::collections::HashSet;

use apollo_compiler::Node;
use apollo_compiler::ast::Directive;

use super::Binder;
use crate::blueprint::Resolver;
use crate::diagnostic::Diagnostic;
use crate::schema::TypeKind;

impl Binder<'_> {
    /// Warns of calls that are made once for each item of a list.
    pub(super) fn check_batching(&mut self) {
        let out = &self.out;
        let mut waiting = Vec::new();
        for (shape, ty) in out.shapes.iter().filter_map(|shape| Some((shape, self.sdl.types.get(&shape.type_name)?))) {
            let lists =
                ty.fields.iter().filter(|field| field.ty.is_list()).filter_map(|field| shape.fields.get(&field.name));
            waiting.extend(lists.flat_map(|binding| binding.shapes(out)));
        }
        let (mut seen, mut unbatched) = (HashSet::new(), HashSet::new());
        while let Some(id) = waiting.pop() {
            if self.sdl.is_root(&out[id].type_name) || !seen.insert(id) {
                continue;
            }
            for binding in out[id].fields.values() {
                let own = if let Resolver::Call(call) = &binding.resolver { Some(call) } else { None };
                let calls = own.into_iter().chain(out[id].lookup.as_ref().filter(|_| binding.needs_lookup()));
                unbatched.extend(calls.filter(|call| call.rpc.batching.is_none()).map(|call| call.rpc.id));
                waiting.extend(binding.shapes(out));
            }
        }
        for method in self.methods.values().flatten().filter(|method| unbatched.contains(&method.rpc.id)) {
            let warning = Diagnostic::warning("this call is not batched, and is made for each item of a list");
            self.report.push(
                warning
                    .at(self.sdl.place(method.written.directive.location()))
                    .help("if the service has a batch method, use it with `batch`"),
            );
        }
    }

    /// Finds directives that would otherwise be accepted and have no effect.
    pub(super) fn check_directives(&mut self) {
        let bound: HashSet<_> = self.methods.keys().map(|(place, _)| *place).collect();
        let has_errors = self.report.error_count() > 0;
        for ty in self.sdl.types.values() {
            let fields = ty.fields.iter().map(|field| (&field.directives, true));
            for (directives, is_field) in fields.chain([(&ty.directives, false)]) {
                let mut complain = |directive: &Node<Directive>, message: &str| {
                    self.report.push(Diagnostic::error(message).at(self.sdl.place(directive.location())));
                };
                let calls: Vec<_> = directives.get_all("grpc").collect();
                for directive in directives.iter() {
                    match directive.name.as_str() {
                        "cache" | "invalidates" | "public" if calls.is_empty() => {
                            complain(
                                directive,
                                &format!("`@{}` has no effect without a `@grpc` beside it", directive.name),
                            );
                        }
                        "grpc" if !is_field && !self.federation.is_entity(&ty.name) => {
                            complain(directive, "`@grpc` on a type loads an entity, and this type has no `@key`");
                        }
                        "grpc" | "reference" | "proto" if is_field && ty.kind == TypeKind::Interface => {
                            complain(
                                directive,
                                "a binding on an interface's field has no effect; put it on the implementations",
                            );
                        }
                        "reference" | "proto" if is_field && !calls.is_empty() => {
                            complain(directive, &format!("`@{}` has no effect beside `@grpc`", directive.name));
                        }
                        _ => {}
                    }
                }
                if let [_, second, ..] = calls[..]
                    && is_field
                {
                    complain(second, "a field has only one `@grpc`");
                }
                for unused in calls.iter().filter(|call| !has_errors && !bound.contains(&call.location())) {
                    let warning = Diagnostic::warning("no query can reach this call, so it has not been checked");
                    self.report.push(warning.at(self.sdl.place(unused.location())));
                }
            }
        }
    }
}
