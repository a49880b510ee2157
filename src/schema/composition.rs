//! Finds the composition errors that can be seen from one subgraph, before a registry does.

use std::collections::HashSet;

use apollo_compiler::ast::{Directive, DirectiveList, FieldDefinition, InputValueDefinition};
use apollo_compiler::parser::SourceSpan;
use apollo_compiler::{Name, Node};

use super::directives::{Arguments, is_private};
use super::federation::Federation;
use super::field_set::FieldSet;
use super::hiding::Hidden;
use super::sdl::{Sdl, TypeDef, TypeKind};
use super::{FromContext, sealing};
use crate::diagnostic::{Diagnostic, Report};

pub(super) fn check(sdl: &Sdl, federation: &Federation, report: &mut Report) {
    let is_hidden =
        |directives: &DirectiveList| is_private(directives) || directives.has(federation.link.name("inaccessible"));
    let mut checker =
        Checker { sdl, federation, hidden: Hidden::marked(sdl, is_hidden), report, used_externals: HashSet::new() };
    checker.versions(&sdl.directives);
    sdl.directives
        .get_all(federation.link.name("composeDirective"))
        .for_each(|directive| checker.composed_directive(directive));
    for ty in sdl.types.values() {
        checker.versions(&ty.directives);
        checker.keys(ty);
        checker.hiding(ty);
        checker.guards(ty);
        for field in &ty.fields {
            checker.field(ty, field);
        }
    }
    checker.unused_externals();
    checker.types_left_visible();
}

struct Checker<'a> {
    sdl: &'a Sdl,
    federation: &'a Federation,
    hidden: Hidden,
    report: &'a mut Report,
    used_externals: HashSet<(Name, Name)>,
}

impl<'a> Checker<'a> {
    /// `rule` is the code under which composition would refuse the schema.
    fn error(&mut self, at: Option<SourceSpan>, rule: &str, message: String, help: &str) {
        self.report.push(Diagnostic::error(format!("{message} ({rule})")).at(self.sdl.place(at)).help(help));
    }

