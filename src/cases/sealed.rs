//! A sealed value differs each time, so a case writes it as `{sealed: VALUE}`.

use serde_json::{Value, json};

use crate::access::Sealer;
use crate::diagnostic::Diagnostic;
use crate::project::Project;
use crate::schema::is_sealed;

pub(super) struct Seals {
    sealer: Sealer,
    /// The type and the name of each sealed field.
    fields: Vec<(String, String)>,
}

impl Seals {
    pub fn of(project: &Project) -> Self {
        let fields = project.subgraph.sdl.types.values().flat_map(|ty| {
            let sealed = ty.fields.iter().filter(|field| is_sealed(&field.directives));
            sealed.map(|field| (ty.name.to_string(), field.name.to_string()))
        });
        Self {
            sealer: project.config.sealing_keys.as_deref().map(Sealer::new).unwrap_or_default(),
            fields: fields.collect(),
        }
    }

    /// Puts `{sealed: VALUE}` in the place of each sealed value in a result.
    pub fn open(&self, value: &mut Value) {
        match value {
            Value::String(text) => {
                let opened = self.fields.iter().find_map(|(ty, name)| self.sealer.open(text, &format!("{ty}.{name}")));
                if let Some(inner) = opened.and_then(|json| json.parse::<Value>().ok()) {
                    *value = json!({ "sealed": inner });
                }
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.open(item)),
            Value::Object(members) => members.values_mut().for_each(|member| self.open(member)),
            _ => {}
        }
    }

    /// Seals each `{sealed: VALUE}` that stands under the name of a sealed field.
    pub fn seal(&self, value: &Value) -> Result<Value, Diagnostic> {
        match value {
            Value::Array(items) => items.iter().map(|item| self.seal(item)).collect(),
            Value::Object(members) => {
                let owner = value["__typename"].as_str();
                members
                    .iter()
                    .map(|(name, member)| Ok((name.clone(), self.seal_member(owner, name, member)?)))
                    .collect()
            }
            other => Ok(other.clone()),
        }
    }

    fn seal_member(&self, owner: Option<&str>, name: &str, member: &Value) -> Result<Value, Diagnostic> {
        let is_meant = |(ty, field): &&(String, String)| field == name && owner.is_none_or(|owner| owner == ty);
        match (member.get("sealed"), &self.fields.iter().filter(is_meant).collect::<Vec<_>>()[..]) {
            (None, _) | (_, []) => self.seal(member),
            (Some(inner), [(ty, _)]) => Ok(self.sealer.seal(inner.to_string().into(), &format!("{ty}.{name}")).into()),
            _ => {
                Err(Diagnostic::error(format!("several types have a sealed `{name}`"))
                    .help("put `__typename` beside it"))
            }
        }
    }
}
