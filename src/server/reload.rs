//! Loads the config, the schema and the descriptors again, on SIGHUP or when a file changes.

use std::convert::Infallible;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use tokio::signal::unix::Signal;

use super::handover;
use super::state::Server;
use crate::config::Config;
use crate::diagnostic::{Diagnostic, Report};
use crate::files;
use crate::project::Project;
use crate::telemetry::METRICS;

/// Files are polled, since that also sees link swaps and network file systems.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A change counts once the files have stayed the same for this long, so that half of one is not loaded.
const SETTLE_TIME: Duration = Duration::from_millis(100);

/// What tells one version of a config's files from another.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Files {
    roots: Vec<PathBuf>,
    /// The inode, the length and the time of change of each file.
    versions: Vec<(PathBuf, Option<[i64; 4]>)>,
}

impl Files {
    pub fn of(config: &Config) -> Self {
        Self::under(config.inputs.iter().chain([&config.path]).cloned().collect())
    }

    fn under(roots: Vec<PathBuf>) -> Self {
        let paths = roots
            .iter()
            .flat_map(|root| files::find(root, &["graphql", "graphqls", "gql", "proto"]).unwrap_or_default());
        let versions = paths.map(|path| {
            let version = path
                .metadata()
                .ok()
                .map(|found| [found.ino() as i64, found.len() as i64, found.mtime(), found.mtime_nsec()]);
            (path, version)
        });
        Self { versions: versions.collect(), roots }
    }

    async fn again(&self) -> Self {
        let roots = self.roots.clone();
        tokio::task::spawn_blocking(|| Self::under(roots)).await.unwrap_or_else(|_| self.clone())
    }

    async fn changed(&self) {
        let mut seen = self.clone();
        while seen == *self {
            tokio::time::sleep(POLL_INTERVAL).await;
            seen = self.again().await;
        }
        loop {
            tokio::time::sleep(SETTLE_TIME).await;
            if std::mem::replace(&mut seen, self.again().await) == seen {
                return;
            }
        }
    }
}

/// `first` is the config that the process started with.
pub(super) async fn follow(server: &Server, first: &Config, mut files: Files, mut hangups: Signal) -> Infallible {
    loop {
        let watches = server.state().is_some_and(|state| state.config.watches_files);
        tokio::select! {
            _ = hangups.recv() => {}
            () = files.changed(), if watches => {}
        }
        files = files.again().await;
        let mut report = Report::default();
        let project = Project::load(&first.path, first.purpose, &mut report).await;
        let named = project.and_then(|project| report.keep(take(server, first, project)));
        METRICS.reload(named.is_some());
        let Some(named) = named else {
            tracing::error!(cause = report.to_string().trim_end(), "the reload failed, and the old state stays in use");
            continue;
        };
        if named.roots != files.roots {
            files = named;
        }
        tracing::info!("reloaded");
    }
}

/// Serves `project` from now on, and gives the files that it names.
fn take(server: &Server, first: &Config, project: Project) -> Result<Files, Diagnostic> {
    check_fixed(first, &project.config)?;
    let named = Files::of(&project.config);
    handover::install(server, project)?;
    Ok(named)
}

/// Taking half of a new config could leave a listener open that it means to close.
fn check_fixed(first: &Config, new: &Config) -> Result<(), Diagnostic> {
    let admin = |config: &Config| config.admin.as_ref().map(|admin| admin.listen.clone());
    let changes = [
        ("listen", first.listen != new.listen),
        ("admin.listen", admin(first) != admin(new)),
        ("workers", first.workers != new.workers),
        ("log", first.log != new.log),
    ];
    match changes.iter().find(|change| change.1) {
        Some((name, _)) => Err(Diagnostic::error(format!("a change of `{name}` needs a restart"))),
        None => Ok(()),
    }
}
