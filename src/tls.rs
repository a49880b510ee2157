//! Builds rustls settings from the certificates in the config.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

use crate::config::{ClientTls, Config, Identity, Pem};
use crate::diagnostic::Diagnostic;

pub(crate) fn client(tls: &ClientTls) -> Result<ClientConfig, Diagnostic> {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().map_err(unsupported)?;
    let builder = match &tls.ca {
        None => builder.with_root_certificates(system_roots()),
        Some(ca) => {
            let chains = WebPkiServerVerifier::builder_with_provider(Arc::new(roots(ca)?), provider()).build();
            let verifier = OwnRoots { chains: chains.map_err(|error| unusable(ca, error))?, roots: certificates(ca)? };
            builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier))
        }
    };
    match &tls.identity {
        None => Ok(builder.with_no_client_auth()),
        Some(identity) => builder
            .with_client_auth_cert(certificates(&identity.certificate)?, key(&identity.key)?)
            .map_err(|error| unusable(&identity.key, error)),
    }
}

/// The usual checks, except that a server may show one of the roots itself, as one from `openssl req -x509` does.
#[derive(Debug)]
struct OwnRoots {
    chains: Arc<WebPkiServerVerifier>,
    roots: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for OwnRoots {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.chains.verify_server_cert(own, intermediates, name, ocsp, now) {
            // webpki finds this only after it has checked the dates.
            Err(error) if self.roots.contains(own) && format!("{error:?}").contains("CaUsedAsEndEntity") => {
                verify_server_name(&ParsedCertificate::try_from(own)?, name).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls12_signature(message, own, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls13_signature(message, own, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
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
