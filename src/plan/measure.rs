//! Holds a document to the limits before it is validated, in time that is linear in its length.

use apollo_compiler::ast::{Definition, Document, Selection};
use foldhash::HashMap;

use crate::config::Limits;
use crate::rejection::{Reason, Rejection};

/// Fragments add nesting without adding depth. This bounds the recursion of every later walk.
pub(super) const MAX_NESTING: usize = 400;
pub(super) const TOO_DEEP: &str = "the operation is nested too deeply";

/// What a selection set amounts to once its fragments are expanded.
#[derive(Clone, Copy, Default)]
struct Size {
    depth: usize,
    nesting: usize,
    selections: usize,
    aliases: usize,
    directives: usize,
}

struct Measurer<'a> {
    fragments: HashMap<&'a str, &'a [Selection]>,
    sizes: HashMap<&'a str, Size>,
}

pub(super) fn check(document: &Document, limits: &Limits) -> Result<(), Rejection> {
    let fragments = document.definitions.iter().filter_map(Definition::as_fragment_definition);
    let fragments = fragments.map(|fragment| (fragment.name.as_str(), &fragment.selection_set[..])).collect();
    let mut measurer = Measurer { fragments, sizes: HashMap::default() };
    let mut total = Size::default();
    let operations = document.definitions.iter().filter_map(Definition::as_operation_definition);
    for operation in operations {
        let on_variables = operation.variables.iter().map(|variable| variable.directives.len()).sum::<usize>();
        total.add(Size { directives: operation.directives.len() + on_variables, ..Size::default() });
        total.add(measurer.measure(&operation.selection_set, 0));
    }
    // Validation walks a fragment even if nothing uses it.
    for fragment in document.definitions.iter().filter_map(Definition::as_fragment_definition) {
        total.directives = total.directives.saturating_add(fragment.directives.len());
        if !measurer.sizes.contains_key(fragment.name.as_str()) {
            total.add(measurer.fragment(&fragment.name, 0));
        }
    }
    let depth = if total.nesting > MAX_NESTING { usize::MAX } else { total.depth };
    for (what, setting, found, limit) in [
        (TOO_DEEP, "depth", depth, limits.depth),
        (
            "the operation selects too many fields, with its fragments expanded",
            "plan_size",
            total.selections,
            limits.plan_size,
        ),
        ("the operation has too many aliases", "aliases", total.aliases, limits.aliases),
        ("the operation has too many directives", "directives", total.directives, limits.directives),
    ] {
        if found > limit {
            return Err(Reason::OverLimit.limit(what, setting, limit));
        }
    }
    Ok(())
}

impl Size {
    fn add(&mut self, other: Self) {
        self.depth = self.depth.max(other.depth);
        self.nesting = self.nesting.max(other.nesting);
        self.selections = self.selections.saturating_add(other.selections);
        self.aliases = self.aliases.saturating_add(other.aliases);
        self.directives = self.directives.saturating_add(other.directives);
    }
}

impl<'a> Measurer<'a> {
    fn measure(&mut self, selections: &'a [Selection], level: usize) -> Size {
        let mut total = Size::default();
        if level > MAX_NESTING {
            return total;
        }
        for selection in selections {
            let (mut size, directives) = match selection {
                Selection::Field(field) => {
                    let mut size = self.measure(field.selection_set.as_deref().unwrap_or_default(), level + 1);
                    size.depth += 1;
                    size.aliases = size.aliases.saturating_add(field.alias.is_some().into());
                    (size, &field.directives)
                }
                Selection::InlineFragment(fragment) => {
                    (self.measure(&fragment.selection_set, level + 1), &fragment.directives)
                }
                Selection::FragmentSpread(spread) => {
                    (self.fragment(&spread.fragment_name, level + 1), &spread.directives)
                }
            };
            size.nesting += 1;
            size.add(Size { selections: 1, directives: directives.len(), ..Size::default() });
            total.add(size);
        }
        total
    }

    fn fragment(&mut self, name: &'a str, level: usize) -> Size {
        if let Some(&size) = self.sizes.get(name) {
            return size;
        }
        // A fragment that spreads itself counts as empty here, and validation refuses it.
        self.sizes.insert(name, Size::default());
        let size = self.measure(self.fragments.get(name).copied().unwrap_or_default(), level);
        self.sizes.insert(name, size);
        size
    }
}
