//! Finds several fields of a message in one pass over it.

use std::ops::Range;

use super::{Field, Records};
use crate::fault::Fallible;

/// Field numbers below this are found by indexing; few messages have larger ones.
const DENSE_NUMBERS: u32 = 256;

/// The part of a message that holds all records of one field: as a rule, one record.
/// Reading the field from this part gives the same value as reading it from the whole.
pub(crate) type Stretch = Range<usize>;

/// The fields that one selection reads from a message, each with a slot.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    dense: Vec<Option<u32>>,
    sparse: Vec<(u32, u32)>,
    slots: usize,
}

impl Layout {
    /// The slot of `field`. Members of a oneof share one, since each can clear the others.
    pub fn add(&mut self, field: &Field) -> usize {
        if let Some(slot) = self.slot(field.number) {
            return slot;
        }
        let slot = self.slots;
        self.slots += 1;
        for &number in field.oneof().iter().chain([&field.number]) {
            if number < DENSE_NUMBERS {
                self.dense.resize(self.dense.len().max(number as usize + 1), None);
                self.dense[number as usize] = Some(slot as u32);
            } else {
                self.sparse.push((number, slot as u32));
            }
        }
        slot
    }

    #[inline]
    fn slot(&self, number: u32) -> Option<usize> {
        let slot = match self.dense.get(number as usize) {
            Some(&slot) => slot,
            None => self.sparse.iter().find(|entry| entry.0 == number).map(|entry| entry.1),
        };
        slot.map(|slot| slot as usize)
    }

    /// Like [`Layout::scan`], and finds a malformed message even if it has no slots.
    pub fn scan_whole(&self, message: &[u8], stretches: &mut Vec<Stretch>) -> Fallible<'static, usize> {
        let mut records = Records::new(message);
        while self.slots == 0 && records.next()?.is_some() {}
        self.scan(message, stretches)
    }

    /// Appends one stretch per slot to `stretches`, and returns where they start.
    #[inline]
    pub fn scan(&self, message: &[u8], stretches: &mut Vec<Stretch>) -> Fallible<'static, usize> {
        let base = stretches.len();
        if self.slots == 0 {
            return Ok(base);
        }
        stretches.resize(base + self.slots, 0..0);
        let found = &mut stretches[base..];
        let mut records = Records::new(message);
        let mut start = 0;
        while let Some(record) = records.next()? {
            let end = message.len() - records.remaining();
            if let Some(slot) = self.slot(record.number) {
                let stretch = &mut found[slot];
                *stretch = if stretch.end == 0 { start..end } else { stretch.start..end };
            }
            start = end;
        }
        Ok(base)
    }
}
