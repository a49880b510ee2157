//! Schema files as a tree of types, members and arguments, each with its place in the text.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use apollo_compiler::ast::{
    Definition, DirectiveList, EnumValueDefinition, FieldDefinition, InputValueDefinition, Type,
};
use apollo_compiler::parser::SourceSpan;
use apollo_compiler::{Name, Node};
use sha2::{Digest, Sha256};

use crate::codegen::settings::ROOTS;
use crate::diagnostic::{Diagnostic, Place};
use crate::schema::parse::parse;

/// A type, a field, an argument or an enum value.
#[derive(Default)]
pub(super) struct Element {
    pub name: String,
    /// `type`, `input` or `enum`; empty for all else.
    pub keyword: &'static str,
    pub is_extension: bool,
    pub ty: Option<Type>,
    /// What ties it to the protos, and stays the same when it is renamed.
    pub binding: String,
    /// Those that its `@grpc`s name.
    pub methods: Vec<String>,
    pub is_cached: bool,
    pub file: usize,
    pub span: Range<usize>,
    /// Its children with the brackets around them. Without any, it is where those would go.
    pub body: Range<usize>,
    pub parent: Option<usize>,
    pub children: Vec<usize>,
}

#[derive(Default)]
pub(super) struct Tree {
    /// Each path under the schema's folder, and its text.
    pub files: Vec<(PathBuf, String)>,
    /// A parent comes before its children.
    pub elements: Vec<Element>,
}

pub(super) fn digest(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..6])
}

