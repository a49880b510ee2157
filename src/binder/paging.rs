//! Compiles `page`: which fields of the request and the reply lead from one page to the next.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;
use prost_reflect::{Kind, MessageDescriptor};

use super::declaration::{Page, Text};
use super::environment::{Checked, Environment};
use super::fit::natural;
use super::literal::flatten;
use super::names;
use super::signature::Signature;
use super::step::{Step, wires};
use crate::blueprint::{List, Paging, Spot, Turning};
use crate::diagnostic::Diagnostic;
use crate::wire::{Leaf, wrapped_field};

/// What a list asks for in each call. An offset's `limit` of zero may mean "nothing", so it is never left unset.
const USUAL_SIZE: u64 = 100;

pub(super) struct Pages {
    pub paging: Paging,
    /// The way to the reply's total.
    pub total: Option<Vec<Step>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Holds {
    Number,
    Token,
}

struct Finder<'f, 'a> {
    env: Environment<'a>,
    signature: &'f Signature<'a>,
    request: &'f Node<Value>,
}

/// A batch follows a `next_page_token` even without `page`, since it would lose entities otherwise.
pub(super) fn compile<'a>(
    env: Environment<'a>,
    signature: &Signature<'a>,
    request: &Node<Value>,
) -> Checked<Option<Pages>> {
    let finder = Finder { env, signature, request };
    match &signature.grpc.page {
        Some(page) => env.at(page.at, finder.declared(page)).map(Some),
        None if signature.grpc.batch.is_some() && !signature.descriptor.is_server_streaming() => Ok(finder.implied()),
        None => Ok(None),
    }
}

/// The reply's first list on the way to the result.
pub(super) fn list_of(path: &[Step]) -> Option<List> {
    let at = path.iter().position(Step::is_repeated)?;
    Some(List { before: wires(&path[..at]), field: path[at].wire() })
}

fn spot(path: &[Step]) -> Spot {
    Spot { path: wires(path), leaf: natural(&path.last().map_or(Kind::String, Step::kind)) }
}

impl Finder<'_, '_> {
    fn implied(&self) -> Option<Pages> {
        let descriptor = &self.signature.descriptor;
        let next = self.find(&descriptor.output(), None, "next_page_token", Holds::Token).ok()??;
        let token = self.find(&descriptor.input(), None, "page_token", Holds::Token).ok().flatten();
        let turning = Turning::Token { token: token.map(|token| spot(&token)), next: spot(&next) };
        let paging =
            Paging { list: list_of(&self.signature.result)?, size: None, usual_size: None, turning, total: None };
        Some(Pages { paging, total: None })
    }

    fn declared(&self, page: &Page<'_>) -> Checked<Pages> {
        let Signature { descriptor, grpc, ty, connection, result, .. } = self.signature;
        let (request, reply) = (descriptor.input(), descriptor.output());
        if grpc.batch.is_none() && !ty.is_list() {
            return Err(Diagnostic::error(format!(
                "`page` is for a list, a batch or a connection, and this is `{ty}`"
            ))
            .help("a connection has `pageInfo`, and `edges` or `nodes`"));
        }
        let list = list_of(result).ok_or_else(|| {
            Diagnostic::error("`page` needs a repeated field in the reply").help("name it with `result`")
        })?;
        let size = self.find(&request, page.size, "page_size", Holds::Number)?;
        let total = self.find(&reply, page.total, "total_size", Holds::Number)?;
        let turning = match (page.offset, page.token.or(page.next)) {
            (Some(_), Some(token)) => {
                return Err(self.env.error(token.at, "pages go by an `offset` or by a token, not by both"));
            }
            (Some(_), None) => Turning::Offset(spot(&self.position(&request, page.offset, "offset", Holds::Number)?)),
            (None, _) => self.by_token(page)?,
        };
        let has_own_size = size.as_ref().is_some_and(|size| self.is_in_request(size));
        let is_window = connection.is_some() && grpc.batch.is_none();
        if has_own_size && is_window {
            return Err(Diagnostic::error("the request sets the page's size, which a connection takes from `first`"));
        }
        if let (Some(named), false, Turning::Token { .. }) = (page.total, is_window, &turning) {
            return Err(self.env.error(named.at, "`total` has no effect here, since tokens say where the pages end"));
        }
        let needs_size = matches!(turning, Turning::Offset(_)) || (page.size.is_some() && !is_window);
        let paging = Paging {
            list,
            size: size.map(|size| spot(&size)),
            usual_size: (needs_size && !has_own_size).then_some(USUAL_SIZE),
            turning,
            total: total.as_ref().map(|total| spot(total)),
        };
        Ok(Pages { paging, total })
    }

