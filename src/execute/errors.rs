//! The `errors` of a reply. This is the one place where they are written, and so where private names are kept out.

use crate::fault::{Code, Fault};
use crate::ftv1::Tracer;
use crate::json::write_string;
use crate::plan::{Field, Selection};

/// Stands for any error at or under a private field.
pub(super) const PRIVATE_MESSAGE: &str = "a value could not be loaded";
const MASKED_IN_TRACE: &str = "<masked>";

/// The way from the root to a value, kept on the stack.
pub(super) struct Path<'p> {
    pub parent: Option<&'p Path<'p>>,
    pub field: &'p Field,
    pub owner: &'p Selection,
    /// Set for an item of the field's list.
    pub index: Option<usize>,
}

pub(super) struct Errors {
    /// The items of the list, with commas between them.
    json: Vec<u8>,
    pub first_code: Option<Code>,
    is_text_traced: bool,
}

impl Errors {
    pub fn new(is_text_traced: bool) -> Self {
        Self { json: Vec::new(), first_code: None, is_text_traced }
    }

    pub fn is_empty(&self) -> bool {
        self.json.is_empty()
    }

    /// In bytes.
    #[inline]
    pub fn size(&self) -> usize {
        self.json.len()
    }

    #[cold]
    pub fn add<T: Tracer>(&mut self, mut fault: Fault<'_>, path: &Path<'_>, tracer: &mut T) {
        let mut steps: Vec<&Path<'_>> = std::iter::successors(Some(path), |step| step.parent).collect();
        steps.reverse();
        if let Some(first_private) = steps.iter().position(|step| step.field.is_private) {
            steps.truncate(first_private);
            fault = Fault::new(fault.code, PRIVATE_MESSAGE);
        }
        self.first_code.get_or_insert(fault.code);
        if !self.json.is_empty() {
            self.json.push(b',');
        }
        write_error(&fault, &steps, &mut self.json);
        if T::IS_ON {
            let shown = if self.is_text_traced { fault } else { Fault::new(fault.code, MASKED_IN_TRACE) };
            let mut json = Vec::new();
            write_error(&shown, &steps, &mut json);
            tracer.error(shown.message, path.field.line, path.field.column, &json);
        }
    }

    /// Adds `errors` to an object that has members already, unless there are none.
    pub fn write_member(&self, out: &mut Vec<u8>) {
        if !self.is_empty() {
            out.extend_from_slice(b",\"errors\":[");
            out.extend_from_slice(&self.json);
            out.push(b']');
        }
    }
}

fn write_error(fault: &Fault<'_>, steps: &[&Path<'_>], out: &mut Vec<u8>) {
    out.extend_from_slice(b"{\"message\":");
    write_string(fault.message, out);
    if let Some(Path { field: Field { line, column, .. }, .. }) = steps.last() {
        let names = steps.iter().map(|step| match step.index {
            Some(index) => index.to_string(),
            None => format!("\"{}\"", step.field.response_name),
        });
        let path = names.collect::<Vec<_>>().join(",");
        let place = format!(",\"locations\":[{{\"line\":{line},\"column\":{column}}}],\"path\":[{path}]");
        out.extend_from_slice(place.as_bytes());
    }
    let extensions = format!(",\"extensions\":{{\"code\":\"{}\"{}}}}}", fault.code.name(), fault.details);
    out.extend_from_slice(extensions.as_bytes());
}
