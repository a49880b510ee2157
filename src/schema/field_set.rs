//! The `fields` of `@key`, `@requires` and `@provides`, parsed and checked against the schema.

use apollo_compiler::Name;
use apollo_compiler::ast::{Definition, Document, FieldDefinition, Selection};

use super::directives::is_sealed;
use super::sdl::{Sdl, TypeDef, TypeKind};
use crate::diagnostic::Diagnostic;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct FieldSet(pub Vec<Selected>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Selected {
    pub name: Name,
    /// The type condition of the fragment that it stands in.
    pub on: Option<Name>,
    pub fields: FieldSet,
}

/// The selections in the text of a field set, which may leave out its outer braces.
pub(super) fn parse_selections(text: &str) -> Option<Vec<Selection>> {
    let braced = if text.trim_start().starts_with('{') { text.to_owned() } else { format!("{{{text}\n}}") };
    match &Document::parse(braced, "fields").ok()?.definitions[..] {
        [Definition::OperationDefinition(query)] => Some(query.selection_set.clone()),
        _ => None,
    }
}

impl FieldSet {
    /// All fields of `ty`, at any depth, as a sealed object holds them.
    pub fn whole(ty: &TypeDef, sdl: &Sdl) -> Result<Self, Diagnostic> {
        Self::whole_within(ty, sdl, &[])
    }

    fn whole_within(ty: &TypeDef, sdl: &Sdl, outer: &[&Name]) -> Result<Self, Diagnostic> {
        if outer.contains(&&ty.name) {
            return Err(Diagnostic::error(format!("`{}` holds itself, so it has no end", ty.name)));
        }
        let (mut set, outer) = (Self::default(), [outer, &[&ty.name]].concat());
        for object in sdl.possible_types(ty) {
            for field in &object.fields {
                let fields = match sdl.composite(field.ty.inner_named_type()) {
                    Some(inner) => Self::whole_within(inner, sdl, &outer)?,
                    None => Self::default(),
                };
                let on = (ty.kind != TypeKind::Object).then(|| object.name.clone());
                set.0.push(Selected { name: field.name.clone(), on, fields });
            }
        }
        Ok(set)
    }

    /// Each field that this selects from `ty`, at any depth, with the type that has it.
    pub fn fields<'a>(&self, ty: &'a TypeDef, sdl: &'a Sdl) -> Vec<(&'a TypeDef, &'a FieldDefinition)> {
        let mut found = Vec::new();
        for selected in &self.0 {
            let owner = selected.on.as_ref().and_then(|name| sdl.types.get(name)).unwrap_or(ty);
            let Some(field) = owner.field(&selected.name) else { continue };
            found.push((owner, &**field));
            if let Some(inner) = sdl.types.get(field.ty.inner_named_type()) {
                found.extend(selected.fields.fields(inner, sdl));
            }
        }
        found
    }

    pub fn parse(text: &str, ty: &TypeDef, sdl: &Sdl) -> Result<Self, Diagnostic> {
        let selections = parse_selections(text).ok_or_else(|| {
            Diagnostic::error("this is not a valid field set").help("write it like \"id\" or \"id owner { id }\"")
        })?;
        let mut set = Self::default();
        set.add_all(&selections, ty, None, sdl)?;
        if set.0.is_empty() { Err(Diagnostic::error("this field set names no field")) } else { Ok(set) }
    }

    fn add_all(
        &mut self,
        selections: &[Selection],
        ty: &TypeDef,
        on: Option<&Name>,
        sdl: &Sdl,
    ) -> Result<(), Diagnostic> {
        for selection in selections {
            match selection {
                Selection::Field(field) if field.name == "__typename" => {}
                Selection::Field(field) if field.alias.is_none() => {
                    let name = &field.name;
                    let definition = ty.field(name).ok_or_else(|| {
                        Diagnostic::error(format!("`{}` has no field `{name}`", ty.name))
                            .suggest(name, ty.fields.iter().map(|field| &field.name))
                    })?;
                    let inner = definition.ty.inner_named_type();
                    let mut fields = Self::default();
                    match (sdl.composite(inner), field.selection_set.as_deref()) {
                        (None, None) => {}
                        (Some(inner), None) if is_sealed(&definition.directives) => fields = Self::whole(inner, sdl)?,
                        (Some(inner), Some(selections @ [_, ..])) => fields.add_all(selections, inner, None, sdl)?,
                        (None, Some(_)) => {
                            return Err(Diagnostic::error(format!("`{name}` is a `{inner}`, which has no subfields")));
                        }
                        (Some(_), _) => {
                            let message = format!("`{name}` is a `{inner}`, so the field set must name its subfields");
                            return Err(Diagnostic::error(message).help(format!("write `{name} {{ ... }}`")));
                        }
                    }
                    self.add(Selected { name: definition.name.clone(), on: on.cloned(), fields });
                }
                Selection::InlineFragment(fragment) => {
                    match fragment.type_condition.as_ref().filter(|name| **name != ty.name) {
                        None => self.add_all(&fragment.selection_set, ty, on, sdl)?,
                        Some(name) => {
                            let inner = sdl.types.get(name).ok_or_else(|| {
                                Diagnostic::error(format!("there is no type `{name}`")).suggest(name, sdl.types.keys())
                            })?;
                            let always_applies = ty.interfaces.contains(name) || inner.members.contains(&ty.name);
                            let (inner, on) = if always_applies { (ty, on) } else { (inner, Some(name)) };
                            self.add_all(&fragment.selection_set, inner, on, sdl)?;
                        }
                    }
                }
                _ => return Err(Diagnostic::error("a field set cannot hold an alias or a named fragment")),
            }
        }
        Ok(())
    }

    pub fn add(&mut self, selected: Selected) {
        match self.0.iter_mut().find(|other| other.name == selected.name && other.on == selected.on) {
            Some(other) => other.fields.merge(&selected.fields),
            None => self.0.push(selected),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for selected in &other.0 {
            self.add(selected.clone());
        }
    }

    pub fn get(&self, name: &str) -> Option<&Selected> {
        self.0.iter().find(|selected| selected.name == name)
    }

    /// Whether all of `other` is in this set.
    pub fn contains(&self, other: &Self) -> bool {
        other.0.iter().all(|wanted| self.get(&wanted.name).is_some_and(|found| found.fields.contains(&wanted.fields)))
    }

    /// The dotted path of each field without subfields.
    pub fn leaves(&self) -> Vec<String> {
        let paths = self.0.iter().flat_map(|Selected { name, fields, .. }| match &fields.leaves()[..] {
            [] => vec![name.to_string()],
            leaves => leaves.iter().map(|leaf| format!("{name}.{leaf}")).collect(),
        });
        paths.collect()
    }
}
