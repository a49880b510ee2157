//! Completes an encoded `FileDescriptorSet`. It works on bytes, so that custom options survive.

use std::collections::HashSet;

use prost::Message;
use prost_types::FileDescriptorProto;

use super::standard;
use crate::wire::put_bytes;

#[derive(Message)]
struct EncodedSet {
    #[prost(bytes = "vec", repeated, tag = "1")]
    files: Vec<Vec<u8>>,
}

/// What buf adds to each file of an image.
#[derive(Message)]
struct ImageFile {
    #[prost(message, optional, tag = "8042")]
    extension: Option<ImageExtension>,
}

#[derive(Clone, PartialEq, Message)]
struct ImageExtension {
    #[prost(bool, tag = "1")]
    is_import: bool,
}

#[derive(Default)]
pub(super) struct Completed {
    pub set: Vec<u8>,
    /// The files that buf marks as imports.
    pub imported: HashSet<String>,
    /// The imports that an empty file stands for. That does no harm if they only held options.
    pub missing: Vec<String>,
}

/// Adds each file that the set imports and does not hold.
pub(super) fn complete(set: &[u8]) -> Result<Completed, prost::DecodeError> {
    let (mut completed, mut own) = (Completed::default(), Vec::new());
    let (mut present, mut wanted) = (HashSet::new(), Vec::new());
    for bytes in EncodedSet::decode(set)?.files {
        let file = FileDescriptorProto::decode(&bytes[..])?;
        // grpc-go's reflection gives a file that it lacks the syntax `<unknown:0>`.
        if !["", "proto2", "proto3"].contains(&file.syntax()) {
            continue;
        }
        if ImageFile::decode(&bytes[..]).is_ok_and(|file| file.extension.is_some_and(|buf| buf.is_import)) {
            completed.imported.insert(file.name().to_owned());
        }
        present.insert(file.name().to_owned());
        wanted.extend(file.dependency);
        put_bytes(1, &bytes, &mut own);
    }
    while let Some(name) = wanted.pop() {
        if present.insert(name.clone()) {
            let file = standard::open(&name).unwrap_or_else(|| {
                completed.missing.push(name.clone());
                FileDescriptorProto { name: Some(name), ..Default::default() }
            });
            put_bytes(1, &file.encode_to_vec(), &mut completed.set);
            wanted.extend(file.dependency);
        }
    }
    completed.set.extend(own);
    Ok(completed)
}
