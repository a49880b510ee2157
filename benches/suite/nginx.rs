//! nginx with one port for each replica. Its access log shows which calls were sent where, even to a dead replica.

use std::path::PathBuf;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::Result;

pub struct Nginx {
    _child: Child,
    folder: TempDir,
}

impl Nginx {
    pub fn start(replicas: &[String]) -> Result<Self> {
        let folder = TempDir::new()?;
        let path = folder.path().display();
        let mut config = format!("daemon off; master_process off; pid {path}/pid; events {{}} http {{\n");
        config += "log_format calls '$msec $request_time $uri';\n";
        for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"] {
            config += &format!("{kind}_temp_path {path};\n");
        }
        for (index, address) in replicas.iter().enumerate() {
            config += &format!(
                "upstream r{index} {{ server {address} max_fails=0; keepalive 64; }}
                server {{
                  listen unix:{path}/{index}.sock http2;
                  access_log {path}/{index}.log calls;
                  location / {{ grpc_pass r{index}; }}
                }}\n"
            );
        }
        let file = folder.path().join("nginx.conf");
        std::fs::write(&file, config + "}")?;
        let mut nginx = Command::new("/usr/sbin/nginx");
        let child = nginx.args(["-e", "stderr", "-c"]).arg(file).stderr(Stdio::null()).kill_on_drop(true).spawn()?;
        Ok(Self { _child: child, folder })
    }

    pub fn socket(&self, replica: usize) -> PathBuf {
        self.folder.path().join(format!("{replica}.sock"))
    }

    /// When each call to a replica began, in seconds since 1970. Health checks are left out.
    pub fn calls(&self, replica: usize) -> Result<Vec<f64>> {
        let log = std::fs::read_to_string(self.socket(replica).with_extension("log"))?;
        let start = |line: &str| {
            let mut numbers = line.split(' ').map(str::parse::<f64>);
            Some(numbers.next()?.ok()? - numbers.next()?.ok()?)
        };
        Ok(log.lines().filter(|line| line.contains("bench.Shop")).filter_map(start).collect())
    }
}
