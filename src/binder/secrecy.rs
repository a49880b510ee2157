//! Decides who may see each protobuf value, by its path and never by a name.
//!
//! ```graphql
//! vendor: String @proto(name: "supply.vendor") @private(sealed: true)
//! phone: String @grpc(request: { text: "$this.phone" })
//! ```
//!
//! Here `$this.supply.vendor` is as sealed as `$this.vendor`. And `$this.phone` is hidden, since the field
//! of that name shows something else, and no other field shows it.

use std::sync::Arc;

use prost_reflect::Kind;

use super::environment::Environment;
use super::method::Method;
use super::names::Coordinate;
use super::outline::{Outline, ShapeOutline, Showing};
use super::restriction::{Clearance, is_marked};
use super::source::Provenance;
use super::step::Step;
use crate::blueprint::{Holder, ShapeId};
use crate::diagnostic::Report;
use crate::schema::is_sealed;
use crate::wire::{Trail, Trails};

/// From the least secret to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Exposure {
    /// Whoever can ask for the call could select the value too.
    Public,
    /// It is private, external, guarded, or left out of the schema.
    Hidden,
    Sealed,
}

pub(super) struct Secrets<'o, 'a> {
    env: Environment<'a>,
    outline: &'o Outline<'a>,
    /// The way to each value that a `@private` field reads, sealed or not.
    pub private: Arc<Trails>,
    pub sealed: Arc<Trails>,
}

pub(super) fn trail(path: &[Step]) -> Trail {
    path.iter().map(|step| step.field.full_name().into()).collect()
}

/// The way to a method's result, which begins at the method, since others may reply with the same message.
pub(super) fn result_trail(method: &Method<'_>) -> Trail {
    [vec![method.signature.descriptor.full_name().into()], trail(&method.signature.result)].concat()
}

