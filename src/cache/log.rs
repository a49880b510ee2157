//! The log of invalidations that replicas share: a Redis stream with consecutive ids.
//!
//! A gap in the ids shows that records were trimmed. The log's epoch changes when Redis restarts, fails
//! over or loses the log, since each of these can take invalidations back.

use std::sync::Arc;
use std::time::Duration;

use tower::BoxError;

use super::redis::Connection;
use crate::blueprint::TagId;

/// A new replica reads this many records, and can use the entries that were written since the first.
const LENGTH: usize = 10_000;
/// A long log is read in pieces of this many records, each within the time limit.
const PIECE: usize = 100;
/// How long one read waits for news. A Redis that has gone silent is noticed after this and [`TIMEOUT`].
const WAIT: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(1);

/// Gives the epoch, starting a new one if need be. With tags, it also appends them and gives their id.
/// It runs even when Redis is full, since other replicas would otherwise go on with old values.
const SCRIPT: &str = "#!lua flags=allow-oom
local run = string.match(redis.call('INFO', 'server'), 'run_id:(%x+)') or ''
local epoch = redis.call('GET', KEYS[2])
if not epoch or string.sub(epoch, 1, #run) ~= run or redis.call('EXISTS', KEYS[1]) == 0 then
  epoch = run .. ARGV[1]
  redis.call('DEL', KEYS[1])
  redis.call('XADD', KEYS[1], '0-1', epoch, '')
  redis.call('SET', KEYS[2], epoch)
end
if ARGV[3] == '' then return {epoch, '0-0'} end
return {epoch, redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[4], '0-*', epoch .. ' ' .. ARGV[2], ARGV[3])}
";

#[derive(Clone, Debug)]
pub(super) struct Position {
    pub epoch: Arc<str>,
    pub sequence: u64,
}

pub(super) struct Record {
    pub position: Position,
    pub is_own: bool,
    pub tags: Vec<TagId>,
}

pub(super) struct Log {
    /// The braces keep both keys on one node of a cluster.
    stream_key: String,
    epoch_key: String,
    replica: String,
}

fn random_name() -> String {
    format!("{:032x}", fastrand::u128(..))
}

fn sequence(id: &str) -> Result<u64, BoxError> {
    Ok(id.strip_prefix("0-").ok_or("the invalidation log holds a foreign record")?.parse()?)
}

impl Log {
    pub fn new(prefix: &str) -> Self {
        Self {
            stream_key: format!("{{{prefix}}}:1:log"),
            epoch_key: format!("{{{prefix}}}:1:epoch"),
            replica: random_name(),
        }
    }

    /// Without tags, this only gives the epoch.
    pub async fn append(&self, connection: &Connection, tags: &[TagId]) -> Result<Position, BoxError> {
        let tags: Vec<u8> = tags.iter().flat_map(|tag| tag.0.to_le_bytes()).collect();
        let mut command = redis::cmd("EVAL");
        command
            .arg(SCRIPT)
            .arg(2)
            .arg(&self.stream_key)
            .arg(&self.epoch_key)
            .arg(random_name())
            .arg(&self.replica)
            .arg(tags)
            .arg(LENGTH);
        let (epoch, id): (String, String) = connection.one(&command, TIMEOUT).await?;
        Ok(Position { epoch: epoch.into(), sequence: sequence(&id)? })
    }

    /// All records after `after`, waiting a moment if there are none.
    pub async fn read(&self, connection: &Connection, after: u64) -> Result<Vec<Record>, BoxError> {
        let mut all = self.read_piece(connection, after, Some(WAIT)).await?;
        let mut length = all.len();
        while length == PIECE {
            let piece = self.read_piece(connection, all[all.len() - 1].position.sequence, None).await?;
            length = piece.len();
            all.extend(piece);
        }
        Ok(all)
    }

    async fn read_piece(
        &self,
        connection: &Connection,
        after: u64,
        wait: Option<Duration>,
    ) -> Result<Vec<Record>, BoxError> {
        type Streams = Option<Vec<Vec<redis::Value>>>;
        let mut command = redis::cmd("XREAD");
        if let Some(wait) = wait {
            command.arg("BLOCK").arg(wait.as_millis() as u64);
        }
        command.arg("COUNT").arg(PIECE).arg("STREAMS").arg(&self.stream_key).arg(format!("0-{after}"));
        let streams: Streams = connection.one(&command, WAIT + TIMEOUT).await?;
        let Some(records) = streams.and_then(|mut streams| streams.pop()?.pop()) else { return Ok(Vec::new()) };
        let records: Vec<redis::Value> = redis::from_redis_value(records)?;
        let decode = |record| {
            let (id, (author, tags)): (String, (String, Vec<u8>)) = redis::from_redis_value(record)?;
            let (epoch, replica) = author.split_once(' ').unwrap_or((&author, ""));
            Ok(Record {
                position: Position { epoch: epoch.into(), sequence: sequence(&id)? },
                is_own: replica == self.replica,
                tags: tags.as_chunks().0.iter().map(|&bytes| TagId(u64::from_le_bytes(bytes))).collect(),
            })
        };
        records.into_iter().map(decode).collect()
    }
}
