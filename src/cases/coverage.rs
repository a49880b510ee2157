//! Which bindings the cases have made a call for.

use std::collections::BTreeMap;

use crate::blueprint::Blueprint;
use crate::diagnostic::Place;
use crate::schema::Subgraph;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Binding {
    pub place: Option<Place>,
    pub coordinate: String,
    pub method: String,
}

#[derive(Default)]
pub(super) struct Coverage(BTreeMap<Binding, bool>);

impl Coverage {
    /// Watches are left out, since no request reaches them.
    pub fn add(&mut self, blueprint: &Blueprint, subgraph: &Subgraph) {
        let is_watch = |id| blueprint.watches.iter().any(|watch| watch.call.rpc.id == id);
        for rpc in blueprint.rpcs.iter().filter(|rpc| !is_watch(rpc.id)) {
            let (place, method) = (subgraph.sdl.place(rpc.location), rpc.method_name().to_owned());
            let binding = Binding { place, coordinate: rpc.coordinate.clone(), method };
            *self.0.entry(binding).or_default() |= rpc.metrics.has_been_called();
        }
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn unreached(&self) -> impl Iterator<Item = &Binding> {
        self.0.iter().filter(|(_, is_reached)| !**is_reached).map(|(binding, _)| binding)
    }
}
