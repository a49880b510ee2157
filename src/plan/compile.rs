//! Plans each selection set, for each shape that it can apply to.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use apollo_compiler::ast::{FieldDefinition, Type};
use apollo_compiler::executable::{self, SelectionSet};
use apollo_compiler::{Name, Node, ty};
use foldhash::HashMap;

use super::collect::{Occurrences, collect};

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
    let lines = std::iter::once(0).chain(operation.text().match_indices('\n').map(|(at, _)| at + 1)).collect();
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
        let collected = collect(self.operation, self.holding, type_name, sets);
        self.fields += collected.iter().map(Vec::len).sum::<usize>();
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
            reads: Vec::new(),
            lookup: None,
            slots: 0,
            has_private_fields: false,
            has_sealed_fields: false,
            is_serial: self.schema[shape].is_serial,
        };
        for occurrences in &collected {
            let field = self.field(&selection, occurrences)?;
            self.add_field(&mut selection, field);
        }
        selection.lookup = self.lookup(&selection);
        self.selections.push(selection);
        let id = SelectionId(self.selections.len() - 1);
        self.planned.insert(key, id);
        Ok(id)
    }

    /// The call that completes the selection's objects, if it reads anything from that.
    fn lookup(&self, selection: &Selection) -> Option<Lookup> {
        let call = self.schema[selection.shape].lookup.as_ref()?;
        if !selection.fields.iter().filter_map(|field| field.action.binding()).any(Binding::needs_lookup) {
            return None;
        }
        let is_reusable =
            call.rpc.cache.is_some() && !call.is_personal && selection.slots == 0 && !selection.has_sealed_fields;
        Some(Lookup {
            call: call.clone(),
            mask: mask(&call.rpc, reads(selection, Holder::Loaded)),
            reuse_id: is_reusable.then(|| NEXT_REUSE_ID.fetch_add(1, Relaxed)),
        })
    }

    /// The next field of `selection`, which has no place in it yet.
    fn field(&mut self, selection: &Selection, occurrences: &Occurrences<'a>) -> Result<Field, Rejection> {
        let (first, view) = (occurrences[0], &self.operation.view);
        let name = view.plain_name(&first.name);
        let whole = self.operation.whole.schema.type_field(&selection.type_name, &first.name);
        let definition: &FieldDefinition = whole.map_or(&first.definition, |definition| definition);
        let (sets, ty): (Vec<_>, _) = match view.sealed(&selection.type_name, name) {
            Some(sealed) => (sealed.selection.iter().collect(), sealed.ty.clone()),
            None if name == "__typename" => (Vec::new(), ty!(String!)),
            None => {
                (occurrences.iter().filter_map(|field| field.selection_set.as_ref()).collect(), definition.ty.clone())
            }
        };
        let (action, is_private) = self.action(selection.shape, name, &sets);
        let children = self.children(&action, &sets)?;
        let has_private_children = self.below(&children).any(|child| child.has_private_fields);
        let published_type = if is_sealed(&action) { opaque(&ty) } else { ty.clone() }.to_string();
        let opening = if selection.fields.is_empty() { '{' } else { ',' };
        let (line, column) = self.position(first);
        Ok(Field {
            response_name: first.response_name().clone(),
            name: first.name.clone(),
            key: Snippet::new(format!("{opening}\"{}\":", first.response_name())),
            trace_head: ftv1::field_head(first.response_name(), &first.name, &published_type, &selection.type_name),
            hidden_values: view.hidden_values.get(ty.inner_named_type()).cloned(),
            arguments: self.arguments(&action, definition, first),
            mask: self.call_mask(&action, &children),
            has_private_children,
            children: children.into(),
            slot: None,
            stretch: None,
            plain: None,
            ty,
            action,
            is_private,
            line,
            column,
        })
    }

    /// Gives `field` its slot, or its stretch of the message that it is read from.
    fn add_field(&self, selection: &mut Selection, mut field: Field) {
        if self.needs_slot(selection, &field) {
            field.slot = Some(selection.slots);
            selection.slots += 1;
        }
        if let Some(binding) = field.action.binding() {
            if let Resolver::Read(holder, read) = &binding.resolver {
                let layout = if *holder == Holder::Own { &mut selection.own } else { &mut selection.loaded };
                field.stretch = read.field().map(|source| layout.add(source));
            }
            selection.reads.extend(binding.reads.iter().cloned());
            if let Some(holder) = binding.regroups() {
                let needed = self.below(&field.children).flat_map(needed_of_its_message);
                selection.reads.extend(needed.map(|name| (holder, name.clone())));
            }
            if !field.is_private {
                field.plain = plain(binding, &field.ty, field.stretch);
            }
        }
        selection.has_private_fields |= field.is_private || field.has_private_children;
        selection.has_sealed_fields |=
            is_sealed(&field.action) || self.below(&field.children).any(|child| child.has_sealed_fields);
        selection.fields.push(field);
    }

    /// Whether `field` must be resolved before the reply is written.
    fn needs_slot(&self, selection: &Selection, field: &Field) -> bool {
        match &field.action {
            Action::TypeName => false,
            Action::Introspect => true,
            // A mutation that is denied, or a namespace of them, must stop the later ones in its turn.
            _ if selection.is_serial => true,
            Action::Deny(_) => false,
            Action::Bound(binding) => {
                matches!(
                    binding.resolver,
                    Resolver::Call(_) | Resolver::Entities | Resolver::Reference(_) | Resolver::Computed(_)
                ) || self.below(&field.children).any(|child| !child.is_immediate())
            }
        }
    }

    fn children(
        &mut self,
        action: &Action,
        sets: &[&'a SelectionSet],
    ) -> Result<Vec<(ShapeId, SelectionId)>, Rejection> {
        let mut children = Vec::new();
        for shape in action.binding().map(|binding| binding.shapes(self.schema)).unwrap_or_default() {
            // A type that the caller cannot see gets no selection, and its objects become errors.
            if self.operation.view.schema.types.contains_key(&self.schema[shape].type_name) {
                children.push((shape, self.selection(shape, sets)?));
            }
        }
        Ok(children)
    }

    fn below(&self, children: &[(ShapeId, SelectionId)]) -> impl Iterator<Item = &Selection> {
        children.iter().map(|(_, id)| &self.selections[id.0])
    }

    fn call_mask(&self, action: &Action, children: &[(ShapeId, SelectionId)]) -> Option<Arc<Mask>> {
        let Resolver::Call(call) = &action.binding()?.resolver else { return None };
        let (mut waiting, mut needed): (Vec<_>, Vec<_>) = (self.below(children).collect(), Vec::new());
        while let Some(selection) = waiting.pop() {
            if self.schema[selection.shape].is_envelope {
                let is_read = |field: &&Field| {
                    field.action.binding().is_some_and(|binding| matches!(binding.resolver, Resolver::Read(..)))
                };
                waiting.extend(selection.fields.iter().filter(is_read).flat_map(|field| self.below(&field.children)));
            } else {
                needed.extend(needed_of_its_message(selection));
            }
        }
        mask(&call.rpc, needed.into_iter())
    }

    fn arguments(
        &mut self,
        action: &Action,
        definition: &FieldDefinition,
        given: &executable::Field,
    ) -> Option<Arguments> {
        if action.binding().is_none() || definition.arguments.is_empty() {
            return None;
        }
        let values = definition.arguments.iter();
        let values =
            values.map(|argument| (argument.clone(), given.specified_argument_by_name(&argument.name).cloned()));
        self.argument_sets += 1;
        Some(Arguments { index: self.argument_sets - 1, values: values.collect() })
    }

    /// Its line and its column in the document.
    fn position(&self, field: &Node<executable::Field>) -> (usize, usize) {
        let offset = field.location().map_or(0, |span| span.offset());
        let line = self.lines.partition_point(|&start| start <= offset);
        (line, offset - self.lines[line - 1] + 1)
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

fn is_sealed(action: &Action) -> bool {
    action.binding().is_some_and(|binding| binding.seal.is_some())
}

fn plain(binding: &Binding, ty: &Type, stretch: Option<usize>) -> Option<Plain> {
    match &binding.resolver {
        Resolver::Read(holder, Read::Field(field, inner)) if let (Read::Leaf(leaf), None) = (&**inner, field.item) => {
            Some(Plain::Read { holder: *holder, stretch: stretch?, field: field.clone(), leaf: leaf.clone() })
        }
        Resolver::Given(name, Given::Text) if !ty.is_list() => Some(Plain::Given(name.clone())),
        _ => None,
    }
}

/// The protobuf fields that a selection reads from one of its object's messages.
fn reads(selection: &Selection, holder: Holder) -> impl Iterator<Item = &Arc<str>> {
    selection.reads.iter().filter(move |read| read.0 == holder).map(|read| &read.1)
}

/// All that a selection reads from the message that its object came from, and that its lookup is built from.
fn needed_of_its_message(selection: &Selection) -> impl Iterator<Item = &Arc<str>> {
    let for_lookup = selection.lookup.iter().flat_map(|lookup| &lookup.call.reads).map(|(_, name)| name);
    reads(selection, Holder::Own).chain(for_lookup)
}

fn mask<'a>(rpc: &'a Rpc, reads: impl Iterator<Item = &'a Arc<str>>) -> Option<Arc<Mask>> {
    Some(Arc::new(rpc.mask.as_ref()?.always.iter().chain(reads).cloned().collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    const PROTO: &str = r#"import "google/protobuf/field_mask.proto";
        service S { rpc Get(Ask) returns (Item); }
        message Ask { string id = 1; google.protobuf.FieldMask mask = 2; }
        message Item { string id = 1; string name = 2; int32 cost = 3; string twin_id = 4; }"#;
    const SCHEMA: &str = r#"
        type Query { item(id: ID!): Item @grpc(method: "S/Get", mask: "mask") }
        type Item @key(fields: "id") @grpc(method: "S/Get", mask: "mask") {
          id: ID!  name: String  cost: Int @private  twin: Item @reference(key: { id: "$this.twin_id" })
        }"#;

    fn plan(query: &str) -> Arc<Plan> {
        testing::plan(testing::project(PROTO, SCHEMA), query).0
    }

    /// The selection under the first field of `selection`.
    fn first_child<'p>(plan: &'p Plan, selection: &Selection) -> &'p Selection {
        &plan[selection.fields[0].children[0].1]
    }

    fn names(mask: Option<&Arc<Mask>>) -> Vec<&str> {
        mask.unwrap().iter().map(|name| &**name).collect()
    }

    #[test]
    fn fields_merge_by_response_name_and_obey_their_conditions() {
        let plan = plan("{ item(id: 1) { name ...f cost @skip(if: true) } } fragment f on Item { n: name name id }");
        let fields = &first_child(&plan, &plan[plan.root]).fields;
        assert_eq!(fields.iter().map(|field| field.response_name.as_str()).collect::<Vec<_>>(), ["name", "n", "id"]);
    }

    #[test]
    fn a_mask_has_what_is_selected_and_what_references_are_built_from() {
        let plan = plan("{ item(id: 1) { twin { name } } }");
        let item = first_child(&plan, &plan[plan.root]);
        assert_eq!(names(plan[plan.root].fields[0].mask.as_ref()), ["id", "twin_id"]);
        assert_eq!(names(first_child(&plan, item).lookup.as_ref().unwrap().mask.as_ref()), ["id", "name"]);
    }

    #[test]
    fn a_reference_needs_no_lookup_for_its_key() {
        let plan = plan("{ item(id: 1) { twin { id } } }");
        assert!(first_child(&plan, first_child(&plan, &plan[plan.root])).is_immediate());
    }

    #[test]
    fn a_private_field_marks_the_way_to_it_and_is_never_plain() {
        let plan = plan("{ item(id: 1) { cost name } }");
        let fields = &first_child(&plan, &plan[plan.root]).fields;
        assert!(plan[plan.root].fields[0].has_private_children);
        assert_eq!([fields[0].plain.is_some(), fields[1].plain.is_some()], [false, true]);
    }
}
