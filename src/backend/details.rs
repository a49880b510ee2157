//! The details of a status that help a client, as members of `extensions`. `DebugInfo` is never one of them.

use std::collections::BTreeMap;

use bumpalo::Bump;
use prost::Message;
use serde_json::{Map, Value, json};
use tonic::Status;
use tonic_types::StatusExt;

use crate::blueprint::Rpc;
use crate::wire::{Leaf, Raw};

/// JSON text in which each member follows a comma.
pub(super) fn details(status: &Status, rpc: &Rpc) -> String {
    if status.details().is_empty() {
        return String::new();
    }
    let mut members = standard(status);
    let packed = tonic_types::Status::decode(status.details()).map(|status| status.details).unwrap_or_default();
    for (name, message, redaction) in rpc.error_details.iter() {
        let is_it = |any: &&prost_types::Any| any.type_url.rsplit('/').next() == Some(message.full_name());
        let (leaf, arena) = (Leaf::Message(message.clone(), redaction.clone()), Bump::new());
        if let Some(any) = packed.iter().find(is_it)
            && let Ok(json) = leaf.decode(Raw::Bytes(&any.value), &arena)
        {
            members.insert(name.clone(), json!(json));
        }
    }
    members.iter().map(|(name, value)| format!(",\"{name}\":{value}")).collect()
}

/// Those of `google.rpc`.
fn standard(status: &Status) -> Map<String, Value> {
    let all = status.get_error_details();
    let bad_request = all.bad_request().map(|bad| {
        let each = bad.field_violations.iter().map(|one| json!({ "field": one.field, "description": one.description }));
        json!({ "fieldViolations": each.collect::<Value>() })
    });
    let error_info = all.error_info().map(
        |info| json!({ "reason": info.reason, "domain": info.domain, "metadata": BTreeMap::from_iter(&info.metadata) }),
    );
    let delay = all.retry_info().and_then(|retry| prost_types::Duration::try_from(retry.retry_delay?).ok());
    let quota = all.quota_failure().map(|failure| {
        let each =
            failure.violations.iter().map(|one| json!({ "subject": one.subject, "description": one.description }));
        json!({ "violations": each.collect::<Value>() })
    });
    let precondition = all.precondition_failure().map(|failure| {
        let each = failure.violations.iter();
        let each =
            each.map(|one| json!({ "type": one.r#type, "subject": one.subject, "description": one.description }));
        json!({ "violations": each.collect::<Value>() })
    });
    let resource = all.resource_info().map(|info| {
        json!({
            "resourceType": info.resource_type,
            "resourceName": info.resource_name,
            "owner": info.owner,
            "description": info.description,
        })
    });
    let help = all.help().map(|help| {
        let each = help.links.iter().map(|link| json!({ "description": link.description, "url": link.url }));
        json!({ "links": each.collect::<Value>() })
    });
    let members = [
        ("badRequest", bad_request),
        ("errorInfo", error_info),
        ("retryInfo", delay.map(|delay| json!({ "retryDelay": delay.to_string() }))),
        ("quotaFailure", quota),
        ("preconditionFailure", precondition),
        ("resourceInfo", resource),
        // Its `serving_data` is for the service's own developers.
        ("requestInfo", all.request_info().map(|info| json!({ "requestId": info.request_id }))),
        ("help", help),
        (
            "localizedMessage",
            all.localized_message().map(|text| json!({ "locale": text.locale, "message": text.message })),
        ),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}
