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
mod failures;
mod fit;
mod form;
mod guards;
mod guess;
mod identity;
mod literal;
mod metadata;
mod method;
mod names;
mod outline;
mod paging;
mod plain;
mod policy;
mod reference;
mod relay;
mod request;
mod restriction;
mod secrecy;
mod signature;
mod site;
mod source;
mod step;
mod tags;
mod unused;
mod update;
mod value;
mod walk;
mod whole;

use prost_reflect::{DescriptorPool, MessageDescriptor};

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
    /// Each backend's own types of error details.
    pub error_details: &'a [Vec<MessageDescriptor>],
}

/// The result is of use only if `report` has no errors.
pub(crate) fn bind(subgraph: &Subgraph, settings: &Settings<'_>, report: &mut Report) -> Blueprint {
    let &Settings { backends, contracts, has_auth, error_details } = settings;
    let env = Environment {
        sdl: &subgraph.sdl,
        federation: &subgraph.federation,
        backends,
        contracts,
        has_auth,
        error_details,
    };
    let outline = walk::outline(env, report);
    let mut blueprint = assemble::blueprint(env, &outline, report);
    checks::check(env, &outline, &blueprint, report);
    blueprint.arrivals = arrivals::arrivals(subgraph);
    assemble::add_subgraph_fields(&mut blueprint, &subgraph.published());
    blueprint
}

#[cfg(test)]
mod tests {
    use crate::blueprint::{Blueprint, Resolver, Secrecy};
    use crate::testing;

    const PROTO: &str = "
        service S { rpc Get(Item) returns (Item); rpc Top(Item) returns (Teaser); }
        message Item { string id = 1; string name = 2; string note = 3; }
        message Teaser { string id = 1; }";

    fn bind(fields: &str) -> Blueprint {
        let schema = format!(
            r#"type Query {{ item: Item @grpc(method: "S/Get") top: Item @grpc(method: "S/Top") }}
            type Item @key(fields: "id") @grpc(method: "S/Get") {{ id: ID! name: String {fields} }}"#
        );
        testing::project(PROTO, &schema).schema
    }

    #[test]
    fn a_type_has_a_shape_for_each_source_and_a_lookup_only_where_it_lacks_a_field() {
        let blueprint = bind("");
        let items = blueprint.shapes.iter().filter(|shape| shape.type_name == "Item");
        // From a representation, from `Item`, and from `Teaser`.
        assert_eq!(items.map(|shape| shape.lookup.is_some()).collect::<Vec<_>>(), [true, false, true]);
    }

    #[test]
    fn a_call_is_private_if_it_is_built_from_what_the_schema_leaves_out() {
        for (source, secrecy) in [("name", Secrecy::Public), ("note", Secrecy::Private)] {
            let blueprint = bind(&format!(r#"next: Item @grpc(method: "S/Get", request: {{ id: "$this.{source}" }})"#));
            let mut bindings = blueprint.shapes.iter().filter_map(|shape| shape.fields.get("next"));
            assert!(bindings.all(|next| matches!(&next.resolver, Resolver::Call(call) if call.secrecy == secrecy)));
        }
    }
}
