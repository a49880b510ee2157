//! Finds the changes between two published schemas that can break clients or other subgraphs.

use apollo_compiler::ast::{DirectiveList, InputValueDefinition, Type};
use apollo_compiler::{Name, Node};

use super::Subgraph;
use super::sdl::TypeDef;
use crate::diagnostic::{Diagnostic, Report};

struct Comparison<'a> {
    old: &'a Subgraph,
    new: &'a Subgraph,
    report: &'a mut Report,
}

/// Whether every value of `narrow` is one of `wide`.
fn fits(narrow: &Type, wide: &Type) -> bool {
    (narrow.is_non_null() || !wide.is_non_null())
        && narrow.is_list() == wide.is_list()
        && if narrow.is_list() {
            fits(narrow.item_type(), wide.item_type())
        } else {
            narrow.inner_named_type() == wide.inner_named_type()
        }
}

pub(super) fn compare(old: &Subgraph, new: &Subgraph, report: &mut Report) {
    let mut comparison = Comparison { old, new, report };
    for (name, before) in &old.sdl.types {
        match new.sdl.types.get(name) {
            None => comparison.removed(name, format!("the type `{name}`")),
            Some(after) if after.kind != before.kind => {
                comparison.changed(&after.name, format!("`{name}` is another kind of type"))
            }
            Some(after) => comparison.types(before, after),
        }
    }
}

impl Comparison<'_> {
    fn removed(&mut self, old: &Name, what: String) {
        self.report.push(
            Diagnostic::error(format!("breaking change: {what} was removed")).at(self.old.sdl.place(old.location())),
        );
    }

    fn changed(&mut self, new: &Name, how: String) {
        self.report.push(Diagnostic::error(format!("breaking change: {how}")).at(self.new.sdl.place(new.location())));
    }

    fn hiding(&mut self, before: &DirectiveList, after: &DirectiveList, new: &Name, coordinate: &str) {
        let is_hidden = |subgraph: &Subgraph, directives: &DirectiveList| {
            directives.has(subgraph.federation.link.name("inaccessible"))
        };
        if is_hidden(self.new, after) && !is_hidden(self.old, before) {
            self.changed(new, format!("`{coordinate}` is now hidden from clients"));
        }
    }

    fn types(&mut self, before: &TypeDef, after: &TypeDef) {
        let name = &before.name;
        self.hiding(&before.directives, &after.directives, &after.name, name);
        for old in before.fields.iter().filter(|field| !self.old.federation.is_external(field)) {
            let plain = self.new.private_names.as_ref().map_or(old.name.as_str(), |names| names.plain(&old.name));
            let coordinate = format!("{name}.{plain}");
            let Some(new) = after.field(&old.name).filter(|field| !self.new.federation.is_external(field)) else {
                self.removed(&old.name, format!("the field `{coordinate}`"));
                continue;
            };
            if !fits(&new.ty, &old.ty) {
                // A salted name stands in no file.
                let at = if new.name.location().is_some() { &new.name } else { &after.name };
                self.changed(at, format!("`{coordinate}` was `{}` and is `{}`", old.ty, new.ty));
            }
            self.hiding(&old.directives, &new.directives, &new.name, &coordinate);
            self.inputs(&coordinate, "argument", &old.arguments, &new.arguments);
        }
        self.inputs(name, "input field", &before.inputs, &after.inputs);
        for old in &before.values {
            let coordinate = format!("{name}.{}", old.value);
            match after.values.iter().find(|new| new.value == old.value) {
                Some(new) => self.hiding(&old.directives, &new.directives, &new.value, &coordinate),
                None => self.removed(&old.value, format!("the value `{coordinate}`")),
            }
        }
        for (what, old, new) in
            [("member", &before.members, &after.members), ("interface", &before.interfaces, &after.interfaces)]
        {
            old.iter()
                .filter(|old| !new.contains(old))
                .for_each(|old| self.removed(old, format!("the {what} `{old}` of `{name}`")));
        }
        for old in self.old.federation.keys(name) {
            let is_same = |new: &super::Key| {
                new.fields.contains(&old.fields) && old.fields.contains(&new.fields) && new.resolvable >= old.resolvable
            };
            if !self.new.federation.keys(name).iter().any(is_same) {
                self.changed(&after.name, format!("`{name}` no longer has `{}`", old.directive));
            }
        }
    }

    fn inputs(
        &mut self,
        owner: &str,
        what: &str,
        before: &[Node<InputValueDefinition>],
        after: &[Node<InputValueDefinition>],
    ) {
        for old in before.iter().filter(|old| after.iter().all(|new| new.name != old.name)) {
            self.removed(&old.name, format!("the {what} `{owner}.{}`", old.name));
        }
        for new in after {
            let coordinate = format!("{owner}.{}", new.name);
            match before.iter().find(|old| old.name == new.name) {
                old if new.is_required() && !old.is_some_and(|old| old.is_required()) => {
                    self.changed(&new.name, format!("the {what} `{coordinate}` is now required"));
                }
                Some(old) if !fits(&old.ty, &new.ty) => {
                    self.changed(&new.name, format!("`{coordinate}` was `{}` and is `{}`", old.ty, new.ty))
                }
                Some(old) => self.hiding(&old.directives, &new.directives, &new.name, &coordinate),
                None => {}
            }
        }
    }
}
