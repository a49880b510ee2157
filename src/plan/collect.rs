//! Finds the fields that selection sets select on one object type: CollectFields() in the spec.

use apollo_compiler::ast::{DirectiveList, Value};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::executable::{Field, Selection, SelectionSet};
use apollo_compiler::{Name, Node};
use foldhash::HashSet;

use super::Operation;

/// The places in the document that select one response name.
pub(super) type Occurrences<'a> = Vec<&'a Node<Field>>;

struct Collector<'a, 'o> {
    operation: &'a Operation,
    holding: &'a [Name],
    object: &'o Name,
    fields: IndexMap<&'a Name, Occurrences<'a>>,
    visited: HashSet<&'a Name>,
}

/// `holding` are the variables in conditions that are true.
pub(super) fn collect<'a>(
    operation: &'a Operation,
    holding: &'a [Name],
    object: &Name,
    sets: &[&'a SelectionSet],
) -> Vec<Occurrences<'a>> {
    let mut collector =
        Collector { operation, holding, object, fields: IndexMap::default(), visited: HashSet::default() };
    for set in sets {
        collector.add(set);
    }
    collector.fields.into_values().collect()
}

impl<'a> Collector<'a, '_> {
    fn add(&mut self, set: &'a SelectionSet) {
        for selection in &set.selections {
            match selection {
                _ if !self.is_included(selection.directives()) => {}
                Selection::Field(field) => self.fields.entry(field.response_name()).or_default().push(field),
                Selection::InlineFragment(fragment) => {
                    if fragment.type_condition.as_ref().is_none_or(|condition| self.applies(condition)) {
                        self.add(&fragment.selection_set);
                    }
                }
                Selection::FragmentSpread(spread) => {
                    if self.visited.insert(&spread.fragment_name)
                        && let Some(fragment) = self.operation.document.fragments.get(&spread.fragment_name)
                        && self.applies(fragment.type_condition())
                    {
                        self.add(&fragment.selection_set);
                    }
                }
            }
        }
    }

    fn applies(&self, condition: &Name) -> bool {
        condition == self.object || self.operation.view.schema.is_subtype(condition, self.object)
    }

    fn is_included(&self, directives: &DirectiveList) -> bool {
        let condition = |name| match &**directives.get(name)?.specified_argument_by_name("if")? {
            Value::Variable(variable) => Some(self.holding.contains(variable)),
            literal => literal.to_bool(),
        };
        condition("skip") != Some(true) && condition("include") != Some(false)
    }
}
