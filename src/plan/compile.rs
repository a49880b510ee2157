//! Collects the fields of each selection set, for each shape that it can apply to.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use apollo_compiler::ast::{DirectiveList, Type, Value};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::executable::{self, SelectionSet};
use apollo_compiler::{Name, Node, ty};
use foldhash::{HashMap, HashSet};

use super::{Action, Arguments, Field, Lookup, Operation, Plain, Plan, Selection, SelectionId};
use crate::access::Caller;
use crate::blueprint::{Binding, Blueprint, Given, GuardId, Holder, Mask, Read, Resolver, Rpc, ShapeId};
use crate::config::Limits;
use crate::fault::{Code, Fault};
use crate::ftv1;
use crate::json::Snippet;
use crate::rejection::{Reason, Rejection};
use crate::schema::{FieldSet, opaque};

const NOT_IN_VIEW: &Fault<'static> = &Fault::new(Code::Forbidden, "this field is served only through the router");

static NEXT_REUSE_ID: AtomicU64 = AtomicU64::new(0);

/// The places in the document that select one response name.
type Occurrences<'a> = Vec<&'a Node<executable::Field>>;

struct Compiler<'a> {
    schema: &'a Blueprint,
    operation: &'a Operation,
    /// The variables in conditions that are true.
    holding: &'a [Name],
    caller: &'a Caller,
    limits: &'a Limits,
    /// Where each line of the document starts.
    lines: Vec<usize>,
    selections: Vec<Selection>,
    planned: HashMap<(ShapeId, Vec<*const SelectionSet>), SelectionId>,
    fields: usize,
    argument_sets: usize,
}

pub(super) fn compile(
    schema: &Blueprint,
    operation: Arc<Operation>,
    holding: &[Name],
    caller: &Caller,
    limits: &Limits,
) -> Result<Plan, Rejection> {
    let definition = &operation.definition;
    let text = definition
        .location()
        .and_then(|span| operation.document.sources.get(&span.file_id()))
        .map_or("", |file| file.source_text());
    let lines = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
    let mut compiler = Compiler {
        schema,
        operation: &operation,
        holding,
        caller,
        limits,
        lines,
        selections: Vec::new(),
        planned: HashMap::default(),
        fields: 0,
        argument_sets: 0,
    };
    let root = schema
        .roots
        .get(&definition.operation_type)
        .ok_or_else(|| Reason::Invalid.because("the schema has no such root"))?;
    let root = compiler.selection(*root, &[&definition.selection_set])?;
    let Compiler { selections, argument_sets, .. } = compiler;
    Ok(Plan { operation, root, selections, argument_sets, last_size: Default::default() })
}

