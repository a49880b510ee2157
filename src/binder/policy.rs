//! Compiles `@cache`, apart from its tags.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};

use apollo_compiler::Name;

use sha2::{Digest, Sha256};

use super::declaration::{Grpc, Text};
use super::environment::Environment;
use super::method::Method;
use super::outline::{Outline, Producer};
use super::site::Basis;
use crate::blueprint::CachePolicy;

#[derive(Clone, Copy, PartialEq)]
enum Depth {
    Outermost,
    Any,
}

pub(super) struct Policies<'o, 'a> {
    env: Environment<'a>,
    outline: &'o Outline<'a>,
    /// A digest of the schema and all descriptors, made on first use.
    version: OnceCell<[u8; 32]>,
}

impl<'o, 'a> Policies<'o, 'a> {
    pub fn new(env: Environment<'a>, outline: &'o Outline<'a>) -> Self {
        Self { env, outline, version: OnceCell::new() }
    }

    pub fn of(&self, method: &Method<'_>) -> Option<CachePolicy> {
        let cache = method.grpc().cache.as_ref()?;
        let entities = self.entities(method, Depth::Any);
        Some(CachePolicy {
            watches: self.watches(method.grpc(), &entities),
            fingerprint: self.fingerprint(method.grpc()),
            entities,
            outermost: self.entities(method, Depth::Outermost),
            ttl: cache.ttl,
            stale_while_revalidate: cache.stale_while_revalidate,
            stale_if_error: cache.stale_if_error,
            missing_ttl: cache.missing_ttl,
            is_shared: cache.is_shared,
        })
    }

    /// Those that could invalidate an answer which holds `entities`: by its type, or by a tag that begins alike.
    fn watches(&self, grpc: &Grpc<'_>, entities: &[Name]) -> Vec<usize> {
        let beginning = |tag: &Text<'_>| tag.text.split('{').next().unwrap_or_default().to_owned();
        let is_alike = |own: String, other: String| own.starts_with(&other) || other.starts_with(&own);
        let concerns = |watch: &Grpc<'_>| {
            let types = self.env.sdl.possible_types(watch.owner);
            types.iter().chain([&watch.owner]).any(|ty| entities.contains(&ty.name) || ty.name == grpc.owner.name)
                || grpc.tags().any(|own| watch.tags().any(|other| is_alike(beginning(own), beginning(other))))
        };
        self.outline
            .watches
            .iter()
            .enumerate()
            .filter(|(_, watch)| concerns(watch.grpc()))
            .map(|(index, _)| index)
            .collect()
    }

    /// The entity types that an answer can hold or refer to.
    fn entities(&self, method: &Method<'_>, depth: Depth) -> Vec<Name> {
        let (mut types, mut seen, mut waiting) = (BTreeSet::new(), HashSet::new(), method.output.shapes());
        while let Some(id) = waiting.pop() {
            let shape = &self.outline.shapes[id.0];
            let is_entity = self.env.federation.is_entity(&shape.site.ty.name);
            types.extend(is_entity.then(|| shape.site.ty.name.clone()));
            // The rest of an entity that is referred to is in another entry.
            let is_held = matches!(shape.site.basis, Basis::Message { .. } | Basis::Relay(_));
            if !is_held || (is_entity && depth == Depth::Outermost) || !seen.insert(id) {
                continue;
            }
            for field in &shape.fields {
                match &field.producer {
                    Producer::Read(reading) => waiting.extend(reading.read.shapes()),
                    Producer::Reference(referring) => waiting.push(referring.reference.shape),
                    _ => {}
                }
            }
        }
        types.into_iter().collect()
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
                let mut files: Vec<_> =
                    pool.files().filter(|file| file.name() != crate::descriptors::ADDED_FILE).collect();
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
