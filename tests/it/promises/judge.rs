//! Looks for markers where they may not be.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use super::asker::{Asker, FOR_THE_ROUTER};
use super::design::{Design, Role};
use super::findings::Findings;
use super::marker::Marker;
use crate::support::Reply;

/// For an item or a page: the version whose invalidation was acknowledged last, and how it was asked for.
pub type Floors = HashMap<&'static str, (u64, &'static str)>;

pub struct Judge<'a> {
    pub design: &'a Design,
    pub findings: &'a Findings,
}

impl Judge<'_> {
    /// `floors` are from before the request was sent.
    pub fn reply(&self, asker: &Asker<'_>, request: &Value, reply: &Reply, floors: &Floors) {
        let found = |kind: String, marker: &Marker| {
            self.findings.add(kind, format!("{marker}\n  in {}\n  to {request}", reply.text()));
        };
        let mut data = reply.json["data"].clone();
        for marker in Marker::all_in(&data.to_string()) {
            if !self.design.is_shared && marker.kind != "Input" && marker.tenant != asker.tenant {
                found("another tenant's value".into(), &marker);
            }
            if let Some(&(floor, cause)) = floors.get(&*marker.id)
                && marker.kind != "Owner"
                && marker.version < floor
            {
                found(format!("a stale {} after {cause}", marker.kind), &marker);
            }
        }

        let for_the_router = take_members(&mut data, FOR_THE_ROUTER);
        for marker in Marker::all_in(&Value::from(for_the_router).to_string()) {
            if self.role(&marker) != Role::Private {
                found("a sealed value in the clear".into(), &marker);
            }
        }
        let packed = Value::from(take_members(&mut data, "packed"));
        let mut extensions = reply.json["extensions"].clone();
        let trace =
            take_members(&mut extensions, "ftv1").pop().map(|trace| STANDARD.decode(trace.as_str().unwrap()).unwrap());
        let places = [
            ("data", data.to_string()),
            ("`JSON`", packed.to_string()),
            ("an error", reply.json["errors"].to_string()),
            ("a tag", extensions.to_string()),
            ("a trace", String::from_utf8_lossy(&trace.unwrap_or_default()).into_owned()),
        ];
        for (place, text) in places {
            for marker in Marker::all_in(&text) {
                if marker.kind == "Input" && marker.id != asker.request_id {
                    found(format!("another caller's input in {place}"), &marker);
                } else if !asker.may_see(self.role(&marker)) {
                    found(format!("{} in {place}", self.describe(&marker)), &marker);
                }
            }
        }
        if data.to_string().len() > self.design.reply_size {
            self.findings.add("a reply over `limits.reply_size`", request);
        }
    }

    pub fn log(&self, log: &str) {
        for line in log.lines() {
            for marker in Marker::all_in(line) {
                if matches!(self.role(&marker), Role::Private | Role::Sealed | Role::LeftOut) {
                    self.findings.add(format!("{} in the log", self.describe(&marker)), line);
                }
            }
        }
    }

    fn role(&self, marker: &Marker) -> Role {
        match &*marker.kind {
            "Item" | "Owner" => self.design.roles(&marker.kind)[marker.field[1..].parse::<usize>().unwrap()],
            "Cost" => Role::Private,
            _ => Role::Public,
        }
    }

    fn describe(&self, marker: &Marker) -> &'static str {
        match self.role(marker) {
            Role::Private if marker.kind == "Cost" => "a private value from the router",
            Role::Private | Role::Sealed => "a private value",
            Role::LeftOut => "a left-out value",
            _ => "a guarded value",
        }
    }
}

/// Removes the members at any depth whose names begin with `prefix`, and gives their values.
fn take_members(value: &mut Value, prefix: &str) -> Vec<Value> {
    match value {
        Value::Array(items) => items.iter_mut().flat_map(|item| take_members(item, prefix)).collect(),
        Value::Object(members) => members
            .iter_mut()
            .flat_map(
                |(name, value)| if name.starts_with(prefix) { vec![value.take()] } else { take_members(value, prefix) },
            )
            .collect(),
        _ => Vec::new(),
    }
}
