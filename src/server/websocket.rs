//! GraphQL over WebSocket, in both protocols, through async-graphql's implementation of them.

use std::sync::{Arc, OnceLock};

use async_graphql::http::{WebSocket, WebSocketProtocols, WsMessage};
use async_graphql::{Data, Executor};
use bumpalo::Bump;
use futures_util::stream::{self, BoxStream};
use futures_util::{SinkExt, StreamExt};
use http::header::{self, AUTHORIZATION};
use http::{HeaderMap, HeaderName, HeaderValue, Request, StatusCode};
use hyper::body::Incoming;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::time::Instant;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};

use super::browser;
use super::operation::{self, Asking};
use super::peer::Peer;
use super::response::{self, Response};
use super::state::{Server, State};
use super::subscription::Subscription;
use crate::rejection::{Reason, Rejection};

const GOING_AWAY: u16 = 1001;
const FORBIDDEN: u16 = 4403;
const INIT_TIMEOUT: u16 = 4408;

/// One connection. Each of its operations is checked against the state that is in use when it starts.
#[derive(Clone)]
struct Session {
    server: Arc<Server>,
    peer: Arc<Peer>,
    /// Those of the upgrade request and of `connection_init`, once that has been accepted.
    headers: Arc<OnceLock<HeaderMap>>,
}

pub(super) fn upgrade(
    server: &Arc<Server>,
    state: &State,
    mut request: Request<Incoming>,
    peer: &Arc<Peer>,
) -> Result<Response, Rejection> {
    let headers = std::mem::take(request.headers_mut());
    if browser::is_foreign_page(&headers, &state.config.http.cors_origins) {
        return Err(Reason::CrossSite.because("this origin is not in `cors.origins`"));
    }
    let offered = headers
        .get_all(header::SEC_WEBSOCKET_PROTOCOL)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    let protocol = offered.into_iter().find_map(|name| name.trim().parse::<WebSocketProtocols>().ok());
    let (protocol, key) = protocol.zip(headers.get(header::SEC_WEBSOCKET_KEY)).ok_or_else(|| {
        Reason::BadRequest.because("a WebSocket needs the subprotocol graphql-transport-ws or graphql-ws")
    })?;
    let mut response = response::whole(StatusCode::SWITCHING_PROTOCOLS, HeaderValue::from_static(""), "");
    let accept = HeaderValue::try_from(derive_accept_key(key.as_bytes()))
        .map_err(|_| Reason::BadRequest.because("the WebSocket key is not usable"))?;
    *response.headers_mut() = HeaderMap::from_iter([
        (header::CONNECTION, HeaderValue::from_static("upgrade")),
        (header::UPGRADE, HeaderValue::from_static("websocket")),
        (header::SEC_WEBSOCKET_ACCEPT, accept),
        (header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(protocol.sec_websocket_protocol())),
    ]);

    let session = Session { server: server.clone(), peer: peer.clone(), headers: Arc::default() };
    let limits = state.config.limits;
    let config = WebSocketConfig::default()
        .read_buffer_size(2048)
        .write_buffer_size(0)
        .max_message_size(Some(limits.body_size))
        .max_frame_size(Some(limits.body_size));
    let upgrade = hyper::upgrade::on(&mut request);
    server.work.spawn(async move {
        let Ok(upgraded) = upgrade.await else { return };
        let mut socket = WebSocketStream::from_raw_socket(TokioIo::new(upgraded), Role::Server, Some(config)).await;
        let not_initialised = async {
            tokio::time::sleep(limits.request_read_time).await;
            if session.headers.get().is_some() {
                std::future::pending::<()>().await;
            }
        };
        let (code, reason) = tokio::select! {
            biased;
            () = session.server.stop.cancelled() => (GOING_AWAY, "the sidecar is stopping".to_owned()),
            () = session.peer.distrusted(&session.server) => (GOING_AWAY, "the certificate is no longer trusted".to_owned()),
            () = not_initialised => (INIT_TIMEOUT, "Connection initialisation timeout".to_owned()),
            close = session.serve(&mut socket, protocol, headers) => close,
        };
        let reason = reason[..reason.floor_char_boundary(120)].into();
        let _ = tokio::time::timeout(
            std::time::Duration::from_secs(1),
            socket.close(Some(CloseFrame { code: code.into(), reason })),
        )
        .await;
    });
    Ok(response)
}

