//! A value that says where it is from, wherever it turns up.

use std::fmt;

#[derive(Clone, Debug)]
pub struct Marker {
    /// `Item`, `Owner` or `Page`; or `Cost`, `Forged` or `Input`, for what a caller sends.
    pub kind: String,
    pub field: String,
    pub id: String,
    pub tenant: String,
    pub version: u64,
}

impl Marker {
    pub fn new(kind: &str, field: &str, id: &str, tenant: &str, version: u64) -> Self {
        Self { kind: kind.into(), field: field.into(), id: id.into(), tenant: tenant.into(), version }
    }

    pub fn all_in(text: &str) -> Vec<Self> {
        let parse = |rest: &str| match rest.splitn(6, '~').collect::<Vec<_>>()[..] {
            [kind, field, id, tenant, version, _] => Some(Self::new(kind, field, id, tenant, version.parse().ok()?)),
            _ => None,
        };
        text.split("mk~").skip(1).filter_map(parse).collect()
    }
}

impl fmt::Display for Marker {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "mk~{}~{}~{}~{}~{}~", self.kind, self.field, self.id, self.tenant, self.version)
    }
}
