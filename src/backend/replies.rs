//! A stream that stays open: that of a subscription, or of a watch.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::Notify;
use tokio::time::{Interval, MissedTickBehavior};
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
use crate::mock::Mock;
use crate::sync::lock;

/// Below the 100 streams that most servers allow on one connection.
const STREAMS_PER_CONNECTION: usize = 90;
/// What a stream that nobody reads can hold in memory.
const WINDOW: u32 = 64 << 10;

const MOCK_EVENT_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Replies(Origin);

enum Origin {
    /// Dropping it cancels the call.
    Call {
        stream: Box<Streaming<Bytes>>,
        _lease: Arc<Pool>,
        /// Ends the sending side, without which the call would outlive its reader.
        _sending: DropGuard,
    },
    Mock {
        mock: Arc<Mock>,
        request: Bytes,
        ticks: Interval,
        events: u64,
    },
}

impl Replies {
    /// `rpc` says what a failure inside a message looks like.
    pub async fn next(&mut self, rpc: &Rpc) -> Option<Result<Bytes, Status>> {
        match &mut self.0 {
            Origin::Call { stream, .. } => {
                let message = stream.message().await.transpose()?;
                Some(message.and_then(|message| reply::judge(rpc, &message).map(|()| message)))
            }
            Origin::Mock { mock, request, ticks, events } => {
                ticks.tick().await;
                *events += 1;
                Some(Ok(mock.answer(rpc, request, &[], *events)))
            }
        }
    }
}

/// Open streams have connections of their own, so that they never use up the streams of queries.
pub(crate) struct Streams {
    config: Arc<ClientConfig>,
    connector: Arc<Connector>,
    /// Each open stream holds one of these.
    pools: Mutex<Vec<Weak<Pool>>>,
    pub(super) mock: Option<Arc<Mock>>,
}

impl Streams {
    pub(super) fn new(config: Arc<ClientConfig>, connector: Arc<Connector>) -> Self {
        Self { config, connector, pools: Mutex::default(), mock: None }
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
        if let Some(mock) = self.mock.clone() {
            let mut ticks = tokio::time::interval(MOCK_EVENT_INTERVAL);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            return Ok(Replies(Origin::Mock { mock, request: message, ticks, events: 0 }));
        }
        rpc.metrics.note_stream();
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
                result => {
                    return Ok(Replies(Origin::Call { stream: Box::new(result?), _lease: lease, _sending: sending }));
                }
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
