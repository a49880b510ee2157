//! What a run of the generator is told, beside the descriptors.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Style {
    /// The protos' own shapes
    #[default]
    Plain,
    /// Entities, references, connections and the rest that an API reviewer would ask for
    Idiomatic,
}

impl Style {
    pub(super) fn is_idiomatic(self) -> bool {
        self == Self::Idiomatic
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub style: Style,
    pub prefix: Option<String>,
    pub include: Vec<String>,
    pub exclude: Vec<String>,
}

/// The choices that earlier runs and the user have made. An *id* says which proto element something stands for.
#[derive(Clone, Default)]
pub(super) struct Pins {
    /// By id.
    pub names: HashMap<String, String>,
    /// The names that nothing new may take, by the id of their parent.
    pub taken: HashMap<String, HashSet<String>>,
    /// The methods that load entities.
    pub lookups: BTreeSet<String>,
    /// The ids of the types that the user has given a `@cache`.
    pub cached: HashSet<String>,
}

/// The parent of all types. That of a root field is the name of its root type.
pub(super) const TYPES: &str = "";
/// In the order of `OperationType`.
pub(super) const ROOTS: [&str; 3] = ["Query", "Mutation", "Subscription"];
const SEPARATOR: &str = " > ";

/// The id of a field, an argument or a value.
pub(super) fn child_id(parent: &str, own: &str) -> String {
    format!("{parent}{SEPARATOR}{own}")
}

/// The opposite of [`child_id`]. It gives nothing for a type or a root field.
pub(super) fn split_id(id: &str) -> Option<(&str, &str)> {
    id.rsplit_once(SEPARATOR)
}
