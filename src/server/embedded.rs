//! A sidecar inside another command. It listens nowhere, and takes its requests through memory.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::rt::TokioIo;
use tokio_util::task::AbortOnDropHandle;
use tower::BoxError;

use super::connection::{self, Role};
use super::handover;
use super::state::Server;
use crate::blueprint::Blueprint;
use crate::diagnostic::Diagnostic;
use crate::project::Project;

const PIPE_SIZE: usize = 64 << 10;
/// It bounds a subscription that does not end.
const LARGEST_REPLY: usize = 64 << 20;

const WATCH_POLL: Duration = Duration::from_millis(2);

pub(crate) struct Embedded {
    server: Arc<Server>,
    pub blueprint: Arc<Blueprint>,
}

impl Embedded {
    pub fn start(project: Project) -> Result<Self, Diagnostic> {
        let server = Server::new(&project.config)?;
        let blueprint = handover::install(&server, project)?.engine.schema.clone();
        Ok(Self { server: Arc::new(server), blueprint })
    }

    pub async fn watches_are_open(&self) {
        let cache = self.server.state().and_then(|state| state.engine.cache.clone());
        while cache.as_ref().is_some_and(|cache| !cache.has_opened_all_watches()) {
            tokio::time::sleep(WATCH_POLL).await;
        }
    }

    /// Any path but `/graphql` goes to the admin routes.
    pub async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, BoxError> {
        let role = if request.uri().path() == "/graphql" { Role::Graphql } else { Role::Admin };
        let (near, far) = tokio::io::duplex(PIPE_SIZE);
        let _serving =
            AbortOnDropHandle::new(tokio::spawn(connection::serve(Box::new(far), None, role, self.server.clone())));
        let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(near)).await?;
        let _driving = AbortOnDropHandle::new(tokio::spawn(connection));
        let (head, body) = sender.send_request(request.map(Full::new)).await?.into_parts();
        Ok(Response::from_parts(head, Limited::new(body, LARGEST_REPLY).collect().await?.to_bytes()))
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        self.server.stop.cancel();
        self.server.caches.hand_over(None);
    }
}
