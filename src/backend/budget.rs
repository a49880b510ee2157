//! What one operation may still spend on its backends.
//!
//! Calls are counted where they are made, and bytes where they arrive, so that no way of cutting or
//! repeating a batch can pass a limit. A cache hit costs its bytes, and no call.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Failure;
use super::returned::Returned;
use crate::config::Limits;
use crate::fault::Code;

/// A backend's reply holds more than is selected from it, so even a small `limits.reply_size` leaves this much room.
const LEAST_ROOM: usize = 1 << 20;

pub(crate) struct Budget {
    max_calls: usize,
    reply_size: usize,
    calls: AtomicUsize,
    bytes: AtomicUsize,
    /// For a load in the background, the operation that began it. Its calls count there.
    payer: Option<Arc<Self>>,
    /// Here since a budget reaches every call of its operation, and none that is made for another.
    pub returned: Returned,
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        Self::with(limits.backend_calls, limits.reply_size)
    }

    fn with(max_calls: usize, reply_size: usize) -> Self {
        Self {
            max_calls,
            reply_size,
            calls: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
            payer: None,
            returned: Returned::default(),
        }
    }

    /// For a load whose answers the operation never holds.
    pub fn for_the_background(self: &Arc<Self>) -> Self {
        Self { payer: Some(self.clone()), ..Self::with(self.max_calls, self.reply_size) }
    }

    /// Takes all of `count` calls, or none.
    pub(super) fn take_calls(&self, count: usize) -> Result<(), Arc<Failure>> {
        if let Some(payer) = &self.payer {
            return payer.take_calls(count);
        }
        let limit = self.max_calls;
        if self.calls.fetch_update(Relaxed, Relaxed, |made| (made + count <= limit).then_some(made + count)).is_ok() {
            return Ok(());
        }
        let message = format!("the request needs too many backend calls (`limits.backend_calls` is {limit})");
        Err(Failure::new(Code::LimitExceeded, message))
    }

    /// Counts an answer. The one that passes the limit is still taken, since it is here already; no later one is.
    #[inline]
    pub fn hold(&self, bytes: usize) -> Result<(), Arc<Failure>> {
        if self.bytes.fetch_add(bytes, Relaxed) < self.max_bytes() { Ok(()) } else { Err(self.too_much()) }
    }

    /// The bytes that can still be held.
    pub fn room(&self) -> usize {
        self.max_bytes().saturating_sub(self.bytes.load(Relaxed))
    }

    fn max_bytes(&self) -> usize {
        self.reply_size.max(LEAST_ROOM)
    }

    #[cold]
    fn too_much(&self) -> Arc<Failure> {
        let message = format!("the backends' answers are too large (`limits.reply_size` is {})", self.reply_size);
        Failure::new(Code::LimitExceeded, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_that_do_not_fit_leave_room_for_fewer() {
        let budget = Budget::with(5, 0);
        assert_eq!([3, 3, 2, 1].map(|count| budget.take_calls(count).is_ok()), [true, false, true, false]);
    }

    #[test]
    fn the_background_shares_calls_and_not_bytes() {
        let budget = Arc::new(Budget::with(1, 0));
        let background = budget.for_the_background();
        assert!(background.take_calls(1).is_ok() && background.hold(LEAST_ROOM).is_ok());
        assert!(budget.take_calls(1).is_err() && budget.room() == LEAST_ROOM);
    }

    #[test]
    fn only_one_answer_passes_the_limit() {
        let budget = Budget::with(0, 2 * LEAST_ROOM);
        assert_eq!([LEAST_ROOM, 5 * LEAST_ROOM, 0].map(|bytes| budget.hold(bytes).is_ok()), [true, true, false]);
    }
}
