//! The calls that a plan makes when every field has a value: their order, and which repeat for each item of a list.

use std::sync::Arc;

use bumpalo::Bump;

use super::{Action, Field, Plan, Selection};
use crate::blueprint::{Blueprint, Call, Entrance, Part, Resolver, Rpc, ShapeId, Target};
use crate::json::Json;
use crate::rejection::{Reason, Rejection};

/// Fragments on abstract types multiply the ways through a plan.
const MAX_VISITS: usize = 100_000;

/// One use of a binding.
pub(crate) struct Step {
    pub rpc: Arc<Rpc>,
    /// Such as `search on Book.author`. That of a lookup is the path of its objects.
    pub path: String,
    /// The index of the step whose answer it waits for.
    pub after: Option<usize>,
    /// From 1.
    pub round: usize,
    pub repeat: Repeat,
    /// The path of the innermost list that it is under.
    pub list: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Repeat {
    Once,
    /// One call takes all items of the list.
    Batch,
    /// Items cannot share a call if they differ outside the batch's list, or only in what replies are not matched by.
    Batches,
    EachItem,
}

/// Where the walk stands.
#[derive(Clone, Default)]
struct Way {
    path: String,
    after: Option<usize>,
    list: Option<String>,
}

struct Walk<'a> {
    blueprint: &'a Blueprint,
    plan: &'a Plan,
    variables: Json<'a>,
    arena: &'a Bump,
    steps: Vec<Step>,
    visits: usize,
}

/// `variables` may hold the representations, which narrow `_entities` to their types and keys.
pub(crate) fn forecast(blueprint: &Blueprint, plan: &Plan, variables: Json<'_>) -> Result<Vec<Step>, Rejection> {
    let mut walk = Walk { blueprint, plan, variables, arena: &Bump::new(), steps: Vec::new(), visits: 0 };
    walk.selection(&plan[plan.root], &Way::default());
    if walk.visits > MAX_VISITS {
        return Err(Reason::OverLimit.because("there are too many ways through this operation to draw them"));
    }
    Ok(walk.steps)
}

fn repeat(call: &Call, is_under_a_list: bool) -> Repeat {
    let varies = |parts: &[Part]| parts.iter().any(Part::reads_its_object);
    let has_own_terms = varies(&call.head) || call.metadata.iter().any(|metadatum| metadatum.source.reads_its_object());
    let values = |parts: &[Part]| parts.iter().map(Part::values_of_its_object).sum::<usize>();
    let keys_may_clash = !call.key.is_empty() && values(&call.item) > values(&call.key);
    match &call.rpc.batching {
        _ if !is_under_a_list => Repeat::Once,
        Some(_) if has_own_terms || keys_may_clash => Repeat::Batches,
        Some(_) => Repeat::Batch,
        None if has_own_terms || varies(&call.item) => Repeat::EachItem,
        // Equal requests are made once.
        None => Repeat::Once,
    }
}

impl<'a> Walk<'a> {
    /// Gives the step's index. Objects of one type that were made in different ways share theirs.
    fn add(&mut self, call: &Call, Way { path, after, list }: &Way) -> Option<usize> {
        let is_same = |step: &Step| (step.rpc.id, step.after) == (call.rpc.id, *after) && step.path == *path;
        self.steps.iter().position(is_same).or_else(|| {
            self.steps.push(Step {
                rpc: call.rpc.clone(),
                path: path.clone(),
                after: *after,
                round: after.map_or(1, |earlier| self.steps[earlier].round + 1),
                repeat: repeat(call, list.is_some()),
                list: list.clone(),
            });
            Some(self.steps.len() - 1)
        })
    }

    fn selection(&mut self, selection: &'a Selection, way: &Way) {
        self.visits += 1;
        if selection.is_immediate() || self.visits > MAX_VISITS {
            return;
        }
        let loaded = selection.lookup.as_ref().map_or(way.after, |lookup| self.add(&lookup.call, way));
        for field in &selection.fields {
            let Action::Bound(binding) = &field.action else { continue };
            let after = match binding.needs_lookup() {
                // A mutation waits for all that the one before it has led to.
                _ if selection.is_serial => (0..self.steps.len()).max_by_key(|&index| self.steps[index].round),
                true => loaded,
                false => way.after,
            };
            let path =
                [way.path.as_str(), if way.path.is_empty() { "" } else { "." }, field.response_name.as_str()].concat();
            let mut way = Way { path, after, list: way.list.clone() };
            if let Resolver::Call(call) = &binding.resolver {
                way.after = self.add(call, &way);
            }
            if field.ty.is_list() {
                way.list = Some(way.path.clone());
            }
            match binding.resolver {
                Resolver::Entities => self.entities(field, &way),
                _ => self.objects(field, &binding.shapes(self.blueprint), &way),
            }
        }
    }

    fn objects(&mut self, field: &'a Field, shapes: &[ShapeId], way: &Way) {
        let plan = self.plan;
        for selection in shapes.iter().filter_map(|&shape| field.child(shape)).map(|id| &plan[id]) {
            let is_abstract = *field.ty.inner_named_type() != selection.type_name;
            let path = if is_abstract { format!("{} on {}", way.path, selection.type_name) } else { way.path.clone() };
            self.selection(selection, &Way { path, ..way.clone() });
        }
    }

    fn entities(&mut self, field: &'a Field, way: &Way) {
        let given = field.arguments.iter().flat_map(|arguments| &arguments.values).find_map(|(_, literal)| {
            Json::from_literal(literal.as_ref()?, &|name| self.variables.get(name), self.arena)
        });
        let representations = if let Some(Json::List(all)) = given { all } else { &[] };
        let mut types: Vec<_> = self.blueprint.entities.iter().collect();
        types.sort_by_key(|&(name, _)| name);
        for (name, entrances) in types {
            let is_of_it = |representation: &&Json<'_>| representation.get("__typename") == Some(Json::String(name));
            let own: Vec<_> = representations.iter().filter(is_of_it).collect();
            for entrance in
                entrances.iter().filter(|entrance| representations.is_empty() || may_take(entrance, entrances, &own))
            {
                match &entrance.target {
                    Target::Shape(shape) => self.objects(field, &[*shape], way),
                    Target::Call(call, _) => {
                        let shapes = call.rpc.output.shapes();
                        let is_selected =
                            |&shape| field.child(shape).is_some_and(|id| !self.plan[id].fields.is_empty());
                        if !own.is_empty() || shapes.iter().any(is_selected) {
                            let after = self.add(call, &Way { path: format!("{} on {name}", way.path), ..way.clone() });
                            self.objects(field, &shapes, &Way { after, ..way.clone() });
                        }
                    }
                }
            }
        }
    }
}

/// Whether one of `representations` could come in by `entrance`, which is one of `all` that its type has.
fn may_take(entrance: &Entrance, all: &[Entrance], representations: &[&Json<'_>]) -> bool {
    let fits = |entrance: &Entrance, representation: &Json<'_>| {
        entrance.key.0.iter().all(|selected| representation.get(&selected.name).is_some_and(|value| !value.is_null()))
    };
    representations
        .iter()
        .any(|given| all.iter().find(|first| fits(first, given)).is_none_or(|first| std::ptr::eq(first, entrance)))
}
