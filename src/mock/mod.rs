//! Makes up what a backend would answer, for `serve --mock`.
//!
//! Values follow the descriptors' names and types, and are chosen so that the bindings can read them. Each follows from
//! the request alone, and an entity's from its key, so it is the same each time and wherever it is met.

mod asked;
mod invent;
mod scalar;
mod wants;

use std::sync::Arc;

use bytes::Bytes;
use prost_reflect::{DescriptorPool, Kind, MessageDescriptor};

use crate::blueprint::{Batching, Blueprint, Matching, Rpc, Stream};
use crate::wire::{self, Field, Records};
use asked::Asked;
use invent::{Inventor, Member, Spot};
use scalar::{Scalar, seed};
use wants::{Forced, Wants};

/// The mock of one backend.
pub(crate) struct Mock {
    pub blueprint: Arc<Blueprint>,
    pub pool: DescriptorPool,
}

impl Mock {
    /// What [`Rpc::output`] reads for one object, whose `request` and `key` these are. `event` counts those of a stream.
    pub fn answer(&self, rpc: &Rpc, request: &[u8], key: &[u8], event: u64) -> Bytes {
        let Some(method) = wire::find_method(&self.pool, rpc.method_name()) else { return Bytes::new() };
        let asked = Asked::new(&method.input(), request);
        let mut inventor = Inventor::new(&self.blueprint, &asked);
        let spot = Spot::outermost(seed(event, (rpc.method_name(), asked.digest())), event);
        let mut wants = Wants::of(&self.blueprint, [&rpc.output], spot.seed);
        let Some(list) = list_of(rpc, method.output()) else {
            return inventor.message(&method.output(), wants, spot).into();
        };
        let mut count = None;
        if let Some(batching) = &rpc.batching {
            wants.forced.extend(key_values(batching, key));
            count = Some(if matches!(batching.matching, Matching::Key { collects: true, .. }) { 2 } else { 1 });
        }
        let mut answer = Vec::new();
        inventor.list(&list, &wants, count, spot, &mut answer);
        answer.into()
    }
}

/// The list that is all of an answer, if it is a batch's or the items of a stream.
fn list_of(rpc: &Rpc, reply: MessageDescriptor) -> Option<Member> {
    if let Some(Stream::Items(_)) = rpc.stream {
        return Some(Member {
            field: Field::synthetic(1, wire::Kind::Message),
            name: String::new(),
            kind: Kind::Message(reply),
        });
    }
    let batching = rpc.batching.as_ref()?;
    let inside = |outer: MessageDescriptor, step: &Field| outer.get_field(step.number)?.kind().as_message().cloned();
    let holder = batching.reply_path.iter().try_fold(reply, inside)?;
    Some(Member::of(&holder.get_field(batching.reply_items.number)?))
}

/// Puts each value of `key` where the batch's items are matched by.
fn key_values(batching: &Batching, key: &[u8]) -> Vec<Forced> {
    let Matching::Key { paths, first_number, .. } = &batching.matching else { return Vec::new() };
    let (mut records, mut forced) = (Records::new(key), Vec::new());
    while let Ok(Some(record)) = records.next() {
        let path = record.number.checked_sub(*first_number).and_then(|index| paths.get(index as usize));
        if let Some(path) = path.filter(|path| path.list.is_none()) {
            let steps = [&batching.reply_items].into_iter().chain(&path.value);
            forced.push(Forced { path: steps.map(|field| field.number).collect(), value: Scalar::from(record.raw) });
        }
    }
    forced
}
