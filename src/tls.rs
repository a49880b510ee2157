//! Builds rustls settings from the certificates in the config.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::config::{ClientTls, Identity, Pem};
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

/// A client's certificate is optional, since callers without one may have a secret or direct access.
pub(crate) fn server(identity: &Identity, client_ca: Option<&Pem>) -> Result<ServerConfig, Diagnostic> {
    let verifier = match client_ca {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(ca) => WebPkiClientVerifier::builder_with_provider(Arc::new(roots(ca)?), provider())
            .allow_unauthenticated()
            .build()
            .map_err(|error| unusable(ca, error))?,
    };
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(unsupported)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(&identity.certificate)?, key(&identity.key)?)
        .map_err(|error| unusable(&identity.key, error))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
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
