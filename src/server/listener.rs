//! Accepts connections on a TCP or Unix socket, until it is told to stop.

use std::io;
use std::net::IpAddr;
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, UnixListener};

use super::connection::{self, Role, Stream};
use super::state::Server;
use crate::config::Listen;
use crate::diagnostic::Diagnostic;

const BACKLOG: u32 = 4096;
/// After an error such as running out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

enum Socket {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

pub(super) struct Listener {
    socket: Socket,
    role: Role,
    server: Arc<Server>,
}

impl Socket {
    fn bind(listen: &Listen) -> io::Result<(Self, Listen)> {
        match listen {
            Listen::Tcp(address) => {
                let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
                socket.set_reuseaddr(true)?;
                // Connections inherit this, so that one whose peer has vanished is closed in the end.
                socket.set_keepalive(true)?;
                socket.bind(*address)?;
                let bound = Listen::Tcp(socket.local_addr()?);
                Ok((Self::Tcp(socket.listen(BACKLOG)?), bound))
            }
            Listen::Unix(path) => {
                let is_socket = path.metadata().is_ok_and(|found| found.file_type().is_socket());
                if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
                    std::fs::remove_file(path)?;
                }
                Ok((Self::Unix(UnixListener::bind(path)?, path.clone()), listen.clone()))
            }
        }
    }

    async fn accept(&self) -> io::Result<(Box<dyn Stream>, Option<IpAddr>)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, address) = listener.accept().await?;
                let _ = stream.set_nodelay(true);
                Ok((Box::new(stream), Some(address.ip())))
            }
            Self::Unix(listener, _) => Ok((Box::new(listener.accept().await?.0), None)),
        }
    }
}

impl Listener {
    pub fn bind(listen: &Listen, role: Role, server: &Arc<Server>) -> Result<Self, Diagnostic> {
        let (socket, bound) =
            Socket::bind(listen).map_err(|error| Diagnostic::error(format!("cannot listen on {listen}: {error}")))?;
        tracing::info!(address = %bound, "listening for {}", if role == Role::Admin { "admin requests" } else { "GraphQL" });
        Ok(Self { socket, role, server: server.clone() })
    }

    /// The admin listener goes on through a stop, and holds none up.
    pub async fn run(self) {
        loop {
            let accepted = tokio::select! {
                biased;
                accepted = self.socket.accept() => accepted,
                () = self.server.stop.cancelled(), if self.role == Role::Graphql => return,
            };
            match accepted {
                Ok((stream, address)) => {
                    let serving = connection::serve(stream, address, self.role, self.server.clone());
                    match self.role {
                        Role::Graphql => self.server.work.spawn(serving),
                        Role::Admin => tokio::spawn(serving),
                    };
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }
}
