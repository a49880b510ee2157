//! The promises that were broken, each with its first example.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Mutex;

#[derive(Default)]
pub struct Findings(Mutex<BTreeMap<String, String>>);

impl Findings {
    pub fn add(&self, kind: impl Display, example: impl Display) {
        self.0.lock().unwrap().entry(kind.to_string()).or_insert_with(|| example.to_string());
    }

    pub fn take(&self) -> BTreeMap<String, String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
