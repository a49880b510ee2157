//! The schema as the router knows it: private fields have salted names, and sealed ones are opaque.
//!
//! ```graphql
//! box: Box @external @private(sealed: true)    cost: Int @requires(fields: "box { weight }")       # as written
//! box_1f0c: OutriggerSealed @external          cost: Int @requires(fields: "box_1f0c")             # outward
//! ```

use apollo_compiler::ast::{Directive, FieldDefinition, Selection};
use apollo_compiler::{Name, Node};

use super::context::FromContext;
use super::directives::{Arguments, is_private, is_sealed};
use super::field_set::{FieldSet, parse_selections};
use super::sdl::{Sdl, TypeDef, TypeKind};
use super::{Subgraph, sealing};
use crate::diagnostic::{Diagnostic, Report};

pub(super) struct Outward<'a>(pub &'a Subgraph);

impl Outward<'_> {
    /// `None` for an interface's field whose implementations get different names, which it then cannot have.
    pub fn name(&self, ty: &TypeDef, field: &FieldDefinition) -> Option<Name> {
        let Some(names) = &self.0.private_names else { return Some(field.name.clone()) };
        let objects = self.0.sdl.possible_types(ty);
        let mut marks =
            objects.iter().filter_map(|object| object.field(&field.name)).map(|field| is_private(&field.directives));
        let is_salted = marks.next().unwrap_or_else(|| is_private(&field.directives));
        if marks.any(|other| other != is_salted) {
            return None;
        }
        Some(if is_salted { names.salted(&field.name) } else { field.name.clone() })
    }

    /// Turns `sdl`, a copy of the subgraph's own, outward. With `keeps_plain`, a salted field has both its names.
    pub fn apply(&self, sdl: &mut Sdl, keeps_plain: bool, report: &mut Report) {
        for (written, ty) in self.0.sdl.types.values().zip(sdl.types.values_mut()) {
            self.rewrite_field_sets(written, ty, report);
            let mut fields = Vec::new();
            for (plain, mut field) in written.fields.iter().zip(std::mem::take(&mut ty.fields)) {
                let Some(name) = self.name(written, plain) else { continue };
                if name != field.name {
                    fields.extend(keeps_plain.then(|| field.clone()));
                    field.make_mut().name = name;
                }
                fields.push(field);
            }
            if let ([], [only, ..]) = (&fields[..], &written.fields[..]) {
                report.push(self.disagreement(written, only));
            }
            ty.fields = fields;
        }
        sealing::make_opaque(sdl);
    }

    fn rewrite_field_sets(&self, written: &TypeDef, ty: &mut TypeDef, report: &mut Report) {
        let Subgraph { sdl, federation, .. } = self.0;
        let link = &federation.link;
        let mut rewrite =
            |directive: &mut Node<Directive>, argument: &str, text: Result<Option<String>, Diagnostic>| {
                let text = report.keep(text.map_err(|error| error.or_at(sdl.place(directive.location())))).flatten();
                if let Some(text) = text
                    && let Some(value) = directive.make_mut().specified_argument_by_name_mut(argument)
                {
                    *value = Node::new(text.into());
                }
            };
        for key in ty.directives.get_all_mut(link.name("key")) {
            rewrite(key, "fields", self.field_set(key.text("fields"), written));
        }
        for tag in ty.directives.get_all_mut(link.name("cacheTag")) {
            rewrite(tag, "format", Ok(self.cache_tag(tag.text("format"), written)));
        }
        for (plain, field) in written.fields.iter().zip(ty.fields.iter_mut().map(Node::make_mut)) {
            let returned = sdl.types.get(plain.ty.inner_named_type());
            for (name, from) in [("requires", Some(written)), ("provides", returned)] {
                if let Some((directive, from)) = field.directives.get_all_mut(link.name(name)).next().zip(from) {
                    rewrite(directive, "fields", self.field_set(directive.text("fields"), from));
                }
            }
            for (plain, argument) in plain.arguments.iter().zip(field.arguments.iter_mut().map(Node::make_mut)) {
                if let Some((directive, context)) = argument
                    .directives
                    .get_all_mut(link.name("fromContext"))
                    .next()
                    .zip(FromContext::of(plain, sdl, link))
                {
                    rewrite(directive, "field", self.context(&context));
                }
            }
        }
    }

    /// `None` if nothing in it changes, so that it stays as it was written.
    fn field_set(&self, text: Option<&str>, ty: &TypeDef) -> Result<Option<String>, Diagnostic> {
        let Some(mut selections) = text.and_then(parse_selections) else { return Ok(None) };
        if !self.rewrite_selections(&mut selections, ty)? {
            return Ok(None);
        }
        let texts: Vec<String> =
            selections.iter().map(|selection| selection.serialize().no_indent().to_string()).collect();
        Ok(Some(texts.join(" ")))
    }

    /// Whether anything changed.
    fn rewrite_selections(&self, selections: &mut [Selection], ty: &TypeDef) -> Result<bool, Diagnostic> {
        let (types, mut has_changed) = (&self.0.sdl.types, false);
        for selection in selections {
            match selection {
                Selection::Field(field) => {
                    let Some(definition) = ty.field(&field.name) else { continue };
                    let name = self.name(ty, definition).ok_or_else(|| self.disagreement(ty, definition))?;
                    let field = field.make_mut();
                    has_changed |= std::mem::replace(&mut field.name, name) != field.name;
                    if is_sealed(&definition.directives) {
                        has_changed |= field.selection_set.take().is_some();
                    }
                    if let Some((inner, ty)) =
                        field.selection_set.as_mut().zip(types.get(definition.ty.inner_named_type()))
                    {
                        has_changed |= self.rewrite_selections(inner, ty)?;
                    }
                }
                Selection::InlineFragment(fragment) => {
                    let ty = fragment.type_condition.as_ref().and_then(|name| types.get(name)).unwrap_or(ty);
                    has_changed |= self.rewrite_selections(&mut fragment.make_mut().selection_set, ty)?;
                }
                Selection::FragmentSpread(_) => {}
            }
        }
        Ok(has_changed)
    }

    fn context(&self, context: &FromContext<'_>) -> Result<Option<String>, Diagnostic> {
        let mut texts = context
            .types
            .iter()
            .map(|ty| self.field_set(Some(context.selection), ty))
            .collect::<Result<Vec<_>, _>>()?;
        texts.dedup();
        if texts.len() > 1 {
            return Err(Diagnostic::error("this field is private in only some of the types that set the context")
                .help("select it for each type apart: \"$name ... on A { field } ... on B { field }\""));
        }
        let is_braced = context.selection.trim_start().starts_with('{');
        Ok(texts.pop().flatten().map(|text| {
            if is_braced { format!("${} {{ {text} }}", context.name) } else { format!("${} {text}", context.name) }
        }))
    }

    /// The format of a `@cacheTag`, in which `{$key.a.b}` names key fields.
    fn cache_tag(&self, format: Option<&str>, ty: &TypeDef) -> Option<String> {
        let mut pieces = format?.split("{$key.");
        let mut text = pieces.next()?.to_owned();
        for piece in pieces {
            let (path, rest) = piece.split_once('}')?;
            let (mut names, mut owner) = (Vec::new(), ty);
            for name in path.trim().split('.') {
                let field = owner.field(name)?;
                names.push(self.name(owner, field)?.to_string());
                owner = self.0.sdl.types.get(field.ty.inner_named_type()).unwrap_or(owner);
            }
            text += &format!("{{$key.{}}}{rest}", names.join("."));
        }
        (Some(&*text) != format).then_some(text)
    }

    fn disagreement(&self, interface: &TypeDef, field: &FieldDefinition) -> Diagnostic {
        let message = format!(
            "`{}.{}` is private in only some implementations, so under `private_names` it has no one name",
            interface.name, field.name
        );
        Diagnostic::error(message)
            .at(self.0.sdl.place(field.name.location()))
            .help("mark the interface's field @private")
    }

    /// Warns of each public field through which the router carries a private one. No salt covers the public name, so
    /// an alias can put another object in its place, or have the private field merged into one that the client reads.
    pub fn check_public_steps(&self, report: &mut Report) {
        let Subgraph { sdl, federation, .. } = self.0;
        let mut steps = Vec::new();
        for ty in sdl.types.values().filter(|ty| !is_private(&ty.directives)) {
            let keys = federation.keys(&ty.name).iter().map(|key| &key.fields);
            for set in keys.chain(ty.fields.iter().filter_map(|field| federation.requires(&ty.name, &field.name))) {
                add_public_steps(set, ty, sdl, &mut steps);
            }
            let arguments = ty.fields.iter().flat_map(|field| &field.arguments);
            for context in arguments.filter_map(|argument| FromContext::of(argument, sdl, &federation.link)) {
                for &setter in &context.types {
                    add_public_steps(
                        &FieldSet::parse(context.selection, setter, sdl).unwrap_or_default(),
                        setter,
                        sdl,
                        &mut steps,
                    );
                }
            }
        }
        for (step, private) in steps {
            let message = format!("a client can read or replace the private `{private}` with an alias of `{step}`");
            let help = format!("mark `{step}` @private too, and give clients a field of another name");
            report.push(Diagnostic::warning(message).at(sdl.place(step.location())).help(help));
        }
    }

    /// Warns of each private field that a client's alias could stand in for.
    pub fn check_guessable(&self, report: &mut Report) {
        let Subgraph { sdl, federation, private_names } = self.0;
        if private_names.is_some() {
            return;
        }
        let inner_types = sealing::inner_types(sdl, federation);
        // A client has no object of a private type, and the router fetches no root field by itself.
        let is_reached =
            |ty: &&TypeDef| !is_private(&ty.directives) && !sdl.is_root(&ty.name) && !inner_types.contains(&ty.name);
        for ty in sdl.types.values().filter(|ty| ty.kind == TypeKind::Object).filter(is_reached) {
            for field in ty.fields.iter().filter(|field| is_private(&field.directives) && !is_sealed(&field.directives))
            {
                let message =
                    format!("a client who guesses the name `{}` can read or replace it with an alias", field.name);
                let help = "set `private_names: {salt: ...}` in every sidecar that has the field, or seal it";
                report.push(Diagnostic::warning(message).at(sdl.place(field.name.location())).help(help));
            }
        }
    }
}

/// Adds each public field at the top of `set` that has a private one below it, with that one.
fn add_public_steps<'a>(set: &FieldSet, ty: &'a TypeDef, sdl: &'a Sdl, steps: &mut Vec<(&'a Name, &'a Name)>) {
    for selected in &set.0 {
        let fields = FieldSet(vec![selected.clone()]).fields(ty, sdl);
        let Some(((_, step), below)) = fields.split_first() else { continue };
        if !is_private(&step.directives)
            && let Some((_, private)) = below.iter().find(|(_, field)| is_private(&field.directives))
            && !steps.iter().any(|(known, _)| known.location() == step.name.location())
        {
            steps.push((&step.name, &private.name));
        }
    }
}
