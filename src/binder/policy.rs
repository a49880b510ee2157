//! Compiles `@cache`, apart from its tags.

use std::cell::OnceCell;

use sha2::{Digest, Sha256};

use super::declaration::Grpc;
use super::environment::Environment;
use crate::blueprint::CachePolicy;

pub(super) struct Policies<'a> {
    env: Environment<'a>,
    /// A digest of the schema and all descriptors, made on first use.
    version: OnceCell<[u8; 32]>,
}

impl<'a> Policies<'a> {
    pub fn new(env: Environment<'a>) -> Self {
        Self { env, version: OnceCell::new() }
    }

    pub fn of(&self, grpc: &Grpc<'_>) -> Option<CachePolicy> {
        let (cache, sdl) = (grpc.cache.as_ref()?, self.env.sdl);
        let returned = sdl.types.get(grpc.ty.inner_named_type());
        let types =
            returned.iter().flat_map(|ty| sdl.possible_types(ty)).filter(|ty| self.env.federation.is_entity(&ty.name));
        Some(CachePolicy {
            fingerprint: self.fingerprint(grpc),
            types: types.map(|ty| ty.name.clone()).collect(),
            ttl: cache.ttl,
            stale_while_revalidate: cache.stale_while_revalidate,
            stale_if_error: cache.stale_if_error,
            missing_ttl: cache.missing_ttl,
            is_shared: cache.is_shared,
        })
    }

    /// It is part of the keys in Redis, so what goes into it is a stored format.
    fn fingerprint(&self, grpc: &Grpc<'_>) -> [u8; 16] {
        let coordinate = format!("{} {:?} {}", grpc.owner.name, grpc.field().map(|field| &field.name), grpc.directive);
        let digest = Sha256::new().chain_update(self.version()).chain_update(coordinate).finalize();
        std::array::from_fn(|index| digest[index])
    }

    fn version(&self) -> &[u8; 32] {
        self.version.get_or_init(|| {
            let mut digest = Sha256::new().chain_update(self.env.sdl.to_document().to_string());
            for (name, pool) in self.env.backends {
                let mut files: Vec<_> = pool.files().collect();
                files.sort_by(|a, b| a.name().cmp(b.name()));
                digest.update(name);
                for file in files {
                    digest.update(file.encode_to_vec());
                }
            }
            digest.finalize().into()
        })
    }
}