    fn by_token(&self, page: &Page<'_>) -> Checked<Turning> {
        let descriptor = &self.signature.descriptor;
        let token = spot(&self.position(&descriptor.input(), page.token, "page_token", Holds::Token)?);
        let next = self.find(&descriptor.output(), page.next, "next_page_token", Holds::Token)?;
        let next = spot(&next.ok_or_else(|| missing(&descriptor.output(), "next_page_token"))?);
        if std::mem::discriminant(&token.leaf) != std::mem::discriminant(&next.leaf) {
            return Err(Diagnostic::error("the request's token and the reply's are not of one type"));
        }
        Ok(Turning::Token { token: Some(token), next })
    }

    /// The request's token or offset, which only the paging may set.
    fn position(
        &self,
        request: &MessageDescriptor,
        named: Option<Text<'_>>,
        default: &str,
        holds: Holds,
    ) -> Checked<Vec<Step>> {
        let path = self.find(request, named, default, holds)?.ok_or_else(|| missing(request, default))?;
        if self.is_in_request(&path) {
            return Err(
                Diagnostic::error(format!("the request sets `{}` too", path[0].name())).help("leave it to `page`")
            );
        }
        Ok(path)
    }

    /// A field that is `named` must be there. One by its `default` name need not.
    fn find(
        &self,
        message: &MessageDescriptor,
        named: Option<Text<'_>>,
        default: &str,
        holds: Holds,
    ) -> Checked<Option<Vec<Step>>> {
        let mut path = match (named, names::steps(message, named.map_or(default, |named| named.text))) {
            (_, Ok(path)) => path,
            (Some(named), Err(error)) => return self.env.at(named.at, Err(error)),
            (None, Err(_)) => return Ok(None),
        };
        path.extend(path.last().and_then(|last| wrapped_field(&last.kind())).map(Step::from));
        let fits = match spot(&path).leaf {
            Leaf::Integer(..) => true,
            Leaf::String | Leaf::Bytes => holds == Holds::Token,
            _ => false,
        };
        if fits && !path.iter().any(|step| step.is_repeated() || step.index.is_some()) {
            return Ok(Some(path));
        }
        let (last, wanted) = (
            &path[path.len() - 1].field,
            if holds == Holds::Token { "a string, bytes or an integer" } else { "an integer" },
        );
        let message = format!("`{}` is `{}`, and pages need {wanted} there", last.name(), names::field_type(last));
        Err(self.env.error(named.and_then(|named| named.at), message))
    }

    fn is_in_request(&self, path: &[Step]) -> bool {
        let input = self.signature.descriptor.input();
        flatten(self.request).iter().any(|(set, _)| names::steps(&input, set).is_ok_and(|set| path.starts_with(&set)))
    }
}

fn missing(message: &MessageDescriptor, name: &str) -> Diagnostic {
    Diagnostic::error(format!("the message `{}` has no field `{name}`", message.full_name()))
        .help("name the fields, as in page: { token: \"cursor\", next: \"next_cursor\" } or page: { size: \"limit\", offset: \"offset\" }")
}
