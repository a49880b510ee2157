//! `@invalidatedBy`: the service's own stream keeps the cache right.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tonic::Status;

use crate::support::{self, Answer, Backend, Options, Project, Sidecar, eventually};

#[derive(Default)]
struct Service {
    values: Mutex<BTreeMap<String, String>>,
    watchers: Mutex<Vec<UnboundedSender<Answer>>>,
    manner: Mutex<Manner>,
}

/// How a new watch is met.
#[derive(Clone, Copy, Default, PartialEq)]
enum Manner {
    #[default]
    Accepting,
    Refusing,
    /// Not even headers come.
    Silent,
}

impl Service {
    async fn answer(self: Arc<Self>, method: String, request: Value) -> Answer {
        if method == "Get" {
            let is_asked = |key: &str| request["keys"].as_array().is_none_or(|keys| keys.contains(&key.into()));
            let values = self.values.lock().unwrap();
            let found = values.iter().filter(|(key, _)| is_asked(key));
            let found: Value = found.map(|(key, value)| json!({ "key": key, "value": value })).collect();
            return Answer::Json(json!({ "settings": found }));
        }
        let manner = *self.manner.lock().unwrap();
        if manner == Manner::Refusing {
            return Answer::Status(Status::permission_denied("no watching"));
        }
        let (sender, mut receiver) = unbounded_channel();
        self.watchers.lock().unwrap().push(sender);
        let first = if manner == Manner::Silent { receiver.recv().await } else { None };
        Answer::Stream(stream::iter(first).chain(stream::poll_fn(move |context| receiver.poll_recv(context))).boxed())
    }

    fn write(&self, key: &str, value: &str) {
        self.values.lock().unwrap().insert(key.into(), value.into());
    }

    fn announce(&self, message: &Value) {
        self.watchers.lock().unwrap().retain(|watcher| watcher.send(Answer::Json(message.clone())).is_ok());
    }

    fn open_streams(&self) -> usize {
        self.watchers.lock().unwrap().iter().filter(|watcher| !watcher.is_closed()).count()
    }
}

struct Setup {
    project: Project,
    service: Arc<Service>,
    backend: Backend,
    sidecar: Sidecar,
}

impl Setup {
    async fn new(manner: Manner, arguments: &str) -> Self {
        let project = Project::copy_of(&support::path("tests/fixtures/settings"));
        project.edit("schema.graphql", "error: \"error\"", &format!("error: \"error\" {arguments}"));
        let service = Arc::new(Service { manner: manner.into(), ..Service::default() });
        service.write("a", "1");
        service.write("b", "1");
        let own = service.clone();
        let backend =
            Backend::with(&project, Options::default(), move |call| own.clone().answer(call.method, call.request))
                .await;
        let sidecar = project.serve(&backend.address, Value::Null).await;
        Self { project, service, backend, sidecar }
    }

    async fn is_up(&self, state: bool) {
        let gauge = async || self.sidecar.metric("outrigger_watch_up").await == f64::from(state);
        eventually(&format!("the watch is up: {state}"), gauge).await;
    }

    /// The value, and whether it took a call.
    async fn read(&self, key: &str) -> (Value, bool) {
        self.backend.take_calls();
        let reply = self.sidecar.query(&format!("{{ setting(key: \"{key}\") {{ value }} }}")).await;
        (reply.data()["setting"]["value"].clone(), self.backend.take_calls().iter().any(|call| call.method == "Get"))
    }

    async fn announce(&self, message: Value) {
        let count = async || self.sidecar.metric("outrigger_watch_messages_total").await;
        let before = count().await;
        self.service.announce(&message);
        eventually("the message has come", async || count().await > before).await;
    }
}

