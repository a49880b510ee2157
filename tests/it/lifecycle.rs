//! Reloads and stops.

use std::os::unix::fs::symlink;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::support::{Backend, Options, Project, eventually, store};

const ITEM: &str = "{ item(id: 1) { name } }";

#[tokio::test]
async fn twenty_reloads_and_a_stop_fail_no_accepted_request() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let mut sidecar = project.serve(&backend.address, Value::Null).await;
    let is_stopping = AtomicBool::new(false);
    let load = async |http2: bool| {
        let client = Client::builder(TokioExecutor::new()).http2_only(http2).build_http();
        for answered in 0.. {
            let mut request = sidecar.request(json!({ "query": ITEM }).to_string(), &[]).map(Full::new);
            *request.uri_mut() = format!("http://{}/graphql", sidecar.address).parse().unwrap();
            match client.request(request).await {
                Ok(response) => assert_eq!(
                    response.into_body().collect().await.unwrap().to_bytes(),
                    r#"{"data":{"item":{"name":"item 1"}}}"#
                ),
                // A refused connection, or a GOAWAY from before this stream: the request was never accepted.
                Err(error)
                    if is_stopping.load(SeqCst) && (error.is_connect() || format!("{error:?}").contains("GoAway")) =>
                {
                    return answered;
                }
                Err(error) => panic!("{error:?}"),
            }
        }
        0
    };
    let operate = async {
        for round in 0..20 {
            project.configure(
                &backend.address,
                json!({ "backends": { "main": { "timeout": format!("{}s", 20 + round / 2) } } }),
            );
            sidecar.reload().await;
        }
        is_stopping.store(true, SeqCst);
        sidecar.signal("TERM");
    };
    let (answered, ()) = tokio::join!(join_all([false, false, false, true].map(load)), operate);
    assert!(answered.iter().all(|&count| count > 5) && sidecar.process.wait().await.unwrap().success());
}

#[tokio::test]
async fn a_stop_fails_readiness_and_finishes_what_is_open() {
    let (project, gate) = (Project::store(), Arc::new(Semaphore::new(0)));
    let own = gate.clone();
    let backend = Backend::with(&project, Options::default(), move |call| {
        let gate = own.clone();
        async move {
            let _ = gate.acquire().await;
            store(&call)
        }
    });
    let backend = backend.await;
    let mut sidecar = project.serve(&backend.address, json!({ "shutdown": { "timeout": "1h" } })).await;
    let (reply, ()) = tokio::join!(sidecar.query(ITEM), async {
        eventually("the call is made", async || backend.call_count() == 1).await;
        sidecar.signal("TERM");
        eventually("it drains", async || sidecar.get("/readyz").await.text() == "draining\n").await;
        // A sidecar that did not wait for the request would be gone by then.
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        gate.close();
    });
    reply.data();
    assert!(sidecar.process.wait().await.unwrap().success());
}

#[tokio::test]
async fn a_config_map_swap_reloads_and_a_bad_one_keeps_the_old_state() {
    let project = Project::store();
    let backend = Backend::start(&project, store).await;
    let swap = |version: &str, schema: String| {
        project.write(format!("mounted/..{version}/schema.graphql"), schema);
        symlink(format!("..{version}"), project.path("mounted/..new")).unwrap();
        std::fs::rename(project.path("mounted/..new"), project.path("mounted/..data")).unwrap();
    };
    let schema = project.read("schema.graphql");
    swap("1", schema.clone());
    symlink("..data/schema.graphql", project.path("mounted/schema.graphql")).unwrap();
    let sidecar = project.serve(&backend.address, json!({ "schema": "mounted", "watch": true })).await;

    swap("2", schema.replace("name: String!", "nmae: String!"));
    sidecar.logged("did you mean `name`?").await;
    sidecar.query(ITEM).await.data();
    swap("3", schema.replace("name: String!", "owner: String!"));
    eventually("the new schema is served", async || sidecar.query("{ item(id: 1) { owner } }").await.code() == "none")
        .await;
    assert_eq!(sidecar.query(ITEM).await.code(), "GRAPHQL_VALIDATION_FAILED", "the old plans are gone");

    project.configure(&backend.address, json!({ "schema": "mounted", "workers": 3 }));
    sidecar.logged("a change of `workers` needs a restart").await;
    assert_eq!(sidecar.metric("outrigger_reloads_total{result=\"failed\"}").await, 2.0);
}
