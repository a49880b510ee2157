//! The GraphQL side of a sidecar: its schema files, merged and checked, and the SDL that it publishes.

mod changes;
mod composition;
mod context;
mod contract;
mod directives;
mod federation;
mod field_set;
mod hiding;
mod link;
mod lint;
mod merge;
mod outward;
pub(crate) mod parse;
mod privacy;
mod publish;
mod sdl;
mod sealing;
mod validate;
mod view;

use std::path::Path;

use apollo_compiler::Name;
use apollo_compiler::ast::{DirectiveList, FieldDefinition};

pub(crate) use context::FromContext;
pub(crate) use directives::{Arguments, is_private, is_sealed};
pub(crate) use federation::{Federation, Key};
pub(crate) use field_set::{FieldSet, Selected};
pub(crate) use hiding::Hidden;
use outward::Outward;
pub(crate) use sdl::{Sdl, TypeDef, TypeKind};
pub(crate) use sealing::opaque;
pub(crate) use view::View;

use crate::config::{Contract, LintConfig, PrivateNames};
use crate::diagnostic::Report;

#[derive(Clone)]
pub(crate) struct Subgraph {
    /// The schema as written, with its bindings. `@private` stands on all that it has spread to.
    pub sdl: Sdl,
    pub federation: Federation,
    private_names: Option<PrivateNames>,
}

impl Subgraph {
    /// Gives a subgraph even beside errors, unless a file does not parse, so that its bindings are
    /// checked in the same run.
    pub fn load(path: &Path, private_names: Option<PrivateNames>, report: &mut Report) -> Option<Self> {
        let mut subgraph = Self { private_names, ..Self::read(path, report)? };
        let Self { sdl, federation, .. } = &mut subgraph;
        validate::validate(sdl, federation, report);
        privacy::spread(sdl, federation);
        sealing::check(sdl, federation, report);
        composition::check(sdl, federation, report);
        if subgraph.private_names.is_some() {
            Outward(&subgraph).apply(&mut subgraph.sdl.clone(), false, report);
        }
        Outward(&subgraph).check_guessable(report);
        Outward(&subgraph).check_public_steps(report);
        Some(subgraph)
    }

    /// Reads SDL without judging it, as suits another subgraph's or an earlier version of this one's.
    pub fn read(path: &Path, report: &mut Report) -> Option<Self> {
        let (mut sdl, link) = merge::merge(&parse::read_all(path, report)?, report);
        let mut federation = Federation::read(&sdl, link, report);
        federation.own_key_fields(&mut sdl);
        Some(Self { federation, sdl, private_names: None })
    }

    /// The names by which the router may send `field`.
    pub fn outward_names(&self, ty: &TypeDef, field: &FieldDefinition) -> Vec<Name> {
        let mut names = Vec::from_iter(Outward(self).name(ty, field));
        if self.accepts_plain_names() && !names.contains(&field.name) {
            names.push(field.name.clone());
        }
        names
    }

    fn accepts_plain_names(&self) -> bool {
        self.private_names.as_ref().is_some_and(|names| names.accepts_plain)
    }

    /// The text of `_service { sdl }`.
    pub fn published(&self) -> String {
        publish::published(self, None).sdl.to_document().to_string()
    }

    /// The text of a variant in which what `contract` leaves out is hidden.
    pub fn published_under(&self, contract: &Contract, report: &mut Report) -> String {
        publish::published(self, Some(&self.left_out_by(contract, report))).sdl.to_document().to_string()
    }

    pub fn left_out_by(&self, contract: &Contract, report: &mut Report) -> Hidden {
        let others: Vec<_> = contract.subgraphs.iter().filter_map(|path| Self::read(path, report)).collect();
        contract::left_out(self, &others, contract, report)
    }

    pub fn check_against(&self, old: &Self, report: &mut Report) {
        let mut new = publish::published(self, None);
        new.federation.own_key_fields(&mut new.sdl);
        changes::compare(old, &new, report);
    }

    pub fn lint(&self, rules: &LintConfig, report: &mut Report) {
        lint::check(&self.sdl, rules, report);
    }

    /// The name of a type or a field for which `test` holds.
    pub fn find(&self, test: impl Fn(&DirectiveList) -> bool) -> Option<&Name> {
        self.sdl.types.values().find_map(|ty| {
            let fields = ty.fields.iter().map(|field| (&field.name, &field.directives));
            fields.chain([(&ty.name, &ty.directives)]).find(|(_, directives)| test(directives)).map(|(name, _)| name)
        })
    }
}
