//! The life of a running sidecar: bind, become ready, serve, reload, drain.

mod admin;
mod body;
mod browser;
mod callback;
mod connection;
mod embedded;
mod framing;
mod graphiql;
mod graphql;
mod handover;
mod invalidate;
mod listener;
mod media;
mod operation;
mod panics;
mod peer;
mod phase;
mod reload;
mod response;
mod signals;
mod socket_protocol;
mod state;
mod subscription;
mod websocket;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::signal::unix::SignalKind;
use tokio::task::JoinSet;

use crate::config::Config;
use crate::diagnostic::Report;
use crate::project::{Project, Reflected};
use crate::telemetry::Telemetry;
use connection::Role;
pub(crate) use embedded::Embedded;
use listener::Listener;
use signals::{Signals, listen_for};
use state::Server;

/// How often a backend is asked for its descriptors while it is starting.
const REFLECTION_RETRY: Duration = Duration::from_millis(250);

/// Serves until it is told to stop. `report` has what was found while reading `config`.
pub(crate) async fn serve(config: Config, mut report: Report) -> Result<(), Report> {
    let mut signals = Signals::new()?;
    let hangups = listen_for(SignalKind::hangup())?;
    let files = reload::Files::of(&config);
    if config.purpose.is_without_backends() {
        report.keep(Reflected::is_needless(&config));
    }
    let project = Project::compile(config.clone(), &Reflected::default(), &mut report);
    if report.error_count() > 0 {
        return Err(report);
    }
    let telemetry = Telemetry::start(config.log)?;
    panics::count();
    let server = Arc::new(Server::new(&config)?);
    if let Some(project) = project {
        handover::install(&server, project)?;
    }

    let mut listeners = JoinSet::new();
    if let Some(admin) = &config.admin {
        listeners.spawn(Listener::bind(&admin.listen, Role::Admin, &server)?.run());
    }
    let listener = Listener::bind(&config.listen, Role::Graphql, &server)?;
    listeners.spawn(server.work.track_future(listener.run()));

    let running = async {
        if server.state().is_none() {
            handover::install(&server, wait_for_reflection(&config).await?)?;
        }
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
        Ok(reload::follow(&server, &config, files, hangups).await)
    };
    let outcome = tokio::select! {
        failed = running => failed.map(|never| match never {}),
        () = signals.stop() => Ok(()),
    };

    tokio::select! {
        () = drain(&server, &config) => {}
        () = signals.stop_again() => tracing::warn!("stopping at once, on a second signal"),
    }
    listeners.shutdown().await;
    telemetry.flush().await;
    outcome
}

/// Until this ends, the sidecar is alive and not ready.
async fn wait_for_reflection(config: &Config) -> Result<Project, Report> {
    tracing::info!("waiting for descriptors by server reflection");
    let mut last_reason = String::new();
    let reflected = loop {
        match Reflected::fetch(config).await {
            Ok(reflected) => break reflected,
            Err(failed) if failed.is_transient => {
                if last_reason != failed.diagnostic.message() {
                    failed.diagnostic.message().clone_into(&mut last_reason);
                    tracing::warn!(why = last_reason, "reflection has not answered yet");
                }
                tokio::time::sleep(REFLECTION_RETRY).await;
            }
            Err(failed) => return Err(failed.diagnostic.into()),
        }
    };
    let mut report = Report::default();
    Project::compile_aside(config.clone(), reflected, &mut report).await.ok_or(report)
}

/// Ends as soon as nothing is left to finish.
async fn drain(server: &Server, first: &Config) {
    let state = server.state();
    let shutdown = state.as_ref().map_or(first.shutdown, |state| state.config.shutdown);
    tracing::info!("draining");
    server.is_draining.store(true, Relaxed);
    tokio::time::sleep(shutdown.delay).await;
    server.stop.cancel();
    server.work.close();
    if tokio::time::timeout(shutdown.timeout, server.work.wait()).await.is_err() {
        tracing::warn!("stopping with requests still open, after `shutdown.timeout`");
    }
    if let Some(cache) = state.as_ref().and_then(|state| state.engine.cache.as_ref()) {
        cache.flush().await;
    }
}
