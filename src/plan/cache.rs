//! Keeps plans by the full text of their operation, bounded in bytes.

use std::sync::Arc;

use foldhash::quality::RandomState;

use super::{Field, Operation, Plan, compile};
use crate::access::Caller;
use crate::blueprint::Blueprint;
use crate::config::Limits;
use crate::json::Json;
use crate::rejection::{Reason, Rejection};
use crate::schema::View;
use crate::wire::put_bytes;

/// An estimate of what the validated document takes for each token. The memory benchmark checks the total.
const BYTES_PER_TOKEN: usize = 160;

/// The caller's view and rights, the operation's name and text, and the values of its conditions.
type Key = Box<[u8]>;

#[derive(Clone)]
enum Cached {
    Plan(Arc<Plan>),
    /// An operation whose plans depend on its variables, and are kept under longer keys.
    Conditional(Arc<Operation>),
}

pub(crate) struct Planner {
    schema: Arc<Blueprint>,
    router_view: Arc<View>,
    direct_view: Option<Arc<View>>,
    limits: Limits,
    cache: moka::sync::Cache<Key, Cached, RandomState>,
}

impl Planner {
    pub fn new(schema: Arc<Blueprint>, router_view: View, direct_view: Option<View>, limits: Limits) -> Self {
        let weigher = |key: &Key, cached: &Cached| {
            let (operation, fields) = match cached {
                Cached::Plan(plan) => {
                    (&plan.operation, plan.selections.iter().map(|selection| selection.fields.len() + 1).sum())
                }
                Cached::Conditional(operation) => (operation, 0),
            };
            let size = 1024 + 2 * key.len() + operation.tokens * BYTES_PER_TOKEN + fields * 2 * size_of::<Field>();
            u32::try_from(size).unwrap_or(u32::MAX)
        };
        let cache = moka::sync::Cache::builder().max_capacity(limits.plan_cache_size as u64).weigher(weigher);
        let (router_view, direct_view) = (Arc::new(router_view), direct_view.map(Arc::new));
        Self { schema, router_view, direct_view, limits, cache: cache.build_with_hasher(RandomState::default()) }
    }

    /// `variables` are as the caller sent them. Wrong ones are refused later, when they are coerced.
    pub fn plan(
        &self,
        text: &str,
        name: Option<&str>,
        variables: Json<'_>,
        caller: &Caller,
    ) -> Result<Arc<Plan>, Rejection> {
        let mut key = Vec::with_capacity(text.len() + 64);
        key.extend([u8::from(caller.is_router), u8::from(caller.login.is_some())]);
        key.extend(self.schema.guards.iter().map(|guard| u8::from(caller.denial(guard).is_some())));
        put_bytes(if name.is_some() { 1 } else { 2 }, name.unwrap_or_default().as_bytes(), &mut key);
        put_bytes(3, text.as_bytes(), &mut key);
        let operation = match self.cache.get(&key[..]) {
            Some(Cached::Plan(plan)) => return Ok(plan),
            Some(Cached::Conditional(operation)) => operation,
            None => {
                let view = if caller.is_router { Some(&self.router_view) } else { self.direct_view.as_ref() };
                let view = view.ok_or_else(Rejection::not_the_router)?;
                let operation = Arc::new(Operation::parse(text, name, view, &self.router_view, &self.limits)?);
                if !operation.conditions.is_empty() {
                    self.cache.insert(key.clone().into(), Cached::Conditional(operation.clone()));
                }
                operation
            }
        };
        let mut holding = Vec::new();
        for name in &operation.conditions {
            let default = || {
                operation
                    .definition
                    .variables
                    .iter()
                    .find(|variable| variable.name == *name)?
                    .default_value
                    .as_ref()?
                    .to_bool()
            };
            let holds = match variables.get(name) {
                Some(Json::Null) => {
                    return Err(Reason::BadVariable
                        .because(format!("the variable `${name}` is a condition, and cannot be null")));
                }
                Some(value) => value == Json::Bool(true),
                None => default().unwrap_or(false),
            };
            key.push(holds.into());
            holding.extend(holds.then(|| name.clone()));
        }
        if let Some(Cached::Plan(plan)) = self.cache.get(&key[..]) {
            return Ok(plan);
        }
        let plan = Arc::new(compile::compile(&self.schema, operation, &holding, caller, &self.limits)?);
        self.cache.insert(key.into(), Cached::Plan(plan.clone()));
        Ok(plan)
    }
}