impl<'a> Compiler<'a> {
    fn selection(&mut self, shape: ShapeId, sets: &[&'a SelectionSet]) -> Result<SelectionId, Rejection> {
        let key = (shape, sets.iter().map(|&set| std::ptr::from_ref(set)).collect());
        if let Some(&id) = self.planned.get(&key) {
            return Ok(id);
        }
        let type_name = &self.schema[shape].type_name;
        let mut collected = IndexMap::default();
        let mut visited = HashSet::default();
        for set in sets.iter() {
            self.collect(type_name, set, &mut collected, &mut visited);
        }
        self.fields += collected.values().map(Vec::len).sum::<usize>();
        if self.fields > self.limits.plan_size {
            return Err(Reason::OverLimit.limit(
                "the operation selects too many fields, over all the types it can meet",
                "plan_size",
                self.limits.plan_size,
            ));
        }
        let mut selection = Selection {
            shape,
            type_name: type_name.clone(),
            fields: Vec::with_capacity(collected.len()),
            own: Default::default(),
            loaded: Default::default(),
            lookup: None,
            slots: 0,
            has_private_fields: false,
            has_sealed_fields: false,
            is_serial: self.schema[shape].is_serial,
        };
        for occurrences in collected.values() {
            let field = self.field(&mut selection, occurrences)?;
            selection.has_private_fields |= field.is_private || field.has_private_children;
            selection.fields.push(field);
        }
        if let Some(call) =
            self.schema[shape].lookup.as_ref().filter(|_| reads(&selection, Holder::Loaded).next().is_some())
        {
            let is_reusable =
                call.rpc.cache.is_some() && !call.is_personal && selection.slots == 0 && !selection.has_sealed_fields;
            selection.lookup = Some(Lookup {
                call: call.clone(),
                mask: mask(&call.rpc, reads(&selection, Holder::Loaded)),
                reuse_id: is_reusable.then(|| NEXT_REUSE_ID.fetch_add(1, Relaxed)),
            });
        }
        self.selections.push(selection);
        let id = SelectionId(self.selections.len() - 1);
        self.planned.insert(key, id);
        Ok(id)
    }

    /// CollectFields() in the spec.
    fn collect(
        &self,
        object: &Name,
        set: &'a SelectionSet,
        fields: &mut IndexMap<&'a Name, Occurrences<'a>>,
        visited: &mut HashSet<&'a Name>,
    ) {
        let schema = &self.operation.view.schema;
        let applies = |condition: &Name| condition == object || schema.is_subtype(condition, object);
        for selection in set.selections.iter().filter(|selection| self.is_included(selection.directives())) {
            match selection {
                executable::Selection::Field(field) => fields.entry(field.response_name()).or_default().push(field),
                executable::Selection::InlineFragment(fragment)
                    if fragment.type_condition.as_ref().is_none_or(applies) =>
                {
                    self.collect(object, &fragment.selection_set, fields, visited);
                }
                executable::Selection::FragmentSpread(spread) if visited.insert(&spread.fragment_name) => {
                    let fragment = self.operation.document.fragments.get(&spread.fragment_name);
                    if let Some(fragment) = fragment.filter(|fragment| applies(fragment.type_condition())) {
                        self.collect(object, &fragment.selection_set, fields, visited);
                    }
                }
                _ => {}
            }
        }
    }

    fn is_included(&self, directives: &DirectiveList) -> bool {
        let condition = |name| match &**directives.get(name)?.specified_argument_by_name("if")? {
            Value::Variable(variable) => Some(self.holding.contains(variable)),
            literal => literal.to_bool(),
        };
        condition("skip") != Some(true) && condition("include") != Some(false)
    }

    fn field(&mut self, selection: &mut Selection, occurrences: &Occurrences<'a>) -> Result<Field, Rejection> {
        let first = occurrences[0];
        let name = self.operation.view.plain_name(&first.name);
        let sealed = self.operation.view.sealed(&selection.type_name, name);
        let sets: Vec<_> = match sealed {
            Some(sealed) => sealed.selection.iter().collect(),
            None => occurrences.iter().filter_map(|field| field.selection_set.as_ref()).collect(),
        };
        let view = &self.operation.view.schema;
        let definition = self
            .operation
            .whole
            .schema
            .type_field(&selection.type_name, &first.name)
            .map_or(&*first.definition, |definition| definition);
        let (action, is_private) = self.action(selection.shape, name, &sets);
        let binding = if let Action::Bound(binding) = &action { Some(binding.clone()) } else { None };

        let mut children = Vec::new();
        // A type that the caller cannot see gets no selection, and its objects become errors.
        for shape in binding
            .iter()
            .flat_map(|binding| binding.shapes(self.schema))
            .filter(|&shape| view.types.contains_key(&self.schema[shape].type_name))
        {
            children.push((shape, self.selection(shape, &sets)?));
        }
        let below = || children.iter().map(|(_, id)| &self.selections[id.0]);
        let own_reads = || {
            below().flat_map(|child| {
                reads(child, Holder::Own)
                    .chain(child.lookup.iter().flat_map(|lookup| lookup.call.reads.iter().map(|read| &read.1)))
            })
        };
        let (mut stretch, mut call_mask, mut is_deferred) = (None, None, below().any(|child| !child.is_immediate()));
        match binding.as_ref().map(|binding| &binding.resolver) {
            Some(Resolver::Read(Holder::Own, read)) => stretch = read.field().map(|field| selection.own.add(field)),
            Some(Resolver::Read(Holder::Loaded, read)) => {
                stretch = read.field().map(|field| selection.loaded.add(field))
            }
            Some(Resolver::Call(call)) => (call_mask, is_deferred) = (mask(&call.rpc, own_reads()), true),
            Some(Resolver::Entities | Resolver::Reference(_)) => is_deferred = true,
            _ => is_deferred |= matches!(action, Action::Introspect),
        }
        // A mutation that is denied, or a namespace of them, must stop the later ones in its turn.
        is_deferred |= selection.is_serial && !matches!(action, Action::TypeName);
        let plain =
            binding.as_ref().filter(|_| !is_private).and_then(|binding| plain(binding, &definition.ty, stretch));
        let has_private_children = below().any(|child| child.has_private_fields);
        let is_sealed = binding.as_ref().is_some_and(|binding| binding.seal.is_some());
        selection.has_sealed_fields |= is_sealed || below().any(|child| child.has_sealed_fields);

        let arguments = (binding.is_some() && !definition.arguments.is_empty()).then(|| {
            self.argument_sets += 1;
            let values = definition
                .arguments
                .iter()
                .map(|argument| (argument.clone(), first.specified_argument_by_name(&argument.name).cloned()));
            Arguments { index: self.argument_sets - 1, values: values.collect() }
        });
        let offset = first.location().map_or(0, |span| span.offset());
        let line = self.lines.partition_point(|&start| start <= offset);
        let ty = match sealed {
            Some(sealed) => sealed.ty.clone(),
            None if matches!(action, Action::TypeName) => ty!(String!),
            None => definition.ty.clone(),
        };
        let published_type = if is_sealed { opaque(&ty) } else { ty.clone() }.to_string();
        let opening = if selection.fields.is_empty() { '{' } else { ',' };
        selection.slots += usize::from(is_deferred);
        Ok(Field {
            response_name: first.response_name().clone(),
            name: first.name.clone(),
            key: Snippet::new(format!("{opening}\"{}\":", first.response_name())),
            trace_head: ftv1::field_head(first.response_name(), &first.name, &published_type, &selection.type_name),
            slot: is_deferred.then(|| selection.slots - 1),
            hidden_values: self.operation.view.hidden_values.get(ty.inner_named_type()).cloned(),
            children: children.into(),
            mask: call_mask,
            column: offset - self.lines[line - 1] + 1,
            ty,
            action,
            stretch,
            plain,
            arguments,
            is_private,
            has_private_children,
            line,
        })
    }

    /// What the field does, and whether it is private.
    fn action(&self, shape: ShapeId, name: &Name, sets: &[&SelectionSet]) -> (Action, bool) {
        let shape = &self.schema[shape];
        let Some(mut binding) = shape.fields.get(name) else {
            return (if name == "__typename" { Action::TypeName } else { Action::Introspect }, false);
        };
        // An interface can offer a field of an implementation only if the view has both. This does not rely on that.
        if !self.caller.is_router && self.operation.view.schema.type_field(&shape.type_name, name).is_err() {
            return (Action::Deny(NOT_IN_VIEW), binding.is_private);
        }
        if let Some((_, shortcut)) =
            binding.shortcut.as_ref().filter(|(given, _)| sets.iter().all(|set| self.is_within(set, given)))
        {
            binding = shortcut;
        }
        let denial = self
            .denial(&binding.guards)
            .or_else(|| shape.calls_for(binding).find_map(|call| self.denial(&call.rpc.guards)));
        (denial.map_or_else(|| Action::Bound(binding.clone()), Action::Deny), binding.is_private)
    }

    fn denial(&self, guards: &[GuardId]) -> Option<&'static Fault<'static>> {
        guards.iter().find_map(|guard| self.caller.denial(&self.schema.guards[guard.0]))
    }

    fn is_within(&self, set: &SelectionSet, given: &FieldSet) -> bool {
        set.root_fields(&self.operation.document).filter(|field| field.name != "__typename").all(|field| {
            given.get(self.operation.view.plain_name(&field.name)).is_some_and(|selected| {
                field.selection_set.as_ref().is_none_or(|set| self.is_within(set, &selected.fields))
            })
        })
    }
}

fn plain(binding: &Binding, ty: &Type, stretch: Option<usize>) -> Option<Plain> {
    match &binding.resolver {
        Resolver::Read(holder, Read::Field(field, inner)) if let Read::Leaf(leaf) = &**inner => {
            Some(Plain::Read { holder: *holder, stretch: stretch?, field: field.clone(), leaf: leaf.clone() })
        }
        Resolver::Given(name, Given::Text) if !ty.is_list() => Some(Plain::Given(name.clone())),
        _ => None,
    }
}

/// The protobuf fields that a selection reads from one of its object's messages.
fn reads(selection: &Selection, holder: Holder) -> impl Iterator<Item = &Arc<str>> {
    let bindings = selection
        .fields
        .iter()
        .filter_map(|field| if let Action::Bound(binding) = &field.action { Some(binding) } else { None });
    bindings.flat_map(|binding| &binding.reads).filter(move |read| read.0 == holder).map(|read| &read.1)
}

fn mask<'a>(rpc: &'a Rpc, reads: impl Iterator<Item = &'a Arc<str>>) -> Option<Arc<Mask>> {
    Some(Arc::new(rpc.mask.as_ref()?.always.iter().chain(reads).cloned().collect()))
}
