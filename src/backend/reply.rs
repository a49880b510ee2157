//! Makes one reply of what a call has brought, and finds the failures that it reports inside.

use bumpalo::Bump;
use bytes::Bytes;
use tonic::Status;

use super::failure::{Failure, halfway};
use crate::blueprint::{Rpc, Stream};
use crate::fault::Fault;
use crate::wire::{Raw, Records, follow, put_bytes};

fn malformed(fault: &Fault<'_>) -> Status {
    Failure::new(fault.code, fault.message).to_status()
}

/// From here on, a failure inside `message` is a failed call like any other.
#[inline]
pub(super) fn judge(rpc: &Rpc, message: &[u8]) -> Result<(), Status> {
    let Some(verdict) = &rpc.verdict else { return Ok(()) };
    verdict
        .judge(Raw::Bytes(message), &Bump::new())
        .map_err(malformed)?
        .map_or(Ok(()), |complaint| Err(complaint.into()))
}

/// `messages` are those of a stream, as the repeated field 1.
#[inline(never)]
pub(super) fn of_stream(rpc: &Rpc, stream: &Stream, messages: &[u8]) -> Result<Bytes, Status> {
    let (mut reply, mut records, mut arena) = (Vec::with_capacity(messages.len()), Records::new(messages), Bump::new());
    while let Some(record) = records.next().map_err(malformed)? {
        let message = record.raw.bytes();
        judge(rpc, message).map_err(|status| if reply.is_empty() { status } else { halfway(status) })?;
        match stream {
            // A message that is cut short would take its missing bytes from the next.
            Stream::Pages => reply.extend_from_slice(whole(message)?),
            Stream::Items(path) if follow(path, record.raw, &arena).map_err(malformed)?.is_none() => {}
            Stream::Items(_) => put_bytes(1, message, &mut reply),
        }
        arena.reset();
    }
    Ok(reply.into())
}

fn whole(message: &[u8]) -> Result<&[u8], Status> {
    let mut records = Records::new(message);
    while records.next().map_err(malformed)?.is_some() {}
    Ok(message)
}
