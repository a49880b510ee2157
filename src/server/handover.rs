//! Makes a state from a project, and decides what of the state before it lives on.
//!
//! | What | At a reload |
//! |---|---|
//! | Connections to backends and Redis, signing keys, rate allowances, room for bodies | Kept, unless their settings change |
//! | Invalidations | Kept, and seen by both states |
//! | Cache entries, plans, persisted queries | Start empty |
//! | Watches | Opened again |
//! | Entries in Redis | Kept, unless a backend's address changes |
//! | Requests in flight | Finish with the old state. Their invalidations reach the new cache |
//! | Subscriptions and client certificates | Judged again by the new state, and ended if it would not take them |

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::state::{Server, State};
use crate::access::{Gate, Sealer};
use crate::backend::Backend;
use crate::cache::{self, Cache};
use crate::config::{ClientConfig, Config, Limits, Purpose};
use crate::diagnostic::Diagnostic;
use crate::execute::Engine;
use crate::mock::Mock;
use crate::plan::Planner;
use crate::project::Project;
use crate::schema::View;
use crate::telemetry::METRICS;
use crate::tls;

/// How many bodies of the largest allowed size are held at once. More wait for their turn.
const LARGE_BODIES: usize = 8;

/// Serves `project` from now on. After an error, nothing has changed.
pub(super) fn install(server: &Server, project: Project) -> Result<Arc<State>, Diagnostic> {
    let previous = server.state();
    let state = Arc::new(build(server, project, previous.as_deref())?);
    server.caches.hand_over(state.engine.cache.clone());
    // An address is in no cache key, and another address may be another store.
    if let Some((previous, cache)) = previous.as_ref().zip(state.engine.cache.as_ref())
        && has_moved_a_backend(&previous.config, &state.config)
    {
        cache.forget_everywhere();
    }
    METRICS.forget_watches();
    if state.is_mock() {
        // An error, so that no level of the log hides it.
        tracing::error!("THIS IS A MOCK: every answer is made up, and no backend is called");
    } else if let Some(cache) = &state.engine.cache {
        cache::watch::start(cache, &state.engine.schema, &state.engine.backends);
    }
    server.states.send_replace(Some(state.clone()));
    Ok(state)
}

fn build(server: &Server, project: Project, previous: Option<&State>) -> Result<State, Diagnostic> {
    let Project { config, subgraph, direct_view, schema, pools, trusted_documents } = project;
    let (schema, limits) = (Arc::new(schema), config.limits);
    let backends = config.backends.iter().zip(pools).map(|(backend, pool)| match config.purpose {
        Purpose::Mock => Backend::mock(&backend.client, Mock { blueprint: schema.clone(), pool }).map(Arc::new),
        _ => connect(&backend.client, previous),
    });
    let backends = backends.collect::<Result<_, _>>()?;
    // Without `@cache`, a sidecar may still have invalidations to pass on.
    let cache = if schema.uses_cache || config.cache.redis.is_some() {
        Some(Arc::new(Cache::new(
            config.cache.clone(),
            schema.watches.len(),
            previous.and_then(|state| state.engine.cache.as_deref()),
        )?))
    } else {
        None
    };
    let weigher = |_: &(bool, String), text: &Arc<str>| u32::try_from(text.len() + 400).unwrap_or(u32::MAX);
    Ok(State {
        generation: previous.map_or(1, |state| state.generation + 1),
        gate: Gate::new(&config, previous.map(|state| &state.gate))?,
        planner: Planner::new(schema.clone(), View::for_router(&subgraph)?, direct_view, limits),
        engine: Engine {
            schema,
            backends,
            cache,
            caches: server.caches.clone(),
            sealer: config.sealing_keys.as_deref().map(Sealer::new).unwrap_or_default(),
            limits,
            trace_error_text: config.trace_error_text,
            mutations: server.work.clone(),
        },
        trusted_documents,
        persisted: moka::sync::Cache::builder().max_capacity(limits.apq_cache_size as u64).weigher(weigher).build(),
        body_budget: body_budget(&limits, previous),
        tls: tls::Acceptor::of(&config)?,
        config,
    })
}

fn connect(config: &ClientConfig, previous: Option<&State>) -> Result<Arc<Backend>, Diagnostic> {
    match previous.iter().flat_map(|state| &state.engine.backends).find(|kept| *kept.config == *config) {
        Some(kept) => Ok(kept.clone()),
        None => Backend::new(config.clone()).map(Arc::new),
    }
}

fn body_budget(limits: &Limits, previous: Option<&State>) -> Arc<Semaphore> {
    match previous {
        Some(state) if state.config.limits.body_size == limits.body_size => state.body_budget.clone(),
        _ => Arc::new(Semaphore::new(LARGE_BODIES * limits.body_size.div_ceil(1024))),
    }
}

fn has_moved_a_backend(old: &Config, new: &Config) -> bool {
    new.backends.iter().any(|new| {
        old.backends
            .iter()
            .any(|old| old.client.name == new.client.name && old.client.addresses != new.client.addresses)
    })
}
