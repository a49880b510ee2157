//! A schema in which every kind of type has one form, so that a pass over it is written once.

use apollo_compiler::ast::{self, Definition, Directive, DirectiveList, OperationType};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::parser::{SourceMap, SourceSpan};
use apollo_compiler::{Name, Node};

use crate::diagnostic::Place;

pub(crate) const OPERATION_TYPES: [OperationType; 3] =
    [OperationType::Query, OperationType::Mutation, OperationType::Subscription];

#[derive(Clone, Default)]
pub(crate) struct Sdl {
    pub sources: SourceMap,
    pub description: Option<Node<str>>,
    /// The directives on the schema itself.
    pub directives: DirectiveList,
    pub roots: IndexMap<OperationType, Name>,
    pub directive_definitions: IndexMap<Name, Node<ast::DirectiveDefinition>>,
    pub types: IndexMap<Name, TypeDef>,
    /// The types whose `@key` stands on an extension, as in Federation 1.
    pub(super) extended: Vec<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TypeKind {
    Scalar,
    Object,
    Interface,
    Union,
    Enum,
    Input,
}

/// A type of any kind. The lists that its kind does not have are empty.
#[derive(Clone, Debug)]
pub(crate) struct TypeDef {
    pub kind: TypeKind,
    pub name: Name,
    pub description: Option<Node<str>>,
    pub directives: DirectiveList,
    pub interfaces: Vec<Name>,
    pub fields: Vec<Node<ast::FieldDefinition>>,
    pub inputs: Vec<Node<ast::InputValueDefinition>>,
    pub values: Vec<Node<ast::EnumValueDefinition>>,
    pub members: Vec<Name>,
}

/// A part of a schema that can be hidden or tagged on its own.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Element {
    Type(Name),
    /// A field, an input field or an enum value, after its type.
    Member(Name, Name),
    /// After its type and its field.
    Argument(Name, Name, Name),
}

impl Element {
    pub fn type_name(&self) -> &Name {
        let (Self::Type(name) | Self::Member(name, _) | Self::Argument(name, ..)) = self;
        name
    }
}

impl Sdl {
    /// Outrigger's directive of this name among `directives`, unless the schema defines one of its own.
    pub fn own_directive<'d>(&self, directives: &'d DirectiveList, name: &'d str) -> Option<&'d Node<Directive>> {
        self.own_directives(directives, name).next()
    }

