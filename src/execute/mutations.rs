//! Keeps mutations in the order of the document, and drops those whose result could no longer be part of the reply.

use std::collections::VecDeque;

use bumpalo::Bump;

use super::tree::Place;
use super::write::Scene;

#[derive(Default)]
pub(super) struct Mutations<'a> {
    /// Those that have not run, each with its node.
    waiting: VecDeque<(usize, Place<'a>)>,
    /// Those that were found since the last one began: the fields of a namespace, which come before all that wait.
    found: Vec<(usize, Place<'a>)>,
    last: Option<Place<'a>>,
}

impl<'a> Mutations<'a> {
    pub fn add(&mut self, node: usize, place: Place<'a>) {
        self.found.push((node, place));
    }

    /// The next to run. The last one must have all its answers in `scene`.
    pub fn next(&mut self, scene: Scene<'a, '_>, arena: &'a Bump) -> Option<(usize, Place<'a>)> {
        for found in self.found.drain(..).rev() {
            self.waiting.push_front(found);
        }
        if self.waiting.is_empty() {
            return None;
        }
        // A failure that nulls its parent keeps the later mutations under that parent from running.
        if self.last.is_some_and(|last| scene.nulls_its_parent(last, arena)) {
            let reached = scene.first_waiting_slot(arena);
            while self.waiting.pop_front_if(|(_, place)| Some(place.slot) != reached).is_some() {}
        }
        let next = self.waiting.pop_front()?;
        self.last = Some(next.1);
        Some(next)
    }
}