/// A name without its case and its underscores.
pub(super) fn folded(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

fn range(span: Option<SourceSpan>) -> Range<usize> {
    span.map_or(0..0, |span| span.offset()..span.end_offset())
}

/// Where the first token from `start` on begins.
fn next_token(text: &str, start: usize) -> usize {
    let mut rest = &text[start..];
    loop {
        rest = rest.trim_start_matches(|letter: char| letter.is_whitespace() || letter == ',');
        match rest.strip_prefix('#') {
            Some(comment) => rest = comment.find('\n').map_or("", |end| &comment[end..]),
            None => return text.len() - rest.len(),
        }
    }
}

impl Tree {
    /// `folder` is for messages.
    pub fn parse(files: &BTreeMap<PathBuf, String>, folder: &Path) -> Result<Self, Diagnostic> {
        let mut tree = Self::default();
        for (path, text) in files {
            tree.files.push((path.clone(), text.clone()));
            for definition in &parse(text, &folder.join(path))?.definitions {
                tree.definition(definition);
            }
        }
        Ok(tree)
    }

    fn definition(&mut self, definition: &Definition) {
        let (keyword, interfaces, fields, inputs, values): (_, &[_], &[_], &[_], &[_]) = match definition {
            Definition::ObjectTypeDefinition(ty) => ("type", &ty.implements_interfaces[..], &ty.fields[..], &[], &[]),
            Definition::ObjectTypeExtension(ty) => ("type", &ty.implements_interfaces, &ty.fields, &[], &[]),
            Definition::InterfaceTypeDefinition(ty) => ("", &ty.implements_interfaces, &ty.fields, &[], &[]),
            Definition::InputObjectTypeDefinition(ty) => ("input", &[], &[], &ty.fields[..], &[]),
            Definition::InputObjectTypeExtension(ty) => ("input", &[], &[], &ty.fields, &[]),
            Definition::EnumTypeDefinition(ty) => ("enum", &[], &[], &[], &ty.values[..]),
            Definition::EnumTypeExtension(ty) => ("enum", &[], &[], &[], &ty.values),
            _ => ("", &[], &[], &[], &[]),
        };
        let (Some(name), directives) = (definition.name(), definition.directives()) else { return };
        let index = self.add(None, name, directives, definition.location(), None);
        (self.elements[index].keyword, self.elements[index].is_extension) =
            (keyword, definition.is_extension_definition());
        fields.iter().for_each(|field| self.field(index, field));
        inputs.iter().for_each(|input| self.input(index, input));
        values.iter().for_each(|value: &Node<EnumValueDefinition>| {
            _ = self.add(Some(index), &value.value, &value.directives, value.location(), None)
        });
        // A union holds on to its members as a field does to its type.
        if let Definition::UnionTypeDefinition(union) = definition {
            for member in &union.members {
                self.add(
                    Some(index),
                    member,
                    &DirectiveList::new(),
                    member.location(),
                    Some(Type::Named(member.clone())),
                );
            }
        }
        let head = interfaces.iter().map(Name::location).chain(directives.iter().map(Node::location));
        self.close(index, range(head.last().unwrap_or(name.location())).end);
    }

    fn field(&mut self, parent: usize, field: &Node<FieldDefinition>) {
        let index = self.add(Some(parent), &field.name, &field.directives, field.location(), Some(field.ty.clone()));
        field.arguments.iter().for_each(|argument| self.input(index, argument));
        self.close(index, range(field.name.location()).end);
    }

    fn input(&mut self, parent: usize, input: &Node<InputValueDefinition>) {
        self.add(Some(parent), &input.name, &input.directives, input.location(), Some((*input.ty).clone()));
    }

    fn add(
        &mut self,
        parent: Option<usize>,
        name: &Name,
        directives: &DirectiveList,
        span: Option<SourceSpan>,
        ty: Option<Type>,
    ) -> usize {
        let texts = |directive, argument| {
            let all = directives
                .get_all(directive)
                .filter_map(move |found| found.specified_argument_by_name(argument)?.as_str());
            all.map(str::to_owned).collect::<Vec<_>>()
        };
        let methods = texts("grpc", "method");
        let reference =
            directives.get("reference").map(|reference| reference.to_string().split("$this.").skip(1).collect());
        let named = folded(texts("proto", "name").first().map_or(name.as_str(), String::as_str));
        let binding = methods
            .first()
            .cloned()
            .or(reference.map(|source: String| format!("@{}", folded(&source))))
            .unwrap_or(named);
        let (index, file, span, end) =
            (self.elements.len(), self.files.len() - 1, range(span), range(name.location()).end);
        let is_cached = directives.has("cache");
        self.elements.push(Element {
            name: name.to_string(),
            ty,
            binding,
            methods,
            is_cached,
            file,
            span,
            body: end..end,
            parent,
            ..Element::default()
        });
        parent.into_iter().for_each(|parent| self.elements[parent].children.push(index));
        index
    }

    /// Finds the brackets around an element's children, which open after `head_end`.
    fn close(&mut self, index: usize, head_end: usize) {
        let text = &self.files[self.files.len() - 1].1;
        self.elements[index].body = match self.elements[index].children.last() {
            Some(&last) => {
                next_token(text, head_end)..(next_token(text, self.elements[last].span.end) + 1).min(text.len())
            }
            None => head_end..head_end,
        };
    }

    pub fn text(&self, index: usize) -> &str {
        &self.files[self.elements[index].file].1
    }

    /// An element's text before its children, and after them.
    pub fn head(&self, index: usize) -> [Range<usize>; 2] {
        let Element { span, body, .. } = &self.elements[index];
        [span.start..body.start, body.end.min(span.end)..span.end]
    }

    pub fn head_text(&self, index: usize) -> String {
        self.head(index).map(|part| &self.text(index)[part]).concat()
    }

    /// Layout does not count as an edit. A comment does.
    pub fn head_digest(&self, index: usize) -> String {
        digest(&self.head_text(index).replace(|letter: char| letter.is_whitespace() || letter == ',', ""))
    }

    /// An element and all that is in it.
    pub fn family(&self, index: usize) -> Vec<usize> {
        std::iter::once(index)
            .chain(self.elements[index].children.iter().flat_map(|&child| self.family(child)))
            .collect()
    }

    pub fn is_root(&self, index: usize) -> bool {
        self.elements[index].parent.is_none() && ROOTS.contains(&&*self.elements[index].name)
    }

    /// Such as `Query.book.id`.
    pub fn coordinate(&self, index: usize) -> String {
        let Element { name, parent, .. } = &self.elements[index];
        parent.map_or_else(|| name.clone(), |parent| format!("{}.{name}", self.coordinate(parent)))
    }

    pub fn place(&self, index: usize, folder: &Path) -> Place {
        let (element, start) = (&self.elements[index], self.head(index)[0].clone());
        let name = self.text(index)[start.clone()].rfind(&element.name).map_or(start.start, |at| start.start + at);
        Place::new(&folder.join(&self.files[element.file].0), self.text(index), name..name + element.name.len())
    }
}
