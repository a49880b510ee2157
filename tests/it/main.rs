//! Tests of the real binary. They are one program, since linking is slow.

#![allow(clippy::unwrap_used, reason = "a test's helpers may panic, as the test itself may")]

mod access;
mod cache;
mod cases;
mod check;
mod connections;
mod explain;
mod generate;
mod handover;
mod lifecycle;
mod limits;
mod oversized;
mod pages;
mod promises;
mod protocol;
mod released;
mod repeats;
mod replicas;
mod sealing;
mod streams;
mod support;
mod telemetry;
mod trees;
mod updates;
mod upkeep;
mod watches;
mod wire;
