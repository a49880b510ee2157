//! The one way in which parts of a schema are hidden: by `@private`, by a contract, or from direct callers.
//!
//! Each of these picks some elements, and [`Hidden::spread`] adds all that cannot stay without them.
//!
//! ```graphql
//! interface Person { salary: Money }                  # 3. hidden, since an implementation's field is
//! type Employee implements Person { salary: Money }   # 2. hidden, since its type is
//! type Money { cents: Int @private }                  # 1. hidden, since nothing of it is left
//! ```

use std::collections::HashSet;

use apollo_compiler::ast::{DirectiveList, FieldDefinition, InputValueDefinition, Value};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::{Name, Node};

use super::sdl::{Element, Sdl, TypeDef, TypeKind};

#[derive(Clone, Default)]
pub(crate) struct Hidden(HashSet<Element>);

/// What follows when a required argument or input field is hidden.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Required {
    /// Its field or its input type is hidden too, since nobody could use it.
    HidesItsOwner,
    /// Nothing, so that it can be reported.
    IsLeft,
}

impl Hidden {
    /// The elements whose own directives `is_hidden` picks.
    pub(super) fn marked(sdl: &Sdl, is_hidden: impl Fn(&DirectiveList) -> bool) -> Self {
        let elements = sdl.types.values().flat_map(TypeDef::elements);
        Self(elements.filter(|(_, directives)| is_hidden(directives)).map(|(element, _)| element).collect())
    }

    pub(super) fn add(&mut self, element: Element) {
        self.0.insert(element);
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        self.0.extend(other.0.iter().cloned());
    }

    pub(super) fn has(&self, element: &Element) -> bool {
        self.0.contains(element)
    }

    pub fn has_type(&self, ty: &Name) -> bool {
        self.has(&Element::Type(ty.clone()))
    }

    pub fn has_member(&self, ty: &Name, member: &Name) -> bool {
        self.has(&Element::Member(ty.clone(), member.clone()))
    }

    pub(super) fn has_argument(&self, ty: &Name, field: &Name, argument: &Name) -> bool {
        self.has(&Element::Argument(ty.clone(), field.clone(), argument.clone()))
    }

    /// Adds all that cannot stay. A type for which `stays_empty` holds is not hidden for having nothing left.
    pub(super) fn spread(
        &mut self,
        types: &IndexMap<Name, TypeDef>,
        required: Required,
        stays_empty: impl Fn(&Name) -> bool,
    ) {
        loop {
            // Each round looks at other types as the last one left them, so their order does not matter.
            let before = self.clone();
            let visible = || types.values().filter(|ty| !before.has_type(&ty.name));
            for ty in visible() {
                let interfaces = ty.interfaces.iter().filter(|name| !before.has_type(name));
                for interface in interfaces.filter_map(|name| types.get(name)) {
                    self.spread_to_interface(ty, interface, &before);
                }
            }
            for ty in visible() {
                self.spread_to_members(ty, required, &before);
                if self.is_unusable(ty, required, &before) && !stays_empty(&ty.name) {
                    self.add(Element::Type(ty.name.clone()));
                }
            }
            if self.0.len() == before.0.len() {
                return;
            }
        }
    }

    /// An interface may promise only what each of its visible implementations has.
    fn spread_to_interface(&mut self, ty: &TypeDef, interface: &TypeDef, before: &Self) {
        for field in &interface.fields {
            if before.has_member(&ty.name, &field.name) {
                self.add(Element::Member(interface.name.clone(), field.name.clone()));
                continue;
            }
            for argument in
                field.arguments.iter().filter(|argument| before.has_argument(&ty.name, &field.name, &argument.name))
            {
                self.add(Element::Argument(interface.name.clone(), field.name.clone(), argument.name.clone()));
            }
        }
    }

    fn spread_to_members(&mut self, ty: &TypeDef, required: Required, before: &Self) {
        for input in ty.inputs.iter().filter(|input| before.has_type(input.ty.inner_named_type())) {
            self.add(Element::Member(ty.name.clone(), input.name.clone()));
        }
        for field in ty.fields.iter().filter(|field| !before.has_member(&ty.name, &field.name)) {
            for argument in field.arguments.iter().filter(|argument| before.has_type(argument.ty.inner_named_type())) {
                self.add(Element::Argument(ty.name.clone(), field.name.clone(), argument.name.clone()));
            }
            let cannot_be_asked =
                required == Required::HidesItsOwner && self.lost_arguments(ty, field).next().is_some();
            if cannot_be_asked || before.has_type(field.ty.inner_named_type()) {
                self.add(Element::Member(ty.name.clone(), field.name.clone()));
            }
        }
    }