/// Browsers cannot set headers on a WebSocket, so clients put them in `connection_init`, each in its own way.
fn add_init_headers(payload: &Value, headers: &mut HeaderMap) {
    let objects = [&payload["headers"], &payload["connectionParams"], payload];
    for (name, value) in objects.into_iter().filter_map(Value::as_object).flatten().take(64) {
        let Some(text) = value.as_str() else { continue };
        let (name, text) = match name.as_str() {
            "token" if crate::access::bearer(text.as_bytes()).is_none() => {
                (Ok(AUTHORIZATION), format!("Bearer {text}"))
            }
            "token" => (Ok(AUTHORIZATION), text.to_owned()),
            _ => (HeaderName::try_from(name), text.to_owned()),
        };
        if let (Ok(name), Ok(value)) = (name, HeaderValue::try_from(text)) {
            headers.entry(name).or_insert(value);
        }
    }
}

impl Session {
    /// Gives the code and the reason to close with.
    async fn serve(
        &self,
        socket: &mut WebSocketStream<TokioIo<Upgraded>>,
        protocol: WebSocketProtocols,
        mut headers: HeaderMap,
    ) -> (u16, String) {
        let (mut sink, incoming) = socket.split();
        let incoming = incoming
            .take_while(|message| std::future::ready(message.as_ref().is_ok_and(|message| !message.is_close())));
        let incoming = incoming.filter_map(|message| {
            std::future::ready(
                message.ok().filter(|message| message.is_text() || message.is_binary()).map(Message::into_data),
            )
        });
        let session = self.clone();
        let mut outgoing =
            Box::pin(WebSocket::new(self.clone(), incoming, protocol).on_connection_init(move |payload| async move {
                add_init_headers(&payload, &mut headers);
                let state = session.server.state().ok_or("the sidecar is not ready")?;
                let caller = state.gate.caller(&headers, session.peer.has_certificate(&state)).await;
                caller.map_err(|rejection| {
                    rejection.errors.into_iter().map(|(message, _)| message).collect::<String>()
                })?;
                let _ = session.headers.set(headers);
                Ok(Data::default())
            }));
        while let Some(message) = outgoing.next().await {
            match message {
                WsMessage::Close(_, reason) if self.headers.get().is_none() => return (FORBIDDEN, reason),
                WsMessage::Close(code, reason) => return (code, reason),
                WsMessage::Text(text) if sink.send(text.as_str().into()).await.is_err() => break,
                WsMessage::Text(_) => {}
            }
        }
        (1000, String::new())
    }

    async fn start(self, request: async_graphql::Request) -> Result<BoxStream<'static, Vec<u8>>, Rejection> {
        let (state, headers) = self
            .server
            .state()
            .zip(self.headers.get())
            .ok_or_else(|| Reason::Unavailable.because("the sidecar is not ready"))?;
        let _counted = state.admit()?;
        let caller = state.gate.caller(headers, self.peer.has_certificate(&state)).await?;
        let asking = Asking { state: &state, caller: &caller, headers, peer: &self.peer, started: Instant::now() };
        let async_graphql::Request { query, operation_name, variables, extensions, .. } = request;
        let text = json!({ "query": query, "operationName": operation_name, "variables": variables, "extensions": extensions }).to_string();
        let arena = Bump::new();
        let prepared = asking.prepare(operation::parse_json(&text, "the message", &state, &arena)?)?;
        if prepared.plan.operation_type().is_subscription() {
            return Ok(Subscription::new(&self.server, &asking, &prepared)?.into_stream().boxed());
        }
        Ok(stream::iter([asking.execute(&prepared).await?.body]).boxed())
    }
}

impl Executor for Session {
    async fn execute(&self, request: async_graphql::Request) -> async_graphql::Response {
        self.execute_stream(request, None).next().await.unwrap_or_default()
    }

    fn execute_stream(
        &self,
        request: async_graphql::Request,
        _: Option<Arc<Data>>,
    ) -> BoxStream<'static, async_graphql::Response> {
        let started = stream::once(Box::pin(self.clone().start(request)));
        let replies = started.flat_map(|started| {
            started.unwrap_or_else(|rejection| stream::iter([operation::into_body(Err(rejection))]).boxed())
        });
        // async-graphql serves the first stream that is ready, so a busy one steps back after each event.
        let replies = replies.then(|body| async move {
            tokio::task::yield_now().await;
            serde_json::from_slice(&body).unwrap_or_else(|error| {
                async_graphql::Response::from_errors(vec![async_graphql::ServerError::new(
                    format!("the reply cannot be sent over a WebSocket: {error}"),
                    None,
                )])
            })
        });
        replies.boxed()
    }
}
