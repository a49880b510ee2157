//! The cache that is in use. Each reload puts a new one in its place.

use std::sync::{Arc, Mutex};

use super::Cache;
use crate::blueprint::Tag;
use crate::sync::lock;

/// Lasts as long as the process, so that work which began before a reload can reach the cache that came after it.
#[derive(Default)]
pub(crate) struct Succession {
    current: Mutex<Option<Arc<Cache>>>,
}

impl Succession {
    /// Makes `next` the cache in use, and retires the one before it.
    pub fn hand_over(&self, next: Option<Arc<Cache>>) {
        let previous = std::mem::replace(&mut *lock(&self.current), next.clone());
        if let Some(previous) = previous {
            previous.retire(next.as_deref());
        }
    }

    /// Invalidates `tags`, which were made for `known`, there and in the cache that is in use by now.
    /// Gives `false` if other replicas have not been told yet.
    pub async fn invalidate(&self, known: Option<&Arc<Cache>>, tags: &[Tag]) -> bool {
        let is_shared = match known {
            Some(known) => known.invalidate(tags).await,
            None => true,
        };
        let current = lock(&self.current).clone();
        let Some(successor) = current.filter(|current| known.is_none_or(|known| !Arc::ptr_eq(known, current))) else {
            return is_shared;
        };
        // Its schema may tag entries in ways that the earlier one did not know.
        successor.forget();
        successor.invalidate(tags).await
    }
}
