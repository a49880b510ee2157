use std::process::Stdio;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http::Request;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::{Reply, eventually, send};

pub struct Sidecar {
    pub process: Child,
    pub address: String,
    admin_address: String,
    log: Arc<Mutex<Vec<String>>>,
}

impl Sidecar {
    /// Waits until it listens, which may be before it is ready.
    pub async fn spawn(mut command: Command) -> Self {
        let mut process = command.arg("serve").stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut sidecar = Self { process, address: String::new(), admin_address: String::new(), log: Arc::default() };
        while sidecar.address.is_empty() {
            let line = lines
                .next_line()
                .await
                .unwrap()
                .unwrap_or_else(|| panic!("the sidecar did not start:\n{}", sidecar.log()));
            let event: Value = serde_json::from_str(&line).unwrap_or_default();
            let address = event["address"].as_str().unwrap_or_default().to_owned();
            match event["message"].as_str() {
                Some("listening for GraphQL") => sidecar.address = address,
                Some("listening for admin requests") => sidecar.admin_address = address.replace("0.0.0.0", "127.0.0.1"),
                _ => sidecar.log.lock().unwrap().push(line),
            }
        }
        let log = sidecar.log.clone();
        tokio::spawn(async move {
            while let Ok(Some(line)) = lines.next_line().await {
                log.lock().unwrap().push(line);
            }
        });
        sidecar
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().join("\n")
    }

    pub async fn logged(&self, text: &str) {
        eventually(&format!("the log has `{text}`"), async || self.log().contains(text)).await;
    }

    pub fn signal(&self, name: &str) {
        super::signal(self.process.id().unwrap(), name);
    }

    pub async fn reload(&self) {
        let reloads = || self.log().matches("reloaded").count();
        let before = reloads();
        self.signal("HUP");
        eventually("it has reloaded", async || reloads() > before).await;
    }

    pub fn request(&self, body: impl Into<Bytes>, headers: &[(&str, &str)]) -> Request<Bytes> {
        let mut request = Request::post("/graphql")
            .header("host", "localhost")
            .header("content-type", "application/json")
            .body(body.into())
            .unwrap();
        for (name, value) in headers {
            request.headers_mut().insert(http::HeaderName::try_from(*name).unwrap(), value.parse().unwrap());
        }
        request
    }

    pub async fn send(&self, request: Request<Bytes>) -> Reply {
        send(TcpStream::connect(&self.address).await.unwrap(), request).await.unwrap()
    }

    pub async fn post(&self, body: Value, headers: &[(&str, &str)]) -> Reply {
        self.send(self.request(body.to_string(), headers)).await
    }

    pub async fn query(&self, query: &str) -> Reply {
        self.post(json!({ "query": query }), &[]).await
    }

    pub async fn admin(&self, request: Request<Bytes>) -> Reply {
        send(TcpStream::connect(&self.admin_address).await.unwrap(), request).await.unwrap()
    }

    pub async fn get(&self, admin_path: &str) -> Reply {
        self.admin(Request::get(admin_path).body(Bytes::new()).unwrap()).await
    }

    pub async fn invalidate(&self, body: Value) -> Reply {
        self.admin(Request::post("/cache/invalidate").body(body.to_string().into()).unwrap()).await
    }

    /// The sum of the series that start with `series`.
    pub async fn metric(&self, series: &str) -> f64 {
        let text = self.get("/metrics").await.text();
        text.lines()
            .filter(|line| line.starts_with(series))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the sidecar's log:\n{}", self.log());
        }
    }
}
