//! Fits a GraphQL type to a protobuf one, in either direction, or says with both types why it does not fit.

mod abstracts;
mod form;
mod input;
mod leaf;
mod read;
mod spelling;

pub(super) use abstracts::by_oneof;
pub(super) use input::{Input, Inputs, value_part};
pub(super) use leaf::{canonical, natural};
pub(super) use read::{read, read_natural, read_value};
pub(super) use spelling::spelling;
