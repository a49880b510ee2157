//! What production adds, written by hand: the router's secret, a JWT, a trace context, and a cache for each caller.
//!
//! Both of its caches are plain maps, which are cheaper than any with expiry or an order of use.

use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use foldhash::HashMap;
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tonic::metadata::MetadataMap;

use super::Client;
use crate::messages::{Keys, List, Order};
use crate::{Result, logins};

/// A caller's cache is emptied at this size. All callers together then have about as many entries as Outrigger.
const MAX_ENTRIES: usize = 2000;

#[derive(Clone, Serialize, async_graphql::SimpleObject)]
#[serde(rename_all = "camelCase")]
#[graphql(name = "Order")]
pub struct OrderView {
    id: String,
    state: Option<&'static str>,
    created_at: Option<String>,
    updated_at: Option<String>,
    total_micros: String,
    customer_id: String,
    currency: String,
    note: String,
}

impl From<Order> for OrderView {
    fn from(order: Order) -> Self {
        let text = |time| Some(humantime::format_rfc3339_millis(SystemTime::try_from(time).ok()?).to_string());
        Self {
            id: order.id,
            state: [None, Some("PAID"), Some("SHIPPED")].get(order.state as usize).copied().flatten(),
            created_at: order.created_at.and_then(text),
            updated_at: order.updated_at.and_then(text),
            total_micros: order.total_micros.to_string(),
            customer_id: order.customer_id.to_string(),
            currency: order.currency,
            note: order.note,
        }
    }
}

#[derive(Clone, Deserialize)]
struct Claims {
    sub: String,
    exp: u64,
}

pub struct Caller {
    subject: String,
    metadata: HeaderMap,
}

/// `T` is the form in which it keeps an order.
pub struct Production<T> {
    client: Client,
    key: DecodingKey,
    finish: fn(OrderView) -> T,
    tokens: Mutex<HashMap<HeaderValue, Claims>>,
    /// By caller, and then by id.
    orders: Mutex<HashMap<String, HashMap<String, T>>>,
}

impl<T: Clone> Production<T> {
    pub fn new(client: Client, key: &str, finish: fn(OrderView) -> T) -> Result<Self> {
        let key = DecodingKey::from_jwk(&serde_json::from_str(key)?)?;
        Ok(Self { client, key, finish, tokens: Mutex::default(), orders: Mutex::default() })
    }

    pub fn admit(&self, mut headers: HeaderMap) -> Result<Caller> {
        let secret = headers.get("outrigger-router-secret").ok_or("no secret")?;
        let credentials = headers.get(AUTHORIZATION).ok_or("no token")?;
        let mut tokens = self.tokens.lock().unwrap_or_else(PoisonError::into_inner);
        let claims = match tokens.get(credentials) {
            Some(claims) => claims.clone(),
            None => tokens.entry(credentials.clone()).insert_entry(self.verify(credentials)?).get().clone(),
        };
        if !bool::from(secret.as_bytes().ct_eq(logins::SECRET.as_bytes()))
            || claims.exp < jsonwebtoken::get_current_timestamp()
        {
            return Err("refused".into());
        }
        let passed = [AUTHORIZATION, http::HeaderName::from_static("traceparent")];
        let metadata = passed.into_iter().filter_map(|name| headers.remove(&name).map(|value| (name, value))).collect();
        Ok(Caller { subject: claims.sub, metadata })
    }

    fn verify(&self, credentials: &HeaderValue) -> Result<Claims> {
        let mut validation = Validation::new(Algorithm::ES256);
        validation.set_issuer(&[logins::ISSUER]);
        validation.set_audience(&[logins::AUDIENCE]);
        Ok(jsonwebtoken::decode(credentials.to_str()?.trim_start_matches("Bearer "), &self.key, &validation)?.claims)
    }

    /// One for each of `ids`.
    pub async fn orders(&self, caller: &Caller, ids: &[&str]) -> Result<Vec<Option<T>>> {
        let mut found: Vec<Option<T>> = {
            let all = self.orders.lock().unwrap_or_else(PoisonError::into_inner);
            let own = all.get(&caller.subject);
            ids.iter().map(|&id| own?.get(id).cloned()).collect()
        };
        let keys: Vec<_> =
            ids.iter().zip(&found).filter(|(_, held)| held.is_none()).map(|(&id, _)| id.to_owned()).collect();
        if keys.is_empty() {
            return Ok(found);
        }
        let mut request = tonic::Request::new(Keys { keys });
        *request.metadata_mut() = MetadataMap::from_headers(caller.metadata.clone());
        let loaded: List<Order> = self.client.send("/bench.Shop/BatchGetOrders", request).await?;

        let mut all = self.orders.lock().unwrap_or_else(PoisonError::into_inner);
        let own = all.entry(caller.subject.clone()).or_default();
        if own.len() > MAX_ENTRIES {
            own.clear();
        }
        own.extend(loaded.items.into_iter().map(|order| (order.id.clone(), (self.finish)(order.into()))));
        for (&id, held) in ids.iter().zip(&mut found).filter(|(_, held)| held.is_none()) {
            *held = own.get(id).cloned();
        }
        Ok(found)
    }
}
