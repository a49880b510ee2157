//! Reads and writes protobuf bytes field by field, without building messages.
//!
//! Each layer rests on the one before: `record` splits bytes into tagged values, `field` applies the
//! wire spec's rules for one field, and `leaf` turns one value into JSON and back.

mod calendar;
mod descriptor;
mod dynamic;
mod encoding;
mod enums;
mod field;
mod layout;
mod leaf;
mod pattern;
mod record;
mod redaction;
mod well_known;

pub(crate) use descriptor::{find_field, find_method, has_presence, wrapped_field};
pub(crate) use encoding::Encoding;
pub(crate) use enums::{EnumNames, short_value_name};
pub(crate) use field::{Field, Kind, follow};
pub(crate) use layout::{Layout, Stretch};
pub(crate) use leaf::{IntegerForm, Leaf, UNKNOWN_ENUM, decode_base64};
pub(crate) use pattern::Pattern;
pub(crate) use record::{Raw, Records, close_delimited, open_delimited, put_bytes, put_uint, splice, strip};

pub(crate) use redaction::{Redaction, Trail, Trails};

use crate::fault::{Code, Fault};

pub(crate) const MALFORMED: &Fault<'static> = &Fault::new(Code::Internal, "the backend's reply is not valid protobuf");
