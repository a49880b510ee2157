//! Compiles the `metadata` of a `@grpc`.

use http::HeaderName;

use super::declaration::Text;
use super::environment::Checked;
use super::literal::{source_text, unescaped};
use super::source::{self, Scope};
use crate::blueprint::{Metadatum, Need, Source};
use crate::config::is_reserved_header;
use crate::diagnostic::Diagnostic;
use crate::metadata::{self, SENDABLE};
use apollo_compiler::Node;
use apollo_compiler::ast::Value;

pub(super) fn compile(scope: &mut Scope<'_, '_>, declared: &[(Text<'_>, &Node<Value>)]) -> Checked<Vec<Metadatum>> {
    let mut all: Vec<Metadatum> = Vec::new();
    for &(Text { text, at }, value) in declared {
        let name = HeaderName::try_from(text).ok().filter(|name| !is_reserved_header(name));
        let name = name.ok_or_else(|| scope.env.error(at, format!("`{text}` is not a name that metadata can have")))?;
        if all.iter().any(|other| other.name == name) {
            return Err(scope.env.error(at, format!("the metadata `{name}` is set twice")));
        }
        let metadatum = metadatum(scope, name, value);
        all.push(scope.env.at(value.location(), metadatum)?);
    }
    Ok(all)
}

fn metadatum(scope: &mut Scope<'_, '_>, name: HeaderName, value: &Node<Value>) -> Checked<Metadatum> {
    if let Some(text) = source_text(value) {
        let source::Text { source, need, is_bytes } = scope.resolve_text(text, Need::Required)?;
        return Ok(Metadatum { is_base64: is_bytes && metadata::is_binary(&name), name, source, need });
    }
    let constant = unescaped(value);
    if constant.as_str().and_then(|text| metadata::value(&name, text)).is_none() {
        return Err(Diagnostic::error(format!("this must be {SENDABLE}")));
    }
    Ok(Metadatum { name, source: Source::Constant(constant), need: Need::Required, is_base64: false })
}