    fn is_unusable(&self, ty: &TypeDef, required: Required, before: &Self) -> bool {
        match ty.kind {
            TypeKind::Scalar => false,
            TypeKind::Union => ty.members.iter().all(|member| before.has_type(member)),
            _ if required == Required::HidesItsOwner && self.lost_inputs(ty).next().is_some() => true,
            _ => ty.member_names().all(|member| self.has_member(&ty.name, member)),
        }
    }

    /// The arguments of `field` that are required and hidden.
    pub(super) fn lost_arguments<'a>(
        &self,
        ty: &TypeDef,
        field: &'a FieldDefinition,
    ) -> impl Iterator<Item = &'a Node<InputValueDefinition>> {
        field
            .arguments
            .iter()
            .filter(|argument| argument.is_required() && self.has_argument(&ty.name, &field.name, &argument.name))
    }

    /// The input fields of `ty` that are required and hidden.
    pub(super) fn lost_inputs<'a>(&self, ty: &'a TypeDef) -> impl Iterator<Item = &'a Node<InputValueDefinition>> {
        ty.inputs.iter().filter(|input| input.is_required() && self.has_member(&ty.name, &input.name))
    }

    /// Whether the default of `input` names a hidden enum value or input field.
    pub(super) fn is_in_default(&self, input: &InputValueDefinition, sdl: &Sdl) -> bool {
        input.default_value.as_ref().is_some_and(|default| self.is_in(default, input.ty.inner_named_type(), sdl))
    }

    fn is_in(&self, value: &Value, ty: &Name, sdl: &Sdl) -> bool {
        match value {
            Value::List(items) => items.iter().any(|item| self.is_in(item, ty, sdl)),
            Value::Enum(name) => self.has_member(ty, name),
            Value::Object(members) => members.iter().any(|(name, value)| {
                let input = sdl.types.get(ty).and_then(|ty| ty.inputs.iter().find(|input| input.name == *name));
                self.has_member(ty, name)
                    || input.is_some_and(|input| self.is_in(value, input.ty.inner_named_type(), sdl))
            }),
            _ => false,
        }
    }

    /// Those whose default names something hidden. An interface and its types must agree on an argument's type, so
    /// they count together.
    fn arguments_without_their_default<'a>(&self, sdl: &'a Sdl) -> Vec<(&'a Name, &'a Name, &'a Name)> {
        let mut found = Vec::new();
        for ty in sdl.types.values() {
            for field in &ty.fields {
                let telling = field.arguments.iter().filter(|argument| self.is_in_default(argument, sdl));
                found.extend(telling.map(|argument| (&ty.name, &field.name, &argument.name)));
            }
        }
        let mut next = 0;
        while let Some(&(owner, field, argument)) = found.get(next) {
            let is_related =
                |ty: &&TypeDef| ty.interfaces.contains(owner) || sdl.types[owner].interfaces.contains(&ty.name);
            for ty in sdl.types.values().filter(is_related).filter(|ty| ty.field(field).is_some()) {
                if !found.contains(&(&ty.name, field, argument)) {
                    found.push((&ty.name, field, argument));
                }
            }
            next += 1;
        }
        found
    }

    /// A copy of `whole` without what is hidden. It is a valid schema only if this has been spread.
    pub(super) fn removed_from(&self, whole: &Sdl) -> Sdl {
        let mut sdl = whole.clone();
        // The default still applies when the field is run. It is only not shown.
        let make_optional = |input: &mut Node<InputValueDefinition>| {
            let input = input.make_mut();
            input.ty = Node::new(input.ty.as_ref().clone().nullable());
            if self.is_in_default(input, whole) {
                input.default_value = None;
            }
        };
        let optional = self.arguments_without_their_default(whole);
        sdl.types.retain(|name, _| !self.has_type(name));
        for (name, ty) in &mut sdl.types {
            ty.fields.retain(|field| !self.has_member(name, &field.name));
            for field in ty.fields.iter_mut().filter(|field| !field.arguments.is_empty()).map(Node::make_mut) {
                field.arguments.retain(|argument| !self.has_argument(name, &field.name, &argument.name));
                for argument in &mut field.arguments {
                    if optional.contains(&(name, &field.name, &argument.name)) {
                        make_optional(argument);
                    }
                }
            }
            ty.inputs.retain(|input| !self.has_member(name, &input.name));
            for input in ty.inputs.iter_mut().filter(|input| self.is_in_default(input, whole)) {
                make_optional(input);
            }
            ty.values.retain(|value| !self.has_member(name, &value.value));
            ty.members.retain(|member| !self.has_type(member));
            ty.interfaces.retain(|interface| !self.has_type(interface));
        }
        sdl.roots.retain(|_, name| !self.has_type(name));
        sdl.directive_definitions.retain(|_, directive| {
            directive.arguments.iter().all(|argument| !self.has_type(argument.ty.inner_named_type()))
        });
        sdl
    }

    /// Adds the types to which no visible element leads from `starts`.
    pub(super) fn add_unreachable<'a>(
        &mut self,
        types: &'a IndexMap<Name, TypeDef>,
        starts: impl IntoIterator<Item = &'a Name>,
    ) {
        let mut implementations: IndexMap<&Name, Vec<&Name>> = IndexMap::default();
        for ty in types.values() {
            for interface in &ty.interfaces {
                implementations.entry(interface).or_default().push(&ty.name);
            }
        }
        let mut reached = HashSet::new();
        let mut waiting: Vec<&Name> = starts.into_iter().collect();
        while let Some(name) = waiting.pop() {
            let Some(ty) = types.get(name) else { continue };
            if self.has_type(name) || !reached.insert(name) {
                continue;
            }
            for field in ty.fields.iter().filter(|field| !self.has_member(name, &field.name)) {
                let arguments =
                    field.arguments.iter().filter(|argument| !self.has_argument(name, &field.name, &argument.name));
                waiting.extend(arguments.map(|argument| argument.ty.inner_named_type()));
                waiting.push(field.ty.inner_named_type());
            }
            let inputs = ty.inputs.iter().filter(|input| !self.has_member(name, &input.name));
            waiting.extend(inputs.map(|input| input.ty.inner_named_type()));
            waiting.extend(ty.members.iter().chain(&ty.interfaces));
            waiting.extend(implementations.get(name).into_iter().flatten());
        }
        self.0.extend(types.keys().filter(|name| !reached.contains(name)).cloned().map(Element::Type));
    }
}

