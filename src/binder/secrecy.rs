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

use prost_reflect::{FieldDescriptor, Kind};

use super::environment::Environment;
use super::method::Method;
use super::names::Coordinate;
use super::outline::{Outline, Producer, ShapeOutline, Showing};
use super::restriction::{Clearance, is_marked};
use super::source::Provenance;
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

pub(super) fn trail(path: &[FieldDescriptor]) -> Trail {
    path.iter().map(|field| field.full_name().into()).collect()
}

/// The way to a method's result, which begins at the method, since others may reply with the same message.
pub(super) fn result_trail(method: &Method<'_>) -> Trail {
    [vec![method.signature.descriptor.full_name().into()], trail(&method.signature.result)].concat()
}

impl<'o, 'a> Secrets<'o, 'a> {
    pub fn find(env: Environment<'a>, outline: &'o Outline<'a>, report: &mut Report) -> Self {
        let (mut private, mut sealed) = (Trails::default(), Trails::default());
        let mut add = |(_, field): Coordinate<'_>, trail: Trail| {
            private.add(&trail);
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
                let is_twin = |other: &&Showing<'_, '_>| {
                    (other.holder, other.path) == (showing.holder, showing.path)
                        && !other.fields.iter().copied().any(is_marked)
                };
                let (is_reference, twin) = (showing.fields.len() > 1, showings.iter().find(is_twin));
                // A private reference may well be built from a public id.
                if is_reference && twin.is_some() {
                    continue;
                }
                if let Some(twin) = twin {
                    report.push(shown_anyway(env, showing.fields[0], twin.fields[0]));
                }
                add(showing.fields[0], trail(showing.path));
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
        Self { env, outline, private: Arc::new(private), sealed: Arc::new(sealed) }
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
            Provenance::Message(holder, path) if self.is_shown(shape, *holder, path, &clearance) => Exposure::Public,
            Provenance::Message(_, path) => self.hidden_or_sealed(&trail(path)),
        }
    }

    /// Of the value at `path` in the result of `method`.
    pub fn result_exposure(&self, method: &Method<'_>, path: &[FieldDescriptor]) -> Exposure {
        let (grpc, shapes) = (method.grpc(), method.output.shapes());
        let way = [result_trail(method), trail(path)].concat();
        let is_shown = if shapes.is_empty() {
            !self.private.is_on(&way)
        } else {
            shapes.iter().all(|&shape| self.is_shown(shape, Holder::Own, path, &self.clearance(method)))
        };
        match grpc.field() {
            Some(field) if is_sealed(&field.directives) => Exposure::Sealed,
            Some(field) if is_marked((grpc.owner, field)) => self.hidden_or_sealed(&way),
            _ if is_shown => Exposure::Public,
            _ => self.hidden_or_sealed(&way),
        }
    }

    fn clearance(&self, method: &Method<'_>) -> Clearance {
        Clearance::of(self.env, method.grpc().owner, method.grpc().field().map(|field| &**field))
    }

    fn hidden_or_sealed(&self, way: &Trail) -> Exposure {
        if self.sealed.is_on(way) { Exposure::Sealed } else { Exposure::Hidden }
    }

    /// Whether some field of the shape shows all of the value at `path` to everyone with `clearance`.
    fn is_shown(&self, shape: ShapeId, holder: Holder, path: &[FieldDescriptor], clearance: &Clearance) -> bool {
        // Any other message may have fields that are left out.
        let is_one_value = match path.last().map(FieldDescriptor::kind) {
            Some(Kind::Message(message)) => message.package_name() == "google.protobuf" && message.name() != "Any",
            _ => true,
        };
        is_one_value
            && self.outline.shapes[shape.0].showings().iter().any(|showing| {
                let Some(rest) = path.strip_prefix(showing.path) else { return false };
                let is_rest_shown = match (rest, &showing.inner[..]) {
                    ([], inner) => inner.is_empty(),
                    (_, []) => !self.private.is_on(&trail(path)),
                    (_, inner) => inner.iter().all(|&shape| self.is_shown(shape, Holder::Own, rest, clearance)),
                };
                showing.holder == holder && is_rest_shown && clearance.covers(self.env, &showing.fields)
            })
    }
}

/// Finds public references that are built from a private key or required value.
fn check_references(env: Environment<'_>, shape: &ShapeOutline<'_>, report: &mut Report) {
    for field in shape.fields.iter().filter(|field| !is_marked((shape.site.ty, field.definition))) {
        let Producer::Reference(referring) = &field.producer else { continue };
        for (way, provenance) in &referring.origins {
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
