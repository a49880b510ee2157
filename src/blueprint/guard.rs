//! The conditions that a field or a call puts on its caller.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GuardId(pub usize);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    Login,
    /// A login that has every scope of one of these lists.
    Scopes(Vec<Vec<String>>),
}