impl<'o, 'a> Secrets<'o, 'a> {
    pub fn find(env: Environment<'a>, outline: &'o Outline<'a>, report: &mut Report) -> Self {
        let (mut private, mut sealed) = (Trails::default(), Trails::default());
        let mut marked = Vec::new();
        let mut add = |(ty, field): Coordinate<'a>, trail: Trail| {
            private.add(&trail);
            marked.push(((ty, field), trail.clone()));
            if is_sealed(&field.directives) {
                sealed.add(&trail);
            }
        };
        for shape in outline
            .shapes
            .iter()
            .filter(|shape| shape.fields.iter().any(|field| is_marked((shape.site.ty, field.definition))))
        {
            let showings = shape.showings();
            for showing in showings.iter().filter(|showing| is_marked(showing.fields[0])) {
                let is_public_twin = |other: &Showing<'_, '_>| {
                    (other.holder, other.path) == (showing.holder, showing.path) && is_public(other)
                };
                // A private reference may well be built from a public id.
                if showing.is_ingredient && showings.iter().any(is_public_twin) {
                    continue;
                }
                for path in paths_shown(outline, showing) {
                    add(showing.fields[0], path);
                }
            }
            check_references(env, shape, report);
        }
        for method in outline.methods.iter().filter(|method| !method.signature.result.is_empty()) {
            if let Some(field) = method.grpc().field()
                && is_marked((method.grpc().owner, field))
            {
                add((method.grpc().owner, field), result_trail(method));
            }
        }
        let secrets = Self { env, outline, private: Arc::new(private), sealed: Arc::new(sealed) };
        if !marked.is_empty() {
            secrets.check_public_fields(&marked, report);
        }
        secrets
    }

    /// Finds public fields that show a private value: from the same message or another type's, or as a call's result.
    fn check_public_fields(&self, marked: &[(Coordinate<'a>, Trail)], report: &mut Report) {
        // The fields of a private group are not marked themselves.
        let all = self.outline.shapes.iter().flat_map(ShapeOutline::showings);
        let groups: Vec<_> = all.filter(|showing| showing.path.is_empty()).collect();
        let is_private_group = |shape: ShapeId| {
            let mut ways_in = groups.iter().filter(|group| group.inner.contains(&shape)).peekable();
            ways_in.peek().is_some() && !ways_in.any(is_public)
        };
        let public_showings = |shape: ShapeId| {
            let showings = if is_private_group(shape) { Vec::new() } else { self.outline.shapes[shape.0].showings() };
            showings.into_iter().filter(|showing| is_public(showing) && !showing.path.is_empty())
        };
        let everywhere = (0..self.outline.shapes.len()).flat_map(|shape| public_showings(ShapeId(shape)));
        let mut waiting: Vec<_> =
            everywhere.map(|showing| (showing.fields[0], trail(showing.path), showing.inner)).collect();
        for method in &self.outline.methods {
            if let Some(field) = method.grpc().field()
                && !is_marked((method.grpc().owner, field))
            {
                waiting.push(((method.grpc().owner, field), result_trail(method), method.output.shapes()));
            }
        }
        let longest = marked.iter().map(|(_, trail)| trail.len()).max().unwrap_or(0);
        while let Some((public, way, inner)) = waiting.pop() {
            if self.private.is_on(&way) {
                let is_on_the_way = |trail: &Trail| way.windows(trail.len().max(1)).any(|part| part == &trail[..]);
                if let Some(&(private, _)) = marked.iter().find(|(_, trail)| is_on_the_way(trail)) {
                    report.push(shown_anyway(self.env, private, public));
                }
            } else if self.private.is_begun(&way) && way.len() < 2 * longest {
                for showing in inner.into_iter().flat_map(public_showings) {
                    // What is private wherever it is met is found from its own shape.
                    if !self.private.is_on(&trail(showing.path)) {
                        waiting.push((showing.fields[0], [way.clone(), trail(showing.path)].concat(), showing.inner));
                    }
                }
            }
        }
    }

    /// Of a source that `method` uses at `shape`.
    pub fn exposure(&self, provenance: &Provenance<'_>, shape: ShapeId, method: &Method<'_>) -> Exposure {
        let clearance = self.clearance(method);
        match provenance {
            Provenance::Caller => Exposure::Public,
            Provenance::Router => Exposure::Hidden,
            Provenance::Fields(fields) if fields.iter().any(|(_, field)| is_sealed(&field.directives)) => {
                Exposure::Sealed
            }
            Provenance::Fields(fields) if clearance.covers(self.env, fields) => Exposure::Public,
            Provenance::Fields(_) => Exposure::Hidden,
            Provenance::Message(holder, path) => {
                self.of_value(&trail(path), self.is_shown(shape, *holder, path, &clearance))
            }
        }
    }

    /// Of the value at `path` in the result of `method`.
    pub fn result_exposure(&self, method: &Method<'_>, path: &[Step]) -> Exposure {
        let (grpc, shapes) = (method.grpc(), &method.result_shapes);
        let way = [result_trail(method), trail(path)].concat();
        let is_shown = if shapes.is_empty() {
            !self.private.is_on(&way)
        } else {
            shapes.iter().all(|&shape| self.is_shown(shape, Holder::Own, path, &self.clearance(method)))
        };
        match grpc.field() {
            Some(field) if is_sealed(&field.directives) => Exposure::Sealed,
            Some(field) if is_marked((grpc.owner, field)) => self.of_value(&way, false),
            _ => self.of_value(&way, is_shown),
        }
    }

    fn of_value(&self, way: &Trail, is_shown: bool) -> Exposure {
        match (self.sealed.is_on(way), is_shown) {
            (true, false) => Exposure::Sealed,
            // A public field that shows a sealed value has had its warning, and does not make the value public.
            (true, true) | (false, false) => Exposure::Hidden,
            (false, true) => Exposure::Public,
        }
    }

    fn clearance(&self, method: &Method<'_>) -> Clearance {
        Clearance::of(self.env, method.grpc().owner, method.grpc().field().map(|field| &**field))
    }

    /// Whether some field of the shape shows all of the value at `path` to everyone with `clearance`.
    fn is_shown(&self, shape: ShapeId, holder: Holder, path: &[Step], clearance: &Clearance) -> bool {
        // Any other message may have fields that are left out.
        let is_one_value = match path.last().map(Step::kind) {
            Some(Kind::Message(message)) => message.package_name() == "google.protobuf" && message.name() != "Any",
            _ => true,
        };
        is_one_value
            && self.outline.shapes[shape.0].showings().iter().any(|showing| {
                let Some(rest) = path.strip_prefix(showing.path) else { return false };
                let is_rest_shown = match (rest, &showing.inner[..]) {
                    ([], inner) => inner.is_empty(),
                    (_, []) => !self.private.is_on(&trail(path)),
                    // Groups may hold each other without end, so only the first level of them counts.
                    (_, inner) if showing.path.is_empty() => inner.iter().all(|group| {
                        let is_it = |inside: &Showing<'_, '_>| inside.path == rest && inside.inner.is_empty();
                        let inside = self.outline.shapes[group.0].showings();
                        inside.iter().any(|inside| is_it(inside) && clearance.covers(self.env, &inside.fields))
                    }),
                    (_, inner) => inner.iter().all(|&shape| self.is_shown(shape, Holder::Own, rest, clearance)),
                };
                showing.holder == holder && is_rest_shown && clearance.covers(self.env, &showing.fields)
            })
    }
}

/// The way to what `showing` shows. A field that regroups its object's message shows what its own type reads of that.
fn paths_shown(outline: &Outline<'_>, showing: &Showing<'_, '_>) -> Vec<Trail> {
    if !showing.path.is_empty() {
        return vec![trail(showing.path)];
    }
    let (mut paths, mut groups, mut next) = (Vec::new(), showing.inner.clone(), 0);
    while let Some(group) = groups.get(next) {
        for inner in outline.shapes[group.0].showings() {
            match inner.path {
                [] => groups.extend(inner.inner.into_iter().filter(|id| !groups.contains(id)).collect::<Vec<_>>()),
                path => paths.push(trail(path)),
            }
        }
        next += 1;
    }
    paths
}

fn is_public(showing: &Showing<'_, '_>) -> bool {
    !showing.fields.iter().copied().any(is_marked)
}

/// Finds public references and values that are built from a private key or required value.
fn check_references(env: Environment<'_>, shape: &ShapeOutline<'_>, report: &mut Report) {
    for field in shape.fields.iter().filter(|field| !is_marked((shape.site.ty, field.definition))) {
        for (way, provenance) in field.producer.ingredients() {
            if let Provenance::Fields(sources) = provenance
                && !way.iter().copied().any(is_marked)
                && let Some(&private) = sources.iter().find(|&&source| is_marked(source))
            {
                report.push(shown_anyway(env, private, (shape.site.ty, field.definition)));
            }
        }
    }
}

fn shown_anyway(
    env: Environment<'_>,
    (_, private): Coordinate<'_>,
    (ty, public): Coordinate<'_>,
) -> crate::diagnostic::Diagnostic {
    let message = format!("`{}.{}` shows clients the value of the private `{}`", ty.name, public.name, private.name);
    env.warning(public.name.location(), message).help("mark it @private too, or feed it from another value")
}
