//! Checks a schema and its descriptors against each other, and compiles them to a [`Blueprint`].
//!
//! It works in stages, each of which uses only those above it.
//!
//! | Stage | Takes | Gives |
//! |---|---|---|
//! | `declaration` | a `@grpc` and its neighbours | typed arguments |
//! | `signature` | a declaration | its method and result |
//! | `fit` | a GraphQL and a protobuf type | how to read or write the one as the other |
//! | `source` | `$this.id` and the like | a typed source |
//! | `method` | a signature | what all its uses share |
//! | `walk` | the roots and entities | an outline of every shape |
//! | `secrecy` | the outline | who may see each protobuf value |
//! | `request`, `tags`, `call` | a method at one shape | a call |
//! | `assemble` | the outline | the blueprint |
//! | `checks` | the blueprint | what only the whole can show |

mod arrivals;
mod assemble;
mod batch;
mod call;
mod checks;
mod declaration;
mod environment;
mod fit;
mod guards;
mod guess;
mod identity;
mod literal;
mod method;
mod names;
mod outline;
mod plain;
mod policy;
mod reference;
mod request;
mod restriction;
mod secrecy;
mod signature;
mod site;
mod source;
mod tags;
mod walk;
mod whole;

use prost_reflect::DescriptorPool;

use crate::blueprint::Blueprint;
use crate::diagnostic::Report;
use crate::schema::{Hidden, Subgraph};
use environment::Environment;

/// What the config contributes to binding.
pub(crate) struct Settings<'a> {
    /// Each backend's name and descriptors, in the order of the config.
    pub backends: &'a [(&'a str, DescriptorPool)],
    /// Each contract's name, and what it leaves out.
    pub contracts: &'a [(&'a str, Hidden)],
    pub has_auth: bool,
}

/// The result is of use only if `report` has no errors.
pub(crate) fn bind(subgraph: &Subgraph, settings: &Settings<'_>, report: &mut Report) -> Blueprint {
    let &Settings { backends, contracts, has_auth } = settings;
    let env = Environment { sdl: &subgraph.sdl, federation: &subgraph.federation, backends, contracts, has_auth };
    let outline = walk::outline(env, report);
    let mut blueprint = assemble::blueprint(env, &outline, report);
    checks::check(env, &outline, &blueprint, report);
    blueprint.arrivals = arrivals::arrivals(subgraph);
    assemble::add_subgraph_fields(&mut blueprint, &subgraph.published());
    blueprint
}