#[cfg(test)]
mod tests {
    use super::super::{merge, parse};
    use super::*;
    use crate::diagnostic::Report;

    /// What is left once the elements marked `@x` are hidden, which must be a valid schema.
    fn left(text: &str) -> String {
        let (sdl, _) = merge::merge(&[parse::built_in(text)], &mut Report::default());
        let mut hidden = Hidden::marked(&sdl, |directives| directives.has("x"));
        hidden.spread(&sdl.types, Required::HidesItsOwner, |_| false);
        let document = hidden.removed_from(&sdl).to_document();
        document.to_schema_validate().unwrap();
        document.serialize().no_indent().to_string()
    }

    #[test]
    fn an_argument_that_loses_its_default_is_optional_in_the_interface_too() {
        let left = left(
            "type Query { i: I } enum E { A B @x } interface I { n(e: E!): Int }
            type One implements I { n(e: E! = B): Int } type Two implements I { n(e: E!): Int }",
        );
        assert_eq!(left.matches("n(e: E)").count(), 3, "{left}");
    }

    #[test]
    fn an_interface_loses_what_one_implementation_loses() {
        assert_eq!(
            left(
                "type Query { p: P }  interface P { a(n: Int): Int  b: Int }
                type E implements P { a(n: Int @x): Int  b: Int @x }  type C implements P { a(n: Int): Int  b: Int }"
            ),
            "type Query { p: P } interface P { a: Int } type E implements P { a: Int } type C implements P { a(n: Int): Int b: Int }"
        );
    }

    #[test]
    fn a_required_input_takes_its_owner_along() {
        assert_eq!(
            left("type Query { a(i: I!): Int  b(i: I): Int }  input I { n: Int! @x  m: Int }"),
            "type Query { b: Int }"
        );
    }

    #[test]
    fn empty_enums_and_unions_go_with_the_fields_that_use_them() {
        assert_eq!(
            left("type Query { n: Int  u: U }  union U = A  type A { e: E }  enum E { V @x }"),
            "type Query { n: Int }"
        );
    }

    #[test]
    fn a_default_does_not_show_a_hidden_value() {
        assert_eq!(
            left("type Query { a(e: E! = BETA): Int }  enum E { LIVE BETA @x }"),
            "type Query { a(e: E): Int } enum E { LIVE }"
        );
    }
}
