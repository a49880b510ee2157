//! Fits a GraphQL type to a protobuf one, in either direction, or says with both types why it does not fit.

mod abstracts;
mod input;
mod leaf;
mod read;
mod spelling;

pub(super) use abstracts::by_oneof;
pub(super) use input::{Inputs, value_part};
pub(super) use leaf::natural;
pub(super) use read::{read, read_natural};
pub(super) use spelling::spelling;
