//! What is known of the other end of a connection.

use std::net::IpAddr;
use std::sync::Mutex;

use rustls::pki_types::CertificateDer;

use super::state::{Server, State};
use crate::sync::lock;

pub(super) struct Peer {
    pub address: Option<IpAddr>,
    /// What it showed in the handshake, if anything.
    certificates: Vec<CertificateDer<'static>>,
    verdict: Mutex<Verdict>,
}

/// Whether one state trusts the certificates.
#[derive(Clone, Copy, Default)]
struct Verdict {
    generation: u64,
    is_trusted: bool,
}

impl Peer {
    pub fn new(address: Option<IpAddr>, certificates: &[CertificateDer<'static>]) -> Self {
        Self { address, certificates: certificates.to_vec(), verdict: Mutex::default() }
    }

    /// Whether it showed a certificate from the `router.client_ca` of `state`, which may be newer than the handshake.
    pub fn has_certificate(&self, state: &State) -> bool {
        if self.certificates.is_empty() {
            return false;
        }
        let mut verdict = lock(&self.verdict);
        if verdict.generation != state.generation {
            let is_trusted = state.tls.as_ref().is_some_and(|tls| tls.trusts(&self.certificates));
            *verdict = Verdict { generation: state.generation, is_trusted };
        }
        verdict.is_trusted
    }

    /// Ends when a reload no longer trusts its certificate, so that it can connect again with another.
    pub async fn distrusted(&self, server: &Server) {
        if self.certificates.is_empty() {
            return std::future::pending().await;
        }
        let mut generation = 0;
        loop {
            let state = server.state_after(generation).await;
            if !self.has_certificate(&state) {
                return;
            }
            generation = state.generation;
        }
    }
}
