//! Builds rustls settings from the certificates in the config.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::config::{ClientTls, Config, Identity, Pem};
use crate::diagnostic::Diagnostic;

pub(crate) fn client(tls: &ClientTls) -> Result<ClientConfig, Diagnostic> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(unsupported)?
        .with_root_certificates(tls.ca.as_ref().map_or_else(|| Ok(system_roots()), roots)?);
    match &tls.identity {
        None => Ok(builder.with_no_client_auth()),
        Some(identity) => builder
            .with_client_auth_cert(certificates(&identity.certificate)?, key(&identity.key)?)
            .map_err(|error| unusable(&identity.key, error)),
    }
}

/// The server's side of TLS. A client's certificate is optional, since callers without one may have a secret or
/// direct access.
#[derive(Clone)]
pub(crate) struct Acceptor {
    pub handshakes: TlsAcceptor,
    client_ca: Option<Arc<dyn ClientCertVerifier>>,
}

impl Acceptor {
    pub fn of(config: &Config) -> Result<Option<Self>, Diagnostic> {
        config.tls.as_ref().map(|identity| Self::new(identity, config.router.client_ca.as_ref())).transpose()
    }

    fn new(identity: &Identity, client_ca: Option<&Pem>) -> Result<Self, Diagnostic> {
        let client_ca = client_ca.map(verifier).transpose()?;
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(unsupported)?
            .with_client_cert_verifier(client_ca.clone().unwrap_or_else(WebPkiClientVerifier::no_client_auth))
            .with_single_cert(certificates(&identity.certificate)?, key(&identity.key)?)
            .map_err(|error| unusable(&identity.key, error))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self { handshakes: Arc::new(config).into(), client_ca })
    }

    /// Whether a handshake would accept this chain of a client now.
    pub fn trusts(&self, chain: &[CertificateDer<'_>]) -> bool {
        let Some((client_ca, (own, intermediates))) = self.client_ca.as_ref().zip(chain.split_first()) else {
            return false;
        };
        client_ca.verify_client_cert(own, intermediates, UnixTime::now()).is_ok()
    }
}

fn verifier(ca: &Pem) -> Result<Arc<dyn ClientCertVerifier>, Diagnostic> {
    WebPkiClientVerifier::builder_with_provider(Arc::new(roots(ca)?), provider())
        .allow_unauthenticated()
        .build()
        .map_err(|error| unusable(ca, error))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

fn unsupported(error: rustls::Error) -> Diagnostic {
    Diagnostic::error(format!("TLS cannot be set up: {error}"))
}

fn system_roots() -> RootCertStore {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    store
}

fn roots(pem: &Pem) -> Result<RootCertStore, Diagnostic> {
    let mut store = RootCertStore::empty();
    certificates(pem)?
        .into_iter()
        .try_for_each(|certificate| store.add(certificate))
        .map_err(|error| unusable(pem, error))?;
    Ok(store)
}

fn certificates(pem: &Pem) -> Result<Vec<CertificateDer<'static>>, Diagnostic> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.text.0.as_bytes()).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| unusable(pem, "it holds no certificate in PEM form"))
}

fn key(pem: &Pem) -> Result<PrivateKeyDer<'static>, Diagnostic> {
    PrivateKeyDer::from_pem_slice(pem.text.0.as_bytes())
        .map_err(|_| unusable(pem, "it holds no unencrypted private key in PEM form"))
}

fn unusable(pem: &Pem, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(format!("this file cannot be used: {cause}")).at(pem.place.clone())
}
