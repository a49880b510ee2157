//! The messages of graphql-transport-ws, and of the legacy graphql-ws.

use serde_json::{Value, json};

/// The code and the reason to close a socket with.
pub(super) type Close = (u16, String);

pub(super) const NORMAL: u16 = 1000;
pub(super) const GOING_AWAY: u16 = 1001;
pub(super) const BAD_MESSAGE: u16 = 4400;
pub(super) const UNAUTHORIZED: u16 = 4401;
pub(super) const FORBIDDEN: u16 = 4403;
pub(super) const INIT_TIMEOUT: u16 = 4408;
pub(super) const DUPLICATE_ID: u16 = 4409;
pub(super) const SECOND_INIT: u16 = 4429;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Protocol {
    TransportWs,
    Legacy,
}

pub(super) enum ClientMessage {
    Init(Value),
    Subscribe { id: String, payload: Value },
    Complete(String),
    Ping(Value),
    Pong,
    Terminate,
}

impl Protocol {
    pub const ALL: [Self; 2] = [Self::TransportWs, Self::Legacy];

    pub fn name(self) -> &'static str {
        self.choose("graphql-transport-ws", "graphql-ws")
    }

    fn choose(self, current: &'static str, legacy: &'static str) -> &'static str {
        if self == Self::Legacy { legacy } else { current }
    }

    pub fn read(self, bytes: &[u8]) -> Result<ClientMessage, Close> {
        let bad = || (BAD_MESSAGE, "Invalid message received".to_owned());
        let mut message: serde_json::Map<_, _> = serde_json::from_slice(bytes).map_err(|_| bad())?;
        let payload = message.remove("payload").unwrap_or_default();
        let id =
            message.get("id").and_then(Value::as_str).filter(|id| !id.is_empty()).map(str::to_owned).ok_or_else(bad);
        Ok(match message.get("type").and_then(Value::as_str).ok_or_else(bad)? {
            "connection_init" => ClientMessage::Init(payload),
            "subscribe" | "start" if payload.is_object() => ClientMessage::Subscribe { id: id?, payload },
            "complete" | "stop" => ClientMessage::Complete(id?),
            "ping" => ClientMessage::Ping(payload),
            "pong" => ClientMessage::Pong,
            "connection_terminate" => ClientMessage::Terminate,
            _ => return Err(bad()),
        })
    }

    /// Clients of the legacy protocol learn of a refused `connection_init` by a message.
    pub fn before_closing(self, (code, reason): &Close) -> Option<String> {
        let is_told = self == Self::Legacy && [FORBIDDEN, SECOND_INIT].contains(code);
        is_told.then(|| json!({ "type": "connection_error", "payload": { "message": reason } }).to_string())
    }

    pub fn keep_alive(self) -> String {
        json!({ "type": self.choose("ping", "ka") }).to_string()
    }

    /// `body` is a whole GraphQL response.
    pub fn next(self, id: &str, body: &[u8]) -> String {
        format!(
            r#"{{"type":"{}","id":{},"payload":{}}}"#,
            self.choose("next", "data"),
            json!(id),
            String::from_utf8_lossy(body)
        )
    }

    pub fn complete(id: &str) -> String {
        json!({ "type": "complete", "id": id }).to_string()
    }

    /// All that is said of an operation that is refused before it runs.
    pub fn refusal(self, id: &str, body: &[u8]) -> Vec<String> {
        match (self, serde_json::from_slice::<Value>(body)) {
            (Self::TransportWs, Ok(body)) => {
                vec![json!({ "type": "error", "id": id, "payload": body["errors"] }).to_string()]
            }
            _ => vec![self.next(id, body), Self::complete(id)],
        }
    }
}
