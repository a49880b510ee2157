//! A stream that stays open: that of a subscription, or of a watch.

use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::Notify;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::{Status, Streaming};

use super::codec::Transport;
use super::connect::Connector;
use super::failure::Local;
use super::outbound::Outbound;
use super::pool::Pool;
use super::{MAX_RESENDS, reply};
use crate::blueprint::Rpc;
use crate::config::ClientConfig;
use crate::sync::lock;

/// Below the 100 streams that most servers allow on one connection.
const STREAMS_PER_CONNECTION: usize = 90;
/// What a stream that nobody reads can hold in memory.
const WINDOW: u32 = 64 << 10;

/// Dropping it cancels the call.
pub(crate) struct Replies {
    stream: Streaming<Bytes>,
    _lease: Arc<Pool>,
    /// Ends the sending side, without which the call would outlive its reader.
    _sending: DropGuard,
}

impl Replies {
    /// `rpc` says what a failure inside a message looks like.
    pub async fn next(&mut self, rpc: &Rpc) -> Option<Result<Bytes, Status>> {
        let message = self.stream.message().await.transpose()?;
        Some(message.and_then(|message| reply::judge(rpc, &message).map(|()| message)))
    }
}

/// Open streams have connections of their own, so that they never use up the streams of queries.
pub(crate) struct Streams {
    config: Arc<ClientConfig>,
    connector: Arc<Connector>,
    /// Each open stream holds one of these.
    pools: Mutex<Vec<Weak<Pool>>>,
}

impl Streams {
    pub(super) fn new(config: Arc<ClientConfig>, connector: Arc<Connector>) -> Self {
        Self { config, connector, pools: Mutex::default() }
    }

    /// Ends when the server has sent its headers, which some do only with their first message.
    /// `sent` is told earlier, when a connection takes the request.
    pub async fn open(
        &self,
        rpc: &Rpc,
        message: Bytes,
        outbound: &Outbound,
        sent: Arc<Notify>,
    ) -> Result<Replies, Status> {
        let lease = self.lease();
        let transport = Transport::new(Pool::clone(&lease), self.config.clone());
        let mut resends = 0;
        loop {
            let (done, sent) = (CancellationToken::new(), sent.clone());
            if !rpc.takes_a_stream {
                done.cancel();
            }
            let first = stream::iter([message.clone()]).inspect(move |_| sent.notify_one());
            let requests = first.chain(stream::pending().take_until(done.clone().cancelled_owned()));
            let sending = done.drop_guard();
            match transport.stream(rpc.method.clone(), requests, outbound.metadata()).await {
                Err(status) if Local::of(&status) == Some(Local::Unseen) && resends < MAX_RESENDS => resends += 1,
                result => return result.map(|stream| Replies { stream, _lease: lease, _sending: sending }),
            }
        }
    }

    fn lease(&self) -> Arc<Pool> {
        let mut pools = lock(&self.pools);
        pools.retain(|pool| pool.strong_count() > 0);
        let with_room =
            pools.iter().filter(|pool| pool.strong_count() < STREAMS_PER_CONNECTION).find_map(Weak::upgrade);
        with_room.unwrap_or_else(|| {
            let pool = Arc::new(Pool::new(self.connector.clone(), WINDOW));
            pools.push(Arc::downgrade(&pool));
            pool
        })
    }
}
