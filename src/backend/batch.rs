//! What is asked of a backend for a set of objects, and what each gets.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use super::{Budget, Failure, Outbound};
use crate::blueprint::{Mask, Rpc, Secrecy, Window};
use crate::wire::{put_bytes, splice};

/// The distinct requests that one step of one operation makes of one binding.
pub(crate) struct Batch<'a> {
    pub rpc: &'a Rpc,
    pub head: &'a [u8],
    pub mask: Option<&'a Mask>,
    pub items: &'a [Item<'a>],
    pub secrecy: Secrecy,
    pub outbound: &'a Outbound,
    pub budget: &'a Arc<Budget>,
    /// For a connection, the part of each list that is wanted.
    pub window: Option<&'a Window>,
    pub deadline: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item<'a> {
    pub request: &'a [u8],
    pub key: &'a [u8],
}

impl Item<'_> {
    #[inline]
    pub fn is_own_key(&self) -> bool {
        std::ptr::eq(self.key, self.request) || self.key == self.request
    }
}

impl Hash for Item<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.request);
        if !self.is_own_key() {
            state.write(self.key);
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Answer {
    /// What [`Rpc::output`] reads.
    Found(Bytes),
    Missing,
    Failed(Arc<Failure>),
}

impl Batch<'_> {
    /// The request message for `items`.
    pub fn encode(rpc: &Rpc, head: &[u8], mask: Option<&Mask>, items: &[Item<'_>]) -> Vec<u8> {
        let mut message = Vec::with_capacity(head.len() + items.iter().map(|item| item.request.len()).sum::<usize>());
        for item in items.iter() {
            message.extend_from_slice(item.request);
        }
        match &rpc.batching {
            Some(batching) if !batching.request_path.is_empty() => {
                message = splice(head, &batching.request_path, &message)
            }
            _ => message.extend_from_slice(head),
        }
        if let Some((field, mask)) = rpc.mask.as_ref().zip(mask) {
            let mut paths = Vec::new();
            for path in mask.iter() {
                put_bytes(1, path.as_bytes(), &mut paths);
            }
            message = splice(&message, &field.path, &paths);
        }
        message
    }
}
