//! GraphQL over WebSocket, in both protocols.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bumpalo::Bump;
use futures_util::stream::{self, AbortHandle, BoxStream, SelectAll};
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

use super::operation::{self, Asking};
use super::peer::Peer;
use super::response::{self, Response};
use super::socket_protocol::{self as codes, ClientMessage, Close, FORBIDDEN, GOING_AWAY, INIT_TIMEOUT, Protocol};
use super::state::{Server, State};
use super::subscription::Subscription;
use super::{browser, panics};
use crate::rejection::{Reason, Rejection};

/// Well inside the minute after which proxies cut a quiet connection.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

type Socket = WebSocketStream<TokioIo<Upgraded>>;

/// What an operation has to say.
enum Said {
    Result(String),
    /// Its id is free again from here on.
    Last {
        id: String,
        messages: Vec<String>,
    },
}

/// The operations that are running on one socket.
#[derive(Default)]
struct Operations {
    streams: SelectAll<BoxStream<'static, Said>>,
    by_id: HashMap<String, AbortHandle>,
}

impl Operations {
    fn stop(&mut self, id: &str) -> bool {
        self.by_id.remove(id).inspect(AbortHandle::abort).is_some()
    }
}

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
    let protocol = offered
        .into_iter()
        .find_map(|name| Protocol::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name.trim())));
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
        (header::SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(protocol.name())),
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
        let close = async {
            // If the client has closed first, the answer to that is waiting to be sent.
            let _ = socket.close(Some(CloseFrame { code: code.into(), reason })).await;
            socket.flush().await
        };
        let _ = tokio::time::timeout(Duration::from_secs(1), close).await;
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
    async fn serve(&self, socket: &mut Socket, protocol: Protocol, headers: HeaderMap) -> Close {
        let (mut operations, mut headers) = (Operations::default(), Some(headers));
        let mut keep_alive = tokio::time::interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
        keep_alive.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let messages = tokio::select! {
                received = socket.next() => match received {
                    Some(Ok(message)) if message.is_text() || message.is_binary() => {
                        let handled = async { self.handle(protocol.read(&message.into_data())?, protocol, &mut headers, &mut operations).await };
                        match handled.await {
                            Ok(answer) => Vec::from_iter(answer),
                            Err(close) => {
                                if let Some(message) = protocol.before_closing(&close) {
                                    let _ = socket.send(Message::text(message)).await;
                                }
                                return close;
                            }
                        }
                    }
                    Some(Ok(message)) if !message.is_close() => continue,
                    _ => break,
                },
                Some(said) = operations.streams.next() => match said {
                    Said::Result(message) => vec![message],
                    Said::Last { id, messages } => {
                        operations.stop(&id);
                        messages
                    }
                },
                _ = keep_alive.tick() => vec![protocol.keep_alive()],
            };
            if socket.send_all(&mut stream::iter(messages).map(Message::text).map(Ok)).await.is_err() {
                break;
            }
        }
        (codes::NORMAL, String::new())
    }

    /// Gives the answer, if there is one. `headers` are those of the upgrade request, until `connection_init` takes them.
    async fn handle(
        &self,
        message: ClientMessage,
        protocol: Protocol,
        headers: &mut Option<HeaderMap>,
        operations: &mut Operations,
    ) -> Result<Option<String>, Close> {
        let answer = match message {
            ClientMessage::Init(payload) => {
                let mut headers =
                    headers.take().ok_or((codes::SECOND_INIT, "Too many initialisation requests".to_owned()))?;
                add_init_headers(&payload, &mut headers);
                let state = self.server.state().ok_or((FORBIDDEN, "the sidecar is not ready".to_owned()))?;
                let caller = state.gate.caller(&headers, self.peer.has_certificate(&state)).await;
                caller.map_err(|rejection| {
                    (FORBIDDEN, rejection.errors.into_iter().map(|(message, _)| message).collect())
                })?;
                let _ = self.headers.set(headers);
                Some(json!({ "type": "connection_ack" }).to_string())
            }
            ClientMessage::Subscribe { .. } if self.headers.get().is_none() => {
                return Err((codes::UNAUTHORIZED, "Unauthorized".to_owned()));
            }
            ClientMessage::Subscribe { id, payload } => {
                // In the legacy protocol, it replaces the earlier one.
                if operations.stop(&id) && protocol == Protocol::TransportWs {
                    return Err((codes::DUPLICATE_ID, format!("Subscriber for {id} already exists")));
                }
                let (said, handle) = stream::abortable(self.clone().run(id.clone(), payload, protocol));
                operations.streams.push(said.boxed());
                operations.by_id.insert(id, handle);
                None
            }
            ClientMessage::Complete(id) => {
                (operations.stop(&id) && protocol == Protocol::Legacy).then(|| Protocol::complete(&id))
            }
            ClientMessage::Ping(Value::Null) => Some(json!({ "type": "pong" }).to_string()),
            ClientMessage::Ping(payload) => Some(json!({ "type": "pong", "payload": payload }).to_string()),
            ClientMessage::Pong => None,
            ClientMessage::Terminate => return Err((codes::NORMAL, String::new())),
        };
        Ok(answer)
    }

    fn run(self, id: String, payload: Value, protocol: Protocol) -> impl stream::Stream<Item = Said> {
        let apologise = || Ok(stream::iter([panics::APOLOGY.into()]).boxed());
        stream::once(panics::or_else(self.start(payload), apologise)).flat_map(move |started| {
            let (results, messages) = match started {
                Ok(results) => (results, vec![Protocol::complete(&id)]),
                Err(rejection) => {
                    (stream::empty().boxed(), protocol.refusal(&id, &operation::into_body(Err(rejection))))
                }
            };
            let (own, last) = (id.clone(), Said::Last { id: id.clone(), messages });
            results.map(move |body| Said::Result(protocol.next(&own, &body))).chain(stream::iter([last]))
        })
    }

    async fn start(self, payload: Value) -> Result<BoxStream<'static, Vec<u8>>, Rejection> {
        let (state, headers) = self
            .server
            .state()
            .zip(self.headers.get())
            .ok_or_else(|| Reason::Unavailable.because("the sidecar is not ready"))?;
        let _counted = state.admit()?;
        let caller = state.gate.caller(headers, self.peer.has_certificate(&state)).await?;
        let asking = Asking { state: &state, caller: &caller, headers, peer: &self.peer, started: Instant::now() };
        let (text, arena) = (payload.to_string(), Bump::new());
        let prepared = asking.prepare(operation::parse_json(&text, "the message", &state, &arena)?)?;
        if prepared.plan.operation_type().is_subscription() {
            return Ok(Subscription::new(&self.server, &asking, &prepared)?.into_stream().boxed());
        }
        Ok(stream::iter([asking.execute(&prepared).await?.body]).boxed())
    }
}