    pub fn own_directives<'d>(
        &self,
        directives: &'d DirectiveList,
        name: &'d str,
    ) -> impl Iterator<Item = &'d Node<Directive>> + use<'d> {
        let is_ours = !self.directive_definitions.contains_key(name);
        directives.get_all(name).take(if is_ours { usize::MAX } else { 0 })
    }

    pub fn place(&self, span: Option<SourceSpan>) -> Option<Place> {
        Place::in_sdl(&self.sources, span)
    }

    pub fn root(&self, operation: OperationType) -> Option<&TypeDef> {
        self.types.get(self.roots.get(&operation)?)
    }

    pub fn is_root(&self, name: &str) -> bool {
        self.roots.values().any(|root| root == name)
    }

    /// Whether `name` is a scalar or an enum. Built-in scalars are not among `types`.
    pub fn is_leaf(&self, name: &str) -> bool {
        self.types.get(name).is_none_or(|ty| matches!(ty.kind, TypeKind::Scalar | TypeKind::Enum))
    }

    /// The type called `name`, if it has fields, input fields or members.
    pub fn composite(&self, name: &str) -> Option<&TypeDef> {
        self.types.get(name).filter(|ty| !matches!(ty.kind, TypeKind::Scalar | TypeKind::Enum))
    }

    pub fn is_defined(&self, name: &str) -> bool {
        self.types.contains_key(name) || ["Int", "Float", "String", "Boolean", "ID"].contains(&name)
    }

    /// The object types that a value of type `ty` can have.
    pub fn possible_types<'a>(&'a self, ty: &'a TypeDef) -> Vec<&'a TypeDef> {
        let is_object = |ty: &&TypeDef| ty.kind == TypeKind::Object;
        match ty.kind {
            TypeKind::Union => ty.members.iter().filter_map(|name| self.types.get(name)).filter(is_object).collect(),
            TypeKind::Interface => {
                self.types.values().filter(is_object).filter(|object| object.interfaces.contains(&ty.name)).collect()
            }
            _ => vec![ty],
        }
    }

    /// Where the guards of `field` can stand: on it, its type and the type that it returns, and on its interfaces.
    pub fn guarding<'a>(
        &'a self,
        ty: &'a TypeDef,
        field: &'a ast::FieldDefinition,
    ) -> impl Iterator<Item = &'a DirectiveList> {
        let interfaces = ty.interfaces.iter().filter_map(|name| self.types.get(name));
        let inherited =
            interfaces.filter_map(|interface| Some([&interface.directives, &interface.field(&field.name)?.directives]));
        let returned = self.types.get(field.ty.inner_named_type()).map(|returned| &returned.directives);
        [&field.directives, &ty.directives].into_iter().chain(returned).chain(inherited.flatten())
    }

    /// Calls `visit` with every list of directives in the schema.
    pub fn visit_directives(&mut self, visit: &mut impl FnMut(&mut DirectiveList)) {
        visit(&mut self.directives);
        for definition in self.directive_definitions.values_mut() {
            for argument in definition.make_mut().arguments.iter_mut() {
                visit(&mut argument.make_mut().directives);
            }
        }
        for ty in self.types.values_mut() {
            ty.visit_elements(&mut |_, directives| visit(directives));
        }
    }

    pub fn to_document(&self) -> ast::Document {
        let root_operations =
            self.roots.iter().map(|(&operation, name)| Node::new((operation, name.clone()))).collect();
        let has_usual_roots = OPERATION_TYPES.iter().all(|operation| {
            let usual = operation.default_type_name();
            self.roots.get(operation) == self.types.contains_key(&usual).then_some(&usual)
        });
        let directives = self.directives.clone();
        let schema = if !self.roots.is_empty() && (!has_usual_roots || self.description.is_some()) {
            let description = self.description.clone();
            Some(Definition::SchemaDefinition(Node::new(ast::SchemaDefinition {
                description,
                directives,
                root_operations,
            })))
        } else {
            let extension = ast::SchemaExtension { directives, root_operations: Vec::new() };
            (!self.directives.is_empty()).then(|| Definition::SchemaExtension(Node::new(extension)))
        };
        let directives = self.directive_definitions.values().cloned().map(Definition::DirectiveDefinition);
        let definitions = schema.into_iter().chain(directives).chain(self.types.values().map(TypeDef::to_definition));
        ast::Document { sources: self.sources.clone(), definitions: definitions.collect() }
    }
}

impl TypeDef {
    pub fn new(kind: TypeKind, name: Name) -> Self {
        Self {
            kind,
            name,
            description: None,
            directives: DirectiveList::new(),
            interfaces: Vec::new(),
            fields: Vec::new(),
            inputs: Vec::new(),
            values: Vec::new(),
            members: Vec::new(),
        }
    }

    pub fn field(&self, name: &str) -> Option<&Node<ast::FieldDefinition>> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The names of its fields, input fields or enum values.
    pub fn member_names(&self) -> impl Iterator<Item = &Name> {
        let fields = self.fields.iter().map(|field| &field.name);
        fields.chain(self.inputs.iter().map(|input| &input.name)).chain(self.values.iter().map(|value| &value.value))
    }

    /// The type itself and all that it defines, each with its directives.
    pub fn elements(&self) -> Vec<(Element, &DirectiveList)> {
        let member = |name: &Name| Element::Member(self.name.clone(), name.clone());
        let mut all = vec![(Element::Type(self.name.clone()), &self.directives)];
        for field in &self.fields {
            all.push((member(&field.name), &field.directives));
            for argument in &field.arguments {
                all.push((
                    Element::Argument(self.name.clone(), field.name.clone(), argument.name.clone()),
                    &argument.directives,
                ));
            }
        }
        all.extend(self.inputs.iter().map(|input| (member(&input.name), &input.directives)));
        all.extend(self.values.iter().map(|value| (member(&value.value), &value.directives)));
        all
    }

    /// Lets `visit` change the directives of each of [`TypeDef::elements`].
    pub fn visit_elements(&mut self, visit: &mut impl FnMut(Element, &mut DirectiveList)) {
        let member = |name: &Name| Element::Member(self.name.clone(), name.clone());
        visit(Element::Type(self.name.clone()), &mut self.directives);
        for field in self.fields.iter_mut().map(Node::make_mut) {
            visit(member(&field.name), &mut field.directives);
            for argument in field.arguments.iter_mut().map(Node::make_mut) {
                visit(
                    Element::Argument(self.name.clone(), field.name.clone(), argument.name.clone()),
                    &mut argument.directives,
                );
            }
        }
        for input in self.inputs.iter_mut().map(Node::make_mut) {
            visit(member(&input.name), &mut input.directives);
        }
        for value in self.values.iter_mut().map(Node::make_mut) {
            visit(member(&value.value), &mut value.directives);
        }
    }

