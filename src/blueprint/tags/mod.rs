//! Everything that can be invalidated is a tag. A cache entry depends on some, and an invalidation names some.
//!
//! | Module | Says |
//! |---|---|
//! | `tag` | what kinds there are, and their stored format |
//! | `spelling` | how a value is written in one |
//! | `identity` | which tags an entity has |
//! | `template` | which tags a directive makes |
//! | `question` | which tags one answer depends on |

mod identity;
mod question;
mod spelling;
mod tag;
mod template;

pub(crate) use identity::{Identity, Key, KeyField};
pub(crate) use question::{Dependencies, Question};
pub(crate) use spelling::Spelling;
pub(crate) use tag::{Tag, TagId, TagIds};
pub(crate) use template::{Segment, Template, TemplateKind};
