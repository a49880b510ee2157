//! One step of the way to a value in a message: a field, or one item of a repeated field.

use prost_reflect::{FieldDescriptor, Kind};

use super::form::Form;
use crate::blueprint::Read;
use crate::wire::Field;

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub field: FieldDescriptor,
    /// As in `kvs.0`.
    pub index: Option<u32>,
    /// That of the GraphQL field which reads it.
    pub form: Option<Form>,
}

impl From<FieldDescriptor> for Step {
    fn from(field: FieldDescriptor) -> Self {
        Self { field, index: None, form: None }
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (&self.field, self.index) == (&other.field, other.index)
    }
}

impl Step {
    pub fn name(&self) -> &str {
        self.field.name()
    }

    pub fn kind(&self) -> Kind {
        self.field.kind()
    }

    pub fn is_repeated(&self) -> bool {
        self.index.is_none() && (self.field.is_list() || self.field.is_map())
    }

    pub fn wire(&self) -> Field {
        let field = Field::new(&self.field);
        match self.index {
            Some(index) => field.item(index),
            None => field,
        }
    }
}

/// Goes down `path`, making a list of each repeated step, and reads its end with `last`.
pub(super) fn along(path: &[Step], last: Read) -> Read {
    path.iter().rev().fold(last, |inner, step| {
        let read = if step.is_repeated() { Read::Each } else { Read::Field };
        read(step.wire(), Box::new(inner))
    })
}

/// `path` with `form` at its end.
pub(super) fn formed(mut path: Vec<Step>, form: Option<Form>) -> Vec<Step> {
    if let Some(last) = path.last_mut() {
        last.form = form;
    }
    path
}
