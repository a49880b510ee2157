//! One step of the way to a value in a message: a field, or one item of a repeated field.

use prost_reflect::{DescriptorPool, FieldDescriptor, Kind, MessageDescriptor};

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
    /// Set if it stands for the messages of a stream, which are of this type.
    streamed: Option<MessageDescriptor>,
}

impl From<FieldDescriptor> for Step {
    fn from(field: FieldDescriptor) -> Self {
        Self { field, index: None, form: None, streamed: None }
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (&self.field, self.index) == (&other.field, other.index)
    }
}

impl Step {
    /// The messages of a stream, as they are collected: in the repeated field 1 of a message that has no other.
    pub fn stream_of(message: MessageDescriptor) -> Option<Self> {
        let holder = DescriptorPool::global().get_message_by_name("google.protobuf.ListValue")?;
        Some(Self { streamed: Some(message), ..holder.get_field(1)?.into() })
    }

    pub fn is_stream(&self) -> bool {
        self.streamed.is_some()
    }

    pub fn with_form(field: FieldDescriptor, form: Option<Form>) -> Self {
        Self { form, ..field.into() }
    }

    pub fn name(&self) -> &str {
        self.field.name()
    }

    pub fn kind(&self) -> Kind {
        self.streamed.clone().map_or_else(|| self.field.kind(), Kind::Message)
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

pub(super) fn wires(path: &[Step]) -> Vec<Field> {
    path.iter().map(Step::wire).collect()
}

/// `path` with `form` at its end.
pub(super) fn formed(mut path: Vec<Step>, form: Option<Form>) -> Vec<Step> {
    if let Some(last) = path.last_mut() {
        last.form = form;
    }
    path
}