#[tokio::test]
async fn an_event_drops_what_it_names_and_nothing_else() {
    let setup = Setup::new(Manner::Accepting, "").await;
    setup.is_up(true).await;
    setup.sidecar.logged("a watch is open").await;
    for is_called in [true, false] {
        for (key, value) in [("a", json!("1")), ("b", json!("1")), ("new", Value::Null)] {
            assert_eq!(setup.read(key).await, (value, is_called));
        }
    }
    setup.service.write("a", "2");
    setup.service.write("new", "2");
    setup.announce(json!({})).await;
    assert_eq!(setup.read("a").await, (json!("1"), false));
    setup.announce(json!({ "events": [{ "key": "a" }, { "key": "new" }] })).await;
    assert_eq!(setup.read("a").await, (json!("2"), true));
    assert_eq!(setup.read("new").await, (json!("2"), true));
    assert_eq!(setup.read("b").await, (json!("1"), false));

    let length = async || setup.sidecar.query("{ all { key } }").await.data()["all"].as_array().unwrap().len();
    assert_eq!(length().await, 3);
    setup.service.write("c", "1");
    assert_eq!(length().await, 3);
    setup.announce(json!({ "events": [{ "key": "c", "group": "main" }] })).await;
    assert_eq!(length().await, 4);
}

#[tokio::test]
async fn nothing_is_cached_or_kept_while_the_stream_is_not_open() {
    let setup = Setup::new(Manner::Accepting, "").await;
    let endings: [fn(&Service); 2] = [
        |service| service.watchers.lock().unwrap().clear(),
        |service| service.announce(&json!({ "error": "compacted" })),
    ];
    for (round, end) in endings.into_iter().enumerate() {
        setup.is_up(true).await;
        setup.read("a").await;
        setup.read("b").await;
        assert!(!setup.read("a").await.1);

        *setup.service.manner.lock().unwrap() = Manner::Refusing;
        end(&setup.service);
        setup.is_up(false).await;
        let value = format!("unseen {round}");
        setup.service.write("a", &value);
        setup.service.write("b", &value);
        for _ in 0..2 {
            assert_eq!(setup.read("a").await, (json!(value), true));
        }
        *setup.service.manner.lock().unwrap() = Manner::Accepting;
        setup.is_up(true).await;
        assert_eq!(setup.read("b").await, (json!(value), true));
    }
    setup.sidecar.logged("a watch is not open").await;
    assert!(setup.sidecar.metric("outrigger_watch_failures_total").await >= 2.0);
}

#[tokio::test]
async fn a_server_that_says_nothing_at_first_counts_as_open() {
    let setup = Setup::new(Manner::Silent, "").await;
    setup.is_up(true).await;
    assert_eq!([setup.read("a").await.1, setup.read("a").await.1], [true, false]);
    setup.announce(json!({ "events": [{ "key": "a" }] })).await;
    assert!(setup.read("a").await.1);
}

#[tokio::test]
async fn ready_can_wait_for_the_first_message() {
    let setup = Setup::new(Manner::Accepting, "ready: FIRST_MESSAGE").await;
    eventually("the stream is open", async || setup.service.open_streams() == 1).await;
    assert_eq!([setup.read("a").await.1, setup.read("a").await.1], [true, true]);
    setup.announce(json!({})).await;
    setup.is_up(true).await;
    assert_eq!([setup.read("a").await.1, setup.read("a").await.1], [true, false]);
}

#[tokio::test]
async fn a_reload_leaves_one_stream_and_nothing_stale() {
    let setup = Setup::new(Manner::Accepting, "").await;
    setup.is_up(true).await;
    setup.read("a").await;
    setup.project.edit("schema.graphql", "prefix: \"/\"", "prefix: \"/other\"");
    setup.service.write("a", "2");
    setup.sidecar.reload().await;
    let is_replaced = async || setup.service.watchers.lock().unwrap().len() == 2 && setup.service.open_streams() == 1;
    eventually("the old stream has ended", is_replaced).await;
    setup.is_up(true).await;
    assert_eq!([setup.read("a").await, setup.read("a").await], [(json!("2"), true), (json!("2"), false)]);
}
