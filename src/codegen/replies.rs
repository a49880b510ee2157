//! Finds, in a method's reply, the answer, the status and the fields that turn pages.

use apollo_compiler::ast::OperationType;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};

use super::words::{first_named, is_envelope, is_in, words};

const TEXTS: &str = "message msg reason error_message error_msg err_msg";
/// Beside a query's answer, these say nothing that its caller asked for.
const HOUSEKEEPING: &str = "header response_header request_id trace_id unreachable";

#[derive(Default)]
pub(super) struct Reply {
    /// The one field that matters, if the reply is only an envelope.
    pub result: Option<FieldDescriptor>,
    /// The value of `error`.
    pub error: Option<String>,
    pub pages: Option<Pages>,
}

pub(super) struct Pages {
    /// The value of `page`.
    pub literal: String,
    /// The request's fields that `first` and `after` replace.
    pub in_request: Vec<FieldDescriptor>,
    in_reply: Vec<FieldDescriptor>,
    pub has_total: bool,
}

pub(super) fn is_integer(kind: &Kind) -> bool {
    !matches!(
        kind,
        Kind::Message(_) | Kind::Enum(_) | Kind::String | Kind::Bytes | Kind::Bool | Kind::Float | Kind::Double
    )
}

impl Reply {
    pub fn plain(method: &MethodDescriptor) -> Self {
        let reply = method.output();
        let is_envelope =
            reply.fields().len() == 1 && ["Response", "Reply", "Resp"].iter().any(|end| reply.name().ends_with(end));
        Self { result: reply.fields().next().filter(|_| is_envelope), ..Self::default() }
    }

    pub fn idiomatic(method: &MethodDescriptor, operation: OperationType) -> Self {
        let reply = method.output();
        // In a thing with an id, a status is a fact about that thing.
        let may_report = is_envelope(&reply) && first_named(&reply, "id name").is_none();
        let (error, of_status) = status(&reply).filter(|_| may_report).unzip();
        let mut rest: Vec<_> =
            reply.fields().filter(|field| !of_status.iter().flatten().any(|own| own == field)).collect();
        if operation.is_query() && rest.len() > 1 {
            rest.retain(|field| !is_in(HOUSEKEEPING, &words(field.name()).join("_")));
        }
        if let Some(pages) = pages(method).filter(|_| operation.is_query() && !method.is_server_streaming())
            && let [items] = &rest.iter().filter(|field| !pages.in_reply.contains(field)).collect::<Vec<_>>()[..]
            && items.is_list()
        {
            return Self { result: Some((*items).clone()), error, pages: Some(pages) };
        }
        let result = match &rest[..] {
            [only] if only.is_map() && method.is_server_streaming() => None,
            [only]
                if is_envelope(&reply)
                    || (only.is_list() && (reply.name().ends_with("List") || reply.fields().len() == 1)) =>
            {
                Some(only.clone())
            }
            _ => None,
        };
        Self { result, error, pages: None }
    }
}

fn single(message: &MessageDescriptor, names: &str) -> Option<FieldDescriptor> {
    first_named(message, names).filter(|field| !field.is_list() && !field.is_map())
}

/// The value of `error`, and the fields that it uses.
fn status(reply: &MessageDescriptor) -> Option<(String, Vec<FieldDescriptor>)> {
    if let Some((literal, fields)) = coded(reply, "") {
        return Some((literal, fields));
    }
    let field = single(reply, "error err status")?;
    let (kind, short) = (field.kind(), format!("\"{}\"", field.name()));
    let literal = match kind.as_message() {
        Some(message) if message.full_name() == "google.rpc.Status" => short,
        Some(message) if field.name() == "status" => coded(message, "status.")?.0,
        _ if field.name() != "status" && matches!(kind, Kind::Message(_) | Kind::String) => short,
        _ => return None,
    };
    Some((literal, vec![field]))
}

