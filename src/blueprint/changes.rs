//! Fills an update's `FieldMask` with the paths of the inputs that the caller gave.

use apollo_compiler::Name;

use crate::fault::{Code, Fallible, Fault};
use crate::json::Json;
use crate::wire::{put_bytes, splice};

const NO_CHANGE: &Fault<'static> =
    &Fault::new(Code::InvalidArgument, "the input changes nothing; give at least one field");

#[derive(Clone, Debug)]
pub(crate) struct UpdateMask {
    /// The way to the `FieldMask` in the request.
    pub path: Vec<u32>,
    /// What the field's arguments can change.
    pub arguments: Vec<Change>,
    /// What each input type can change in each message that it feeds. Indexed, since inputs recurse.
    pub inputs: Vec<Vec<Change>>,
    /// The paths that say which thing is updated.
    pub keys: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Change {
    /// The way to the value, in the arguments or in an input object.
    pub input: Vec<Name>,
    /// The protobuf path. It is empty for an input whose fields belong to the message itself.
    pub path: String,
    /// For an input object, the index of its changes.
    pub inner: Option<usize>,
}

impl UpdateMask {
    /// An empty mask often means "replace all", so it is never sent.
    pub fn add_to(&self, request: &[u8], arguments: Json<'_>) -> Fallible<'static, Vec<u8>> {
        let mut paths = Vec::new();
        self.collect(&self.arguments, arguments, "", &mut paths);
        paths.retain(|path| !self.keys.contains(path));
        let mut records = Vec::new();
        for path in &paths {
            put_bytes(1, path.as_bytes(), &mut records);
        }
        if paths.is_empty() { Err(NO_CHANGE) } else { Ok(splice(request, &self.path, &records)) }
    }

    fn collect(&self, changes: &[Change], object: Json<'_>, prefix: &str, paths: &mut Vec<String>) {
        for change in changes {
            let Some(value) = change.input.iter().try_fold(object, |object, name| object.get(name)) else { continue };
            let path = [prefix, &change.path].join(if prefix.is_empty() || change.path.is_empty() { "" } else { "." });
            match (change.inner, value) {
                (Some(inner), Json::Object(_)) => self.collect(&self.inputs[inner], value, &path, paths),
                // The thing that is updated cannot itself be cleared.
                _ if change.path.is_empty() => {}
                _ if paths.contains(&path) => {}
                _ => paths.push(path),
            }
        }
    }
}
