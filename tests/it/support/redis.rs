use std::process::Stdio;

use tokio::process::{Child, Command};

use super::{Project, eventually};

/// A real `redis-server`, whose files are in `folder`.
pub struct Redis {
    pub port: u16,
    pub folder: Project,
    arguments: Vec<String>,
    process: Option<Child>,
}

/// Redis cannot be told to choose its own port.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Redis {
    pub async fn start(folder: Project, arguments: &str) -> Self {
        let mut redis = Self {
            port: free_port(),
            folder,
            arguments: arguments.split_whitespace().map(str::to_owned).collect(),
            process: None,
        };
        redis.restart().await;
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub async fn restart(&mut self) {
        let mut command = Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &self.port.to_string()]).args(&self.arguments);
        let process = command.current_dir(self.folder.path("")).stdout(Stdio::null()).kill_on_drop(true).spawn();
        self.process = Some(process.expect("redis-server is installed; scripts/test installs it"));
        eventually("Redis listens", async || tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await.is_ok())
            .await;
    }

    pub async fn kill(&mut self) {
        self.process.take().unwrap().kill().await.unwrap();
    }

    pub fn signal(&self, name: &str) {
        super::signal(self.process.as_ref().unwrap().id().unwrap(), name);
    }

    pub async fn run<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        self.run_bytes(&words.iter().map(|word| word.as_bytes()).collect::<Vec<_>>()).await
    }

    pub async fn run_bytes<T: redis::FromRedisValue>(&self, words: &[&[u8]]) -> T {
        let mut connection = redis::Client::open(self.url()).unwrap().get_multiplexed_async_connection().await.unwrap();
        redis::Cmd::new().arg(words).query_async(&mut connection).await.unwrap()
    }
}
