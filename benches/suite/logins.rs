//! A login provider's key, and what a router sends for each of its callers.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::HeaderMap;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::Result;

pub const SECRET: &str = "the-secret-that-only-the-router-has";
pub const ISSUER: &str = "https://login.example.com/";
pub const AUDIENCE: &str = "shop";
const CALLERS: usize = 50;

pub struct Logins {
    /// As a JWK.
    pub key: Value,
    tokens: Vec<String>,
}

impl Logins {
    pub fn new() -> Result<Self> {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let secret = EncodingKey::from_ec_der(pair.serialized_der());
        let token = |caller| {
            let expiry = jsonwebtoken::get_current_timestamp() + 86_400;
            let claims = json!({ "iss": ISSUER, "aud": AUDIENCE, "sub": format!("user-{caller}"), "exp": expiry, "scope": "read" });
            Ok(jsonwebtoken::encode(&Header::new(Algorithm::ES256), &claims, &secret)?)
        };
        let tokens = (0..CALLERS).map(token).collect::<Result<_>>()?;
        let [x, y] = [1..33, 33..65].map(|half| URL_SAFE_NO_PAD.encode(&pair.public_key_raw()[half]));
        Ok(Self { key: json!({ "kty": "EC", "crv": "P-256", "x": x, "y": y }), tokens })
    }

    /// The headers of the request with this number. Its trace is not sampled.
    pub fn headers(&self, number: usize) -> Result<HeaderMap> {
        let mut headers = HeaderMap::new();
        headers.insert("outrigger-router-secret", SECRET.try_into()?);
        headers.insert("authorization", format!("Bearer {}", self.tokens[number % CALLERS]).try_into()?);
        headers.insert(
            "traceparent",
            format!("00-{:032x}-00f067aa0ba902b7-00", u128::MAX / (number as u128 + 2)).try_into()?,
        );
        Ok(headers)
    }
}
