//! Binds the ways into entities: representations, lookups, identities and sealed values.

use std::rc::Rc;
use std::sync::Arc;

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, OperationType};

use super::method::Method;
use super::shape::{Basis, Giver, Site};
use super::{Binder, Checked};
use crate::blueprint::{Entrance, Identity, Resolver, Target};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, TypeDef, TypeKind};

impl<'a> Binder<'a> {
    pub(super) fn identities(&mut self) {
        for ty in self.sdl.types.values().filter(|ty| self.federation.is_entity(&ty.name)) {
            let interfaces = ty.interfaces.iter().filter(|name| self.federation.is_entity(name));
            let mut keys: Vec<_> = self.federation.keys(&ty.name).iter().map(|key| key.fields.leaves()).collect();
            keys.iter_mut().for_each(|key| key.sort());
            self.out.identities.insert(
                ty.name.clone(),
                Identity { names: [&ty.name].into_iter().chain(interfaces).cloned().collect(), keys },
            );
        }
    }

    pub(super) fn entrances(&mut self) {
        for ty in self.sdl.types.values() {
            for key in self.federation.keys(&ty.name).iter().filter(|key| key.resolvable) {
                let target = self.target(ty, &key.fields);
                if let Some(target) =
                    self.report.keep(target.map_err(|error| error.or_at(self.sdl.place(key.directive.location()))))
                {
                    self.out
                        .entities
                        .entry(ty.name.clone())
                        .or_default()
                        .push(Entrance { key: key.fields.clone(), target });
                }
            }
        }
    }

    fn target(&mut self, ty: &'a TypeDef, key: &FieldSet) -> Checked<Target> {
        let requires: Vec<_> =
            ty.fields.iter().filter_map(|field| self.federation.requires(&ty.name, &field.name)).collect();
        let interfaces = ty.interfaces.iter().filter_map(|name| self.sdl.types.get(name));
        let mut loaders = interfaces.filter(|interface| interface.directives.has("grpc"));
        let inherited = loaders.next().filter(|_| !ty.directives.has("grpc") && requires.is_empty());
        if let Some(interface) = inherited.or((ty.kind == TypeKind::Interface).then_some(ty)) {
            let site = Site {
                ty: interface,
                basis: Basis::Given { fields: key.clone(), from: Giver::Representation },
                lookup: None,
            };
            let lookup = self.lookup_for(&site)?.ok_or_else(|| {
                Diagnostic::error(format!("nothing loads a `{}` by this key", interface.name))
                    .help("add a @grpc to the interface")
            })?;
            return Ok(Target::Call(Arc::new(self.call(&site, &lookup)?), self.add_shape(ty.name.clone())));
        }
        let mut fields = key.clone();
        for required in requires.iter().flat_map(|set| &set.0) {
            if ty.field(&required.name).is_some_and(|field| self.federation.is_external(field)) {
                fields.add(required.clone());
            }
        }
        Ok(Target::Shape(self.shape(ty, Basis::Given { fields, from: Giver::Representation })))
    }

    /// The key that a `@grpc` on `ty` loads by.
    pub(super) fn lookup_key(&self, directive: &Node<Directive>, ty: &TypeDef) -> Checked<&'a FieldSet> {
        let keys = self.federation.keys(&ty.name);
        let Some(text) = directive.argument("key") else {
            let mut resolvable = keys.iter().filter(|key| key.resolvable || keys.len() == 1);
            return match (resolvable.next(), resolvable.next()) {
                (Some(key), None) => Ok(&key.fields),
                _ => Err(Diagnostic::error(format!("`{}` has several keys", ty.name))
                    .help("say which one this call takes: key: \"...\"")),
            };
        };
        let wanted = self.at(text.location(), FieldSet::parse(text.as_str().unwrap_or_default(), ty, self.sdl))?;
        let found = keys.iter().map(|key| &key.fields).find(|key| key.contains(&wanted) && wanted.contains(key));
        found.ok_or_else(|| {
            let written = keys.iter().filter_map(|key| key.directive.text("fields"));
            self.error(text.location(), format!("`{}` has no such @key", ty.name))
                .suggest(text.as_str().unwrap_or_default(), written)
        })
    }

    /// The first of the type's lookups whose key the objects of `site` have.
    pub(super) fn lookup_for(&mut self, site: &Site<'a>) -> Checked<Option<Rc<Method<'a>>>> {
        for directive in site.ty.directives.get_all("grpc").filter(|_| !self.federation.keys(&site.ty.name).is_empty())
        {
            let key = self.at(directive.location(), self.lookup_key(directive, site.ty))?;
            if key.leaves().iter().all(|leaf| self.this(site, None, leaf).is_ok()) {
                return self.method(directive, site.ty, None, OperationType::Query).map(Some);
            }
        }
        Ok(None)
    }

    /// A router relies on `@provides`, so the message must really hold what it promises.
    pub(super) fn check_provides(&mut self) {
        for shape in &self.out.shapes {
            for (name, binding) in &shape.fields {
                let Some(provided) = self.federation.provides(&shape.type_name, name) else { continue };
                for inner in binding.shapes(&self.out).into_iter().map(|id| &self.out[id]) {
                    let is_lacking = |name| {
                        inner.fields.get(name).is_some_and(|field| matches!(field.resolver, Resolver::Unavailable))
                    };
                    if let Some(lacking) = provided.0.iter().find(|selected| is_lacking(&selected.name)) {
                        let message = format!(
                            "`{}.{name}` provides `{}`, and nothing here produces it",
                            shape.type_name, lacking.name
                        );
                        let error = Diagnostic::error(message).at(self.sdl.place(name.location()));
                        self.report.push(error.help("the message must hold the field, or the @reference must give it"));
                    }
                }
            }
        }
    }
}