    /// Like [`TypeDef::visit_elements`], without the fields that are marked `external`: only its owner may mark a field.
    pub fn visit_own_elements(&mut self, external: &Name, visit: &mut impl FnMut(Element, &mut DirectiveList)) {
        let foreign = self.fields.iter().filter(|field| field.directives.has(external));
        let foreign: Vec<Name> = foreign.map(|field| field.name.clone()).collect();
        self.visit_elements(&mut |element, directives| match &element {
            Element::Member(_, field) | Element::Argument(_, field, _) if foreign.contains(field) => {}
            _ => visit(element, directives),
        });
    }

    /// The arguments of its fields, and its input fields.
    pub fn input_values(&self) -> impl Iterator<Item = &Node<ast::InputValueDefinition>> {
        self.fields.iter().flat_map(|field| &field.arguments).chain(&self.inputs)
    }

    /// The types of its fields, arguments and input fields.
    pub fn used_types(&self) -> impl Iterator<Item = &Name> {
        let inputs = self.input_values().map(|input| input.ty.inner_named_type());
        self.fields.iter().map(|field| field.ty.inner_named_type()).chain(inputs)
    }

    /// Reads a type's definition or one of its extensions.
    pub fn from_definition(definition: &Definition) -> Option<Self> {
        macro_rules! parts {
            ($kind:ident, $node:ident $(, $ours:ident = $theirs:ident)*) => {
                Self {
                    directives: $node.directives.clone(),
                    $($ours: $node.$theirs.clone(),)*
                    ..Self::new(TypeKind::$kind, $node.name.clone())
                }
            };
        }
        Some(match definition {
            Definition::ScalarTypeDefinition(ty) => parts!(Scalar, ty, description = description),
            Definition::ScalarTypeExtension(ty) => parts!(Scalar, ty),
            Definition::ObjectTypeDefinition(ty) => {
                parts!(Object, ty, description = description, fields = fields, interfaces = implements_interfaces)
            }
            Definition::ObjectTypeExtension(ty) => {
                parts!(Object, ty, fields = fields, interfaces = implements_interfaces)
            }
            Definition::InterfaceTypeDefinition(ty) => {
                parts!(Interface, ty, description = description, fields = fields, interfaces = implements_interfaces)
            }
            Definition::InterfaceTypeExtension(ty) => {
                parts!(Interface, ty, fields = fields, interfaces = implements_interfaces)
            }
            Definition::UnionTypeDefinition(ty) => parts!(Union, ty, description = description, members = members),
            Definition::UnionTypeExtension(ty) => parts!(Union, ty, members = members),
            Definition::EnumTypeDefinition(ty) => parts!(Enum, ty, description = description, values = values),
            Definition::EnumTypeExtension(ty) => parts!(Enum, ty, values = values),
            Definition::InputObjectTypeDefinition(ty) => parts!(Input, ty, description = description, inputs = fields),
            Definition::InputObjectTypeExtension(ty) => parts!(Input, ty, inputs = fields),
            _ => return None,
        })
    }

    pub fn to_definition(&self) -> Definition {
        macro_rules! definition {
            ($kind:ident $(, $theirs:ident = $ours:ident)*) => {{
                let definition = ast::$kind {
                    description: self.description.clone(),
                    name: self.name.clone(),
                    directives: self.directives.clone(),
                    $($theirs: self.$ours.clone(),)*
                };
                Definition::$kind(match self.name.location() {
                    Some(location) => Node::new_parsed(definition, location),
                    None => Node::new(definition),
                })
            }};
        }
        match self.kind {
            TypeKind::Scalar => definition!(ScalarTypeDefinition),
            TypeKind::Object => definition!(ObjectTypeDefinition, fields = fields, implements_interfaces = interfaces),
            TypeKind::Interface => {
                definition!(InterfaceTypeDefinition, fields = fields, implements_interfaces = interfaces)
            }
            TypeKind::Union => definition!(UnionTypeDefinition, members = members),
            TypeKind::Enum => definition!(EnumTypeDefinition, values = values),
            TypeKind::Input => definition!(InputObjectTypeDefinition, fields = inputs),
        }
    }
}