/// A code beside a text, in a message whose path is `way`.
fn coded(message: &MessageDescriptor, way: &str) -> Option<(String, Vec<FieldDescriptor>)> {
    let code = single(message, "error_code err_code code status_code ret_code")?;
    let text = single(message, TEXTS).filter(|text| text.kind() == Kind::String)?;
    let codes = match code.kind() {
        Kind::Enum(values) => {
            let ending = |ends: &[&str]| {
                let is_it = |name: &str| ends.iter().any(|end| format!("_{}", words(name).join("_")).ends_with(end));
                let all = values
                    .values()
                    .filter(|value| is_it(value.name()) && values.get_value(value.number()).as_ref() == Some(value));
                all.map(|value| format!("\"{}\"", value.name())).collect::<Vec<_>>().join(", ")
            };
            match (ending(&["_ok", "_success", "_no_error"]), ending(&["_not_found"])) {
                (fine, _) if fine.is_empty() => return None,
                (fine, missing) if missing.is_empty() => format!("OK: [{fine}]"),
                (fine, missing) => format!("OK: [{fine}], NOT_FOUND: [{missing}]"),
            }
        }
        kind if is_integer(&kind) => "OK: [0, 200], NOT_FOUND: [404]".to_owned(),
        _ => return None,
    };
    let literal =
        format!("{{ code: \"{way}{}\", message: \"{way}{}\", codes: {{ {codes} }} }}", code.name(), text.name());
    Some((literal, vec![code, text]))
}

/// A field in `message`, or in the message that it has for its paging.
fn paging_field(message: &MessageDescriptor, names: &str, nested_names: &str) -> Option<Vec<FieldDescriptor>> {
    single(message, names).map(|field| vec![field]).or_else(|| {
        let holder = single(message, "pagination paging page page_request page_response")?;
        let inner = single(holder.kind().as_message()?, &format!("{names} {nested_names}"))?;
        Some(vec![holder, inner])
    })
}

fn pages(method: &MethodDescriptor) -> Option<Pages> {
    let (request, reply) = (method.input(), method.output());
    let kind = |path: &[FieldDescriptor]| path[path.len() - 1].kind();
    let size = paging_field(&request, "page_size limit max_results per_page", "size");
    // A nested total is often counted only on demand.
    let total = single(&reply, "total_size total_count total").map(|field| vec![field]);
    if size.iter().chain(&total).any(|path| !is_integer(&kind(path))) || first_named(&request, "first after").is_some()
    {
        return None;
    }
    let token = paging_field(&request, "page_token next_token continuation_token cursor marker", "key token");
    let next =
        paging_field(&reply, "next_page_token next_token next_cursor continuation_token next_marker", "next_key");
    let (position, next) = match token.zip(next) {
        Some((token, next)) if kind(&token) == kind(&next) && matches!(kind(&next), Kind::String | Kind::Bytes) => {
            (("token", token), Some(next))
        }
        None if size.is_some() => {
            (("offset", paging_field(&request, "offset skip", "").filter(|path| is_integer(&kind(path)))?), None)
        }
        _ => return None,
    };
    let in_request = size.iter().chain([&position.1]).map(|path| path[0].clone()).collect();
    let in_reply = next.iter().chain(&total).map(|path| path[0].clone()).collect();
    let has_total = total.is_some();
    let named = [("size", size), (position.0, Some(position.1)), ("next", next), ("total", total)]
        .into_iter()
        .filter_map(|(role, path)| {
            let dotted = path?.iter().map(FieldDescriptor::name).collect::<Vec<_>>().join(".");
            (!is_in("page_size page_token next_page_token total_size", &dotted))
                .then(|| format!("{role}: \"{dotted}\""))
        });
    let named = named.collect::<Vec<_>>().join(", ");
    let literal = if named.is_empty() { "{}".to_owned() } else { format!("{{ {named} }}") };
    Some(Pages { literal, in_request, in_reply, has_total })
}