    fn get(&self, directives: &'a DirectiveList, name: &str) -> Option<&'a Node<Directive>> {
        directives.get(self.federation.link.name(name))
    }

    fn is_hidden(&self, directives: &DirectiveList) -> bool {
        is_private(directives) || directives.has(self.federation.link.name("inaccessible"))
    }

    fn is_hidden_type(&self, name: &str) -> bool {
        self.sdl.types.get(name).is_some_and(|ty| self.is_hidden(&ty.directives))
    }

    fn versions(&mut self, directives: &DirectiveList) {
        let link = &self.federation.link;
        let Some(written) = link.written_version() else { return };
        for directive in directives.iter() {
            if let Some(needed) = link.version_needed(directive).filter(|&needed| needed > written) {
                let message = format!(
                    "`@{}`, as used here, needs federation v2.{needed}, and the @link says v2.{written}",
                    directive.name
                );
                self.error(
                    directive.location(),
                    "INVALID_LINK_DIRECTIVE_USAGE",
                    message,
                    "raise the version in the @link's url",
                );
            }
        }
    }

    fn composed_directive(&mut self, directive: &Node<Directive>) {
        let name = directive.text("name").unwrap_or_default();
        let is_defined = name.strip_prefix('@').is_some_and(|name| self.sdl.directive_definitions.contains_key(name));
        if !is_defined || !self.sdl.directives.has("link") {
            let help = "name it with its @, define it, and import it with a @link to your own spec";
            self.error(
                directive.location(),
                "DIRECTIVE_COMPOSITION_ERROR",
                format!("`{name}` cannot be composed"),
                help,
            );
        }
    }

    fn keys(&mut self, ty: &'a TypeDef) {
        let keys = self.federation.keys(&ty.name);
        for key in keys {
            let at = key.directive.location();
            for (owner, field) in key.fields.fields(ty, self.sdl) {
                let kind = self.sdl.types.get(field.ty.inner_named_type()).map(|inner| inner.kind);
                if !field.arguments.is_empty() || matches!(kind, Some(TypeKind::Interface | TypeKind::Union)) {
                    let message = format!("`{}.{}` cannot be part of a key", owner.name, field.name);
                    self.error(
                        at,
                        "KEY_FIELDS_SELECT_INVALID_TYPE",
                        message,
                        "a key field has no arguments, and is no interface or union",
                    );
                }
            }
            let implementations = if ty.kind == TypeKind::Interface { self.sdl.possible_types(ty) } else { Vec::new() };
            for object in implementations {
                if !self
                    .federation
                    .keys(&object.name)
                    .iter()
                    .any(|own| own.fields.contains(&key.fields) && key.fields.contains(&own.fields))
                {
                    let message = format!("`{}` lacks a key of its interface `{}`", object.name, ty.name);
                    self.error(
                        object.name.location(),
                        "INTERFACE_KEY_NOT_ON_IMPLEMENTATION",
                        message,
                        &format!("add {}", key.directive),
                    );
                }
            }
        }
        if let Some(directive) = self.get(&ty.directives, "interfaceObject")
            && !self.federation.is_entity(&ty.name)
        {
            self.error(
                directive.location(),
                "INTERFACE_OBJECT_USAGE_ERROR",
                format!("`{}` has no key", ty.name),
                "add the interface's @key",
            );
        }
    }

    /// Each branch of a `@requires` or `@provides` must pass through an `@external` field.
    fn externals(&mut self, ty: &'a TypeDef, set: &FieldSet, directive: &Node<Directive>, rule: &str) {
        for selected in &set.0 {
            let mut is_external = false;
            for (owner, field) in FieldSet(vec![selected.clone()]).fields(ty, self.sdl) {
                for object in self.sdl.possible_types(owner) {
                    is_external |= object.field(&field.name).is_some_and(|field| self.federation.is_external(field));
                    self.used_externals.insert((object.name.clone(), field.name.clone()));
                }
            }
            if !is_external {
                let message = format!("`{}` is named in @{} and is not @external", selected.name, directive.name);
                self.error(
                    directive.location(),
                    rule,
                    message,
                    "mark it @external, or leave it out: this subgraph has it already",
                );
            }
        }
    }

    fn field(&mut self, ty: &'a TypeDef, field: &'a Node<FieldDefinition>) {
        self.versions(&field.directives);
        let name = format!("{}.{}", ty.name, field.name);
        if let Some((set, directive)) =
            self.federation.requires(&ty.name, &field.name).zip(self.get(&field.directives, "requires"))
        {
            self.externals(ty, set, directive, "REQUIRES_FIELDS_MISSING_EXTERNAL");
            if !self.federation.is_entity(&ty.name) {
                self.error(
                    directive.location(),
                    "SATISFIABILITY_ERROR",
                    format!("`{name}` has @requires, but its type is no entity"),
                    "add a @key to the type",
                );
            }
        }
        if let Some((set, directive)) =
            self.federation.provides(&ty.name, &field.name).zip(self.get(&field.directives, "provides"))
            && let Some(provided) = self.sdl.types.get(field.ty.inner_named_type())
        {
            self.externals(provided, set, directive, "PROVIDES_FIELDS_MISSING_EXTERNAL");
        }
        if ty.kind == TypeKind::Interface {
            let on_interface = ["external", "requires", "provides", "shareable", "override"]
                .map(|name| self.get(&field.directives, name));
            for directive in on_interface.into_iter().flatten() {
                let message = format!("`@{}` cannot stand on the interface field `{name}`", directive.name);
                self.error(directive.location(), "UNSUPPORTED_ON_INTERFACE", message, "put it on the implementations");
            }
        }
        let merged: &[&str] =
            if self.federation.is_external(field) { &["inaccessible", "tag", "override"] } else { &[] };
        let merged: Vec<_> = merged.iter().filter_map(|name| self.get(&field.directives, name)).collect();
        for directive in merged {
            let message = format!("`{name}` is @external, so it cannot have `@{}`", directive.name);
            self.error(
                directive.location(),
                "MERGED_DIRECTIVE_APPLICATION_ON_EXTERNAL",
                message,
                "only the subgraph that owns a field marks it",
            );
        }
    }

    /// Outrigger enforces these, and some composers take them, so this is only a warning.
    fn guards(&mut self, ty: &'a TypeDef) {
        if ty.kind != TypeKind::Interface && self.get(&ty.directives, "interfaceObject").is_none() {
            return;
        }
        let is_interface = ty.kind == TypeKind::Interface;
        let fields = ty.fields.iter().map(|field| &field.directives).take(if is_interface { usize::MAX } else { 0 });
        for directives in fields.chain([&ty.directives]) {
            for directive in ["authenticated", "requiresScopes", "policy"]
                .map(|name| self.get(directives, name))
                .into_iter()
                .flatten()
            {
                let message = format!(
                    "Apollo's composition refuses `@{}` on an interface (AUTH_REQUIREMENTS_APPLIED_ON_INTERFACE)",
                    directive.name
                );
                self.report.push(
                    Diagnostic::warning(message)
                        .at(self.sdl.place(directive.location()))
                        .help("put it on the implementations"),
                );
            }
        }
    }

    fn unused_externals(&mut self) {
        let arguments = self.sdl.types.values().flat_map(|ty| &ty.fields).flat_map(|field| &field.arguments);
        for context in arguments.filter_map(|argument| FromContext::of(argument, self.sdl, &self.federation.link)) {
            for (owner, field) in context.fields(self.sdl).into_iter().flatten() {
                let objects = self.sdl.possible_types(owner).into_iter();
                self.used_externals.extend(objects.map(|object| (object.name.clone(), field.name.clone())));
            }
        }
        for ty in self.sdl.types.values() {
            for field in ty.fields.iter().filter(|field| self.federation.is_external(field)) {
                let mut interfaces = ty.interfaces.iter().filter_map(|name| self.sdl.types.get(name));
                let is_used = self.used_externals.contains(&(ty.name.clone(), field.name.clone()))
                    || self.federation.keys(&ty.name).iter().any(|key| key.fields.get(&field.name).is_some())
                    || interfaces.any(|interface| interface.field(&field.name).is_some());
                if !is_used && self.report.error_count() == 0 {
                    let message =
                        format!("`{}.{}` is @external, and no @requires or @provides uses it", ty.name, field.name);
                    self.error(field.name.location(), "EXTERNAL_UNUSED", message, "remove the field");
                }
            }
        }
    }

    fn hiding(&mut self, ty: &'a TypeDef) {
        let at = ty.name.location();
        if self.is_hidden(&ty.directives) {
            if self.sdl.root(apollo_compiler::ast::OperationType::Query).is_some_and(|query| query.name == ty.name) {
                self.error(
                    at,
                    "QUERY_ROOT_TYPE_INACCESSIBLE",
                    format!("`{}` cannot be hidden", ty.name),
                    "hide its fields one by one",
                );
            }
            return;
        }
        let children =
            ty.fields.iter().map(|field| &field.directives).chain(ty.inputs.iter().map(|input| &input.directives));
        let children = children
            .chain(ty.values.iter().map(|value| &value.directives))
            .map(|directives| self.is_hidden(directives));
        let hidden: Vec<bool> = children.chain(ty.members.iter().map(|member| self.is_hidden_type(member))).collect();
        if !hidden.is_empty() && !hidden.contains(&false) {
            let message = format!(
                "all of `{}` is hidden here, so it composes only if another subgraph adds to it (ONLY_INACCESSIBLE_CHILDREN)",
                ty.name
            );
            self.report
                .push(Diagnostic::warning(message).at(self.sdl.place(at)).help("if none does, hide the type itself"));
        }
        for input in &ty.inputs {
            self.input(input);
        }
        for field in ty.fields.iter().filter(|field| !self.federation.is_external(field)) {
            if self.is_hidden(&field.directives) {
                let interfaces = ty.interfaces.iter().filter(|name| !self.is_hidden_type(name));
                let mut implemented = interfaces.filter_map(|name| self.sdl.types.get(name)?.field(&field.name));
                if implemented.any(|implemented| !self.is_hidden(&implemented.directives)) {
                    let message =
                        format!("`{}.{}` is hidden, and implements a visible interface field", ty.name, field.name);
                    self.error(
                        field.name.location(),
                        "IMPLEMENTED_BY_INACCESSIBLE",
                        message,
                        "hide the interface's field too",
                    );
                }
            } else {
                self.referenced(&field.name, field.ty.inner_named_type());
                for argument in &field.arguments {
                    self.input(argument);
                }
            }
        }
    }

    fn referenced(&mut self, name: &Name, ty: &Name) {
        if self.is_hidden_type(ty) {
            let message = format!("`{name}` is visible, and its type `{ty}` is hidden");
            self.error(
                name.location(),
                "REFERENCED_INACCESSIBLE",
                message,
                "hide it too, or use @private, which spreads by itself",
            );
        }
    }

    fn input(&mut self, input: &InputValueDefinition) {
        let (name, ty) = (&input.name, input.ty.inner_named_type());
        if !self.is_hidden(&input.directives) {
            self.referenced(name, ty);
            if self.hidden.is_in_default(input, self.sdl) {
                let message = format!("the default of `{name}` uses something hidden");
                self.error(name.location(), "DEFAULT_VALUE_USES_INACCESSIBLE", message, "choose a visible default");
            }
        } else if input.is_required() {
            self.error(
                name.location(),
                "REQUIRED_INACCESSIBLE",
                format!("`{name}` is hidden and required"),
                "make it nullable, or give it a default",
            );
        }
    }

    /// Such a type is not hidden unasked, since another subgraph may show it.
    fn types_left_visible(&mut self) {
        let (mut in_private, mut in_public) = (HashSet::new(), HashSet::new());
        for ty in self.sdl.types.values() {
            in_public.extend(ty.members.iter().chain(ty.input_values().map(|input| input.ty.inner_named_type())));
            for field in ty.fields.iter().filter(|field| !self.federation.is_external(field)) {
                let uses = if is_private(&ty.directives) || is_private(&field.directives) {
                    &mut in_private
                } else {
                    &mut in_public
                };
                uses.insert(field.ty.inner_named_type());
            }
        }
        let unpublished = sealing::inner_types(self.sdl, self.federation);
        in_public.extend(&unpublished);
        for ty in in_private.difference(&in_public).filter_map(|name| self.sdl.types.get(*name)) {
            if ty.kind != TypeKind::Scalar
                && ty.interfaces.is_empty()
                && !self.is_hidden(&ty.directives)
                && !self.federation.is_entity(&ty.name)
            {
                let warning = Diagnostic::warning(format!(
                    "only private fields use `{}`, yet clients can introspect it",
                    ty.name
                ));
                self.report.push(
                    warning
                        .at(self.sdl.place(ty.name.location()))
                        .help("mark it @private, unless another subgraph shows it"),
                );
            }
        }
    }
}
