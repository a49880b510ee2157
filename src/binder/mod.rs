//! Checks a schema and its descriptors against each other, and compiles them to a [`Blueprint`].
//!
//! Binding starts at the roots and the entities and follows the calls. Each pair of an object type and
//! something that feeds it is bound once, as a shape.

mod abstracts;
mod arrivals;
mod batch;
mod cache;
mod call;
mod checks;
mod entities;
mod guards;
mod input;
mod leaf;
mod method;
mod names;
mod read;
mod reference;
mod request;
mod shape;
mod source;

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use apollo_compiler::ast::OperationType;
use apollo_compiler::parser::SourceSpan;
use apollo_compiler::{Name, name};
use prost_reflect::DescriptorPool;

use crate::blueprint::{Binding, Blueprint, InputId, Resolver, Shape, ShapeId};
use crate::diagnostic::{Diagnostic, Report};
use crate::schema::{Federation, Sdl, Subgraph};
use method::Method;
use shape::{Basis, Site};

type Checked<T> = Result<T, Diagnostic>;

/// What the config contributes to binding.
pub(crate) struct Environment<'a> {
    /// Each backend's name and descriptors, in the order of the config.
    pub backends: &'a [(&'a str, DescriptorPool)],
    pub has_auth: bool,
}

struct Binder<'a> {
    sdl: &'a Sdl,
    federation: &'a Federation,
    environment: &'a Environment<'a>,
    report: &'a mut Report,
    out: Blueprint,
    shapes: HashMap<(Name, String), ShapeId>,
    unbound: VecDeque<(ShapeId, Site<'a>)>,
    /// By the place of the directive, and the type that it was bound for.
    methods: HashMap<(Option<SourceSpan>, Name), Checked<Rc<Method<'a>>>>,
    inputs: HashMap<String, InputId>,
    /// A digest of the schema and all descriptors, made on first use.
    version: Option<[u8; 32]>,
}

/// The result is of use only if `report` has no errors.
pub(crate) fn bind(subgraph: &Subgraph, environment: &Environment<'_>, report: &mut Report) -> Blueprint {
    let mut binder = Binder {
        sdl: &subgraph.sdl,
        federation: &subgraph.federation,
        environment,
        report,
        out: Blueprint::default(),
        shapes: HashMap::new(),
        unbound: VecDeque::new(),
        methods: HashMap::new(),
        inputs: HashMap::new(),
        version: None,
    };
    binder.identities();
    for (&operation, name) in &subgraph.sdl.roots {
        if let Some(root) = subgraph.sdl.types.get(name) {
            let shape = binder.shape(root, Basis::Root(operation));
            binder.out.roots.insert(operation, shape);
        }
    }
    binder.entrances();
    while let Some((id, site)) = binder.unbound.pop_front() {
        binder.bind_shape(id, site);
    }
    binder.check_provides();
    binder.check_directives();
    binder.check_batching();
    binder.out.arrivals = arrivals::arrivals(subgraph);
    binder.subgraph_fields(&subgraph.published());
    binder.out
}

impl Binder<'_> {
    fn error(&self, at: Option<SourceSpan>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.sdl.place(at))
    }

    /// Gives a failure a place, unless it has a more exact one.
    fn at<T>(&self, at: Option<SourceSpan>, result: Checked<T>) -> Checked<T> {
        result.map_err(|error| error.or_at(self.sdl.place(at)))
    }

    fn add_shape(&mut self, type_name: Name) -> ShapeId {
        self.out.shapes.push(Shape { type_name, fields: Default::default(), lookup: None, is_serial: false });
        ShapeId(self.out.shapes.len() - 1)
    }

    fn subgraph_fields(&mut self, published: &str) {
        let service = self.add_shape(name!("_Service"));
        let query =
            self.out.roots.get(&OperationType::Query).copied().unwrap_or_else(|| self.add_shape(name!("Query")));
        self.out.roots.insert(OperationType::Query, query);
        for (shape, name, resolver) in [
            (service, name!("sdl"), Resolver::Constant(published.into())),
            (query, name!("_service"), Resolver::Namespace(service)),
            (query, name!("_entities"), Resolver::Entities),
        ] {
            self.out.shapes[shape.0].fields.insert(name, Arc::new(Binding::new(resolver)));
        }
    }
}
