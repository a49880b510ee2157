//! Certificates and tokens, made afresh for each test.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use serde_json::{Value, json};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::Project;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    /// A certificate for `localhost`, and its key.
    fn issue(&self) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        (
            CertificateParams::new(["localhost".to_owned()]).unwrap().signed_by(&key, &self.0).unwrap().pem(),
            key.serialize_pem(),
        )
    }

    /// Writes `ca.pem`, `certificate.pem` and `key.pem`.
    pub fn write(&self, project: &Project) {
        let (certificate, key) = self.issue();
        [("ca.pem", self.0.pem()), ("certificate.pem", certificate), ("key.pem", key)]
            .into_iter()
            .for_each(|(name, text)| project.write(name, text));
    }

    fn identity(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let (certificate, key) = self.issue();
        (
            vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()],
            PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap(),
        )
    }

    fn roots(&self) -> rustls::RootCertStore {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots
    }

    /// A server whose certificate is its own authority, as from `openssl req -x509`. Gives that certificate too.
    pub fn self_signed_server() -> (TlsAcceptor, String) {
        let (mut parameters, key) =
            (CertificateParams::new(["localhost".to_owned()]).unwrap(), KeyPair::generate().unwrap());
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let certificate = parameters.self_signed(&key).unwrap();
        let builder =
            rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let mut config = builder.with_single_cert(vec![certificate.der().clone()], key.into()).unwrap();
        config.alpn_protocols = vec![b"h2".to_vec()];
        (Arc::new(config).into(), certificate.pem())
    }

    /// A server that demands a certificate from this authority.
    pub fn acceptor(&self) -> TlsAcceptor {
        let (chain, key) = self.identity();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(self.roots().into(), provider.clone()).build().unwrap();
        let builder =
            rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
        Arc::new(builder.with_client_cert_verifier(verifier).with_single_cert(chain, key).unwrap()).into()
    }

    /// A client that trusts this authority, and may have a certificate from `issuer`.
    pub fn connector(&self, issuer: Option<&Self>) -> TlsConnector {
        let builder = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(self.roots());
        let config = match issuer.map(Self::identity) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
            None => builder.with_no_client_auth(),
        };
        Arc::new(config).into()
    }
}

/// Signs ES256 tokens.
pub struct Signer {
    id: &'static str,
    key: KeyPair,
}

impl Signer {
    pub fn new(id: &'static str) -> Self {
        Self { id, key: KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap() }
    }

    pub fn key_set(signers: &[&Self]) -> String {
        let keys = signers.iter().map(|signer| {
            let [x, y] = [1..33, 33..65].map(|half| URL_SAFE_NO_PAD.encode(&signer.key.public_key_raw()[half]));
            json!({ "kty": "EC", "crv": "P-256", "kid": signer.id, "x": x, "y": y })
        });
        json!({ "keys": keys.collect::<Value>() }).to_string()
    }

    /// The `auth` block that accepts its tokens, given `jwks.json`.
    pub fn config() -> Value {
        json!({ "jwks": "jwks.json", "issuer": "issuer", "audience": "audience" })
    }

    /// An `Authorization` value, with `claims` over those of a valid token.
    pub fn bearer(&self, claims: Value) -> String {
        let mut all = json!({ "iss": "issuer", "aud": "audience", "exp": jsonwebtoken::get_current_timestamp() + 600 });
        all.as_object_mut().unwrap().extend(claims.as_object().unwrap().clone());
        all.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        let mut header = jsonwebtoken::Header::new(jsonwebtoken::Algorithm::ES256);
        header.kid = Some(self.id.to_owned());
        let key = jsonwebtoken::EncodingKey::from_ec_der(self.key.serialized_der());
        format!("Bearer {}", jsonwebtoken::encode(&header, &all, &key).unwrap())
    }
}
