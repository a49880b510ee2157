//! Subscriptions by Apollo's HTTP callback protocol: each event is posted to the router.
//!
//! The caller chooses the URL. So only the router may ask, the URL must be under a configured prefix, and no redirect is
//! followed.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::{FutureExt, StreamExt};
use http::header::CONTENT_TYPE;
use http::{Request, StatusCode, Uri};
use serde_json::json;

use super::operation::{Asking, Prepared};
use super::state::Server;
use super::subscription::Subscription;
use crate::http_client::HttpClient;
use crate::json::Json;
use crate::rejection::{Reason, Rejection};

const TIMEOUT: Duration = Duration::from_secs(5);
/// The pauses before a post is tried again after trouble.
const RETRY_MILLIS: [u64; 5] = [100, 200, 400, 800, 1000];
/// At a stop, how long the router has to take the news.
const LAST_WORDS: Duration = Duration::from_secs(1);
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(10);

static CLIENT: LazyLock<HttpClient> = LazyLock::new(HttpClient::new);

struct Callback {
    url: Uri,
    /// The start of each message, up to where its own members follow.
    opening: String,
    heartbeat: Option<Duration>,
}

/// A path that a server would resolve to another, such as one with `..`, is under nothing.
fn is_under(url: &Uri, prefix: &Uri) -> bool {
    let path = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy();
    let is_plain = path.split(['/', '\\', ';']).all(|segment| segment != "..");
    let rest = url.path().strip_prefix(prefix.path().trim_end_matches('/'));
    is_plain
        && (url.scheme(), url.authority()) == (prefix.scheme(), prefix.authority())
        && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The part of a request that asks for callbacks.
pub(super) fn wish(parameters: Json<'_>) -> Option<Json<'_>> {
    parameters.get("extensions")?.get("subscription").filter(|wish| wish.get("callbackUrl").is_some())
}

/// Ends when the router has confirmed the subscription, which then goes on by itself.
pub(super) async fn start(
    server: &Arc<Server>,
    asking: &Asking<'_>,
    prepared: &Prepared<'_>,
    wish: Json<'_>,
) -> Result<(), Rejection> {
    if !asking.caller.is_router {
        return Err(Reason::CrossSite.because("only the router may ask for callbacks"));
    }
    let callback = Callback::read(wish).ok_or_else(|| {
        Reason::BadRequest
            .because("`extensions.subscription` needs a `callbackUrl`, a `subscriptionId` and a `verifier`")
    })?;
    if !asking.state.config.callbacks.iter().any(|prefix| is_under(&callback.url, prefix)) {
        return Err(Reason::CrossSite.because("the callback's URL is not under any of `subscriptions.callbacks`"));
    }
    let subscription = Subscription::new(server, asking, prepared)?;
    if callback.post("check", "").await != Some(StatusCode::NO_CONTENT) {
        return Err(Reason::BadRequest.because("the callback's URL did not confirm the subscription"));
    }
    let stop = server.stop.clone();
    server.work.spawn(async move {
        tokio::select! {
            () = callback.deliver(subscription) => {}
            () = stop.cancelled().then(|()| tokio::time::sleep(LAST_WORDS)) => {}
        }
    });
    Ok(())
}

impl Callback {
    fn read(wish: Json<'_>) -> Option<Self> {
        let [url, id, verifier] = ["callbackUrl", "subscriptionId", "verifier"].map(|name| wish.get(name)?.as_str());
        let millis =
            wish.get("heartbeatIntervalMs").and_then(Json::as_integer).and_then(|millis| u32::try_from(millis).ok());
        Some(Self {
            url: url?.parse().ok()?,
            opening: format!(r#"{{"kind":"subscription","id":{},"verifier":{}"#, json!(id?), json!(verifier?)),
            heartbeat: millis
                .filter(|&millis| millis > 0)
                .map(|millis| Duration::from_millis(millis.into()).max(SHORTEST_HEARTBEAT)),
        })
    }

    /// `members` is JSON text in which each member follows a comma. Gives nothing if there is no answer.
    async fn post(&self, action: &str, members: &str) -> Option<StatusCode> {
        let request = Request::post(&self.url)
            .header(CONTENT_TYPE, "application/json")
            .header("subscription-protocol", "callback/1.0");
        let request = request.body(format!(r#"{},"action":"{action}"{members}}}"#, self.opening).into()).ok()?;
        Some(CLIENT.send(request, TIMEOUT).await.ok()?.status())
    }

    /// Gives whether the router has taken it, and so still wants the subscription.
    async fn send(&self, action: &str, members: &str) -> bool {
        let mut pauses = RETRY_MILLIS.into_iter();
        loop {
            match (self.post(action, members).await.filter(|status| !status.is_server_error()), pauses.next()) {
                (Some(status), _) => return status.is_success(),
                (None, Some(millis)) => tokio::time::sleep(Duration::from_millis(millis)).await,
                (None, None) => {
                    tracing::warn!(host = self.url.host(), "a subscription ends, since its callbacks fail");
                    return false;
                }
            }
        }
    }

    async fn deliver(self, subscription: Subscription) {
        let events = async {
            let mut bodies = std::pin::pin!(subscription.into_stream());
            while let Some(body) = bodies.next().await {
                if !self.send("next", &format!(r#","payload":{}"#, String::from_utf8_lossy(&body))).await {
                    return;
                }
            }
            self.send("complete", "").await;
        };
        let heartbeats = async {
            let Some(interval) = self.heartbeat else { return std::future::pending().await };
            let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + interval, interval);
            ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            while ticks.tick().then(|_| self.send("check", "")).await {}
        };
        tokio::select! {
            () = events => {}
            () = heartbeats => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_must_lie_under_the_prefix_however_it_is_read() {
        let is_allowed = |url: &str| is_under(&url.parse().unwrap(), &"http://router:4000/callback".parse().unwrap());
        assert!(is_allowed("http://ROUTER:4000/callback/1"));
        for path in ["/callbacks", "/callback/../admin", "/callback/%2e%2E/admin", "/callback/..%2fadmin", "/"] {
            assert!(!is_allowed(&format!("http://router:4000{path}")), "{path}");
        }
        for start in ["https://router:4000", "http://router:40001", "http://router:4000@other", "http://router"] {
            assert!(!is_allowed(&format!("{start}/callback/1")), "{start}");
        }
    }
}
