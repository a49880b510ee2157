//! Encrypts the values of sealed fields, with XChaCha20-Poly1305.
//!
//! Format 1 is `v1.` and then, in unpadded URL-safe base64, a random 24-byte nonce, the ciphertext and
//! its tag. The plaintext is the value's JSON, padded with spaces to a multiple of 32 bytes. The
//! associated data is `v1.` and the field's coordinate.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chacha20poly1305::aead::{Aead, Generate, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, XNonce};

use crate::config::Hidden;

const PREFIX: &str = "v1.";
/// So that the length of a sealed number does not give away its size.
const PADDING: usize = 32;

#[derive(Default)]
pub(crate) struct Sealer(Vec<XChaCha20Poly1305>);

impl Sealer {
    pub fn new(keys: &[Hidden<[u8; 32]>]) -> Self {
        Self(keys.iter().map(|key| XChaCha20Poly1305::new(&key.0.into())).collect())
    }

    /// Seals with the first key.
    pub fn seal(&self, mut json: Vec<u8>, coordinate: &str) -> Option<String> {
        json.resize(json.len().next_multiple_of(PADDING), b' ');
        let nonce = XNonce::try_generate().ok()?;
        let sealed = self
            .0
            .first()?
            .encrypt(&nonce, Payload { msg: &json, aad: format!("{PREFIX}{coordinate}").as_bytes() })
            .ok()?;
        Some(format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat())))
    }

    /// The JSON text in `sealed`, if one of the keys sealed it for `coordinate`.
    pub fn open(&self, sealed: &str, coordinate: &str) -> Option<String> {
        let bytes = URL_SAFE_NO_PAD.decode(sealed.strip_prefix(PREFIX)?).ok()?;
        let (&nonce, msg) = bytes.split_first_chunk::<24>()?;
        let aad = format!("{PREFIX}{coordinate}");
        String::from_utf8(
            self.0.iter().find_map(|key| key.decrypt(&nonce.into(), Payload { msg, aad: aad.as_bytes() }).ok())?,
        )
        .ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_opens_with_any_listed_key_for_its_own_field() {
        // Made with libsodium, from the description above.
        let sealed =
            "v1.AAECAwQFBgcICQoLDA0ODxAREhMUFRYXSeLrtb2x96jDZkpoNBJWkNWWvO7Ya6DyACzbkc9cM0NI6jJiYV30eprU16cYaTkb";
        let sealer = Sealer::new(&[Hidden([2; 32]), Hidden([1; 32])]);
        assert_eq!(sealer.open(sealed, "Product.weight").unwrap().trim(), "1200");
        assert_eq!(sealer.open(sealed, "Product.height"), None);
        assert_eq!(Sealer::new(&[Hidden([2; 32])]).open(sealed, "Product.weight"), None);
    }

    #[test]
    fn equal_values_look_different_and_small_ones_equally_long() {
        let seal = |json: &str| Sealer::new(&[Hidden([1; 32])]).seal(json.into(), "A.b").unwrap();
        assert_ne!(seal("1"), seal("1"));
        assert_eq!(seal("1").len(), seal("1000000000").len());
    }
}
