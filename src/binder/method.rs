//! What all uses of one `@grpc` share: its request as a literal, its batch, its mask, and how its reply is read.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;
use prost_reflect::{FieldDescriptor, Kind};

use super::batch::Batch;
use super::declaration::Grpc;
use super::environment::{Checked, Environment};
use super::fit;
use super::guess::Guesser;
use super::literal::{flatten, sources};
use super::names::{self, is_repeated};
use super::signature::Signature;
use super::site::Sites;
use super::step::Step;
use crate::blueprint::{MaskField, Read};
use crate::diagnostic::Diagnostic;
use crate::schema::TypeKind;

pub(super) struct Method<'a> {
    /// Differs between any two methods of a schema.
    pub id: usize,
    pub signature: Signature<'a>,
    /// The request; for a batch, without its list.
    pub request: Node<Value>,
    pub batch: Option<Batch>,
    pub mask: Option<MaskField>,
    pub output: Read,
}

impl<'a> Method<'a> {
    pub fn compile(sites: &mut Sites<'a>, id: usize, grpc: Grpc<'a>) -> Checked<Self> {
        let env = sites.env;
        let signature = Signature::find(env, grpc)?;
        let grpc = &signature.grpc;
        let mut request = match grpc.request {
            Some(request) => request.clone(),
            None => Guesser { env, signature: &signature }.request()?,
        };
        let (batch, output) = match &grpc.batch {
            Some(declared) => Batch::compile(sites, &signature, declared, &mut request)
                .map(|(batch, output)| (Some(batch), output))?,
            None => {
                let output =
                    fit::read(sites, &grpc.ty, &Kind::Message(signature.descriptor.output()), &signature.result);
                let output = output.map_err(|error| error.or_help("name the reply's field with `result`"));
                (None, env.at(grpc.result.and_then(|result| result.at), output)?)
            }
        };
        let mut method = Self { id, request, batch, mask: None, output, signature };
        if let Some(mask) = method.grpc().mask {
            method.mask = Some(env.at(mask.at, method.read_mask(env, mask.text))?);
        }
        Ok(method)
    }

    pub fn grpc(&self) -> &Grpc<'a> {
        &self.signature.grpc
    }

    fn read_mask(&self, env: Environment<'_>, dotted: &str) -> Checked<MaskField> {
        let input = self.signature.descriptor.input();
        let path = names::path(&input, dotted)?;
        if path.iter().any(is_repeated)
            || path.last().is_none_or(|last| names::field_type(last) != "google.protobuf.FieldMask")
        {
            return Err(Diagnostic::error("`mask` must name one google.protobuf.FieldMask"));
        }
        if flatten(&self.request)
            .iter()
            .any(|(set, _)| names::path(&input, set).is_ok_and(|set| set.starts_with(&path)))
        {
            return Err(Diagnostic::error("the request sets this field too"));
        }
        let object = env.sdl.types.get(self.grpc().ty.inner_named_type()).filter(|ty| ty.kind == TypeKind::Object);
        let (object, message) = object
            .zip(self.signature.result_message())
            .ok_or_else(|| Diagnostic::error("`mask` needs a result of an object type"))?;
        let mut always: Vec<Step> =
            self.batch.iter().flat_map(|batch| &batch.keys).map(|(path, _)| path[0].clone()).collect();
        // An entity without its key could not be told from a missing one, nor be found by an invalidation.
        let keys = env.federation.keys(&object.name).iter().flat_map(|key| key.fields.leaves());
        for dotted in keys.chain(self.tagged_paths()) {
            always.extend(self.signature.in_result(env, &dotted).into_iter().flatten().next());
        }
        let always = always
            .iter()
            .filter(|step| *step.field.parent_message() == message)
            .map(|step| step.name().into())
            .collect();
        Ok(MaskField { path: path.iter().map(FieldDescriptor::number).collect(), always })
    }

    /// The paths that the tags and keys beside the `@grpc` may read from its result.
    fn tagged_paths(&self) -> Vec<String> {
        let in_tags = self.grpc().tags().flat_map(|tag| tag.text.split(['{', '}']));
        let in_keys = self.grpc().invalidates.iter().filter_map(|one| one.key).flat_map(|key| sources(key));
        let paths = in_tags
            .chain(in_keys)
            .filter_map(|source| ["$result.", "$this.", "$key."].iter().find_map(|root| source.strip_prefix(root)));
        paths.map(str::to_owned).collect()
    }
}
