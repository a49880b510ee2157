//! Compiles `updateMask`: which input changes which path of the message that is updated.

use std::collections::HashMap;

use apollo_compiler::Name;
use apollo_compiler::ast::{InputValueDefinition, Type};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::environment::{Checked, Environment};
use super::literal::{flatten, sources};
use super::method::Method;
use super::names::{self, is_named, is_repeated, proto_name};
use super::request::SPREAD;
use crate::blueprint::{Change, UpdateMask};
use crate::diagnostic::Diagnostic;
use crate::schema::{TypeDef, TypeKind};

struct Compiler<'c, 'a> {
    env: Environment<'a>,
    ids: HashMap<(Name, String), usize>,
    inputs: Vec<Vec<Change>>,
    warnings: &'c mut Vec<Diagnostic>,
}

/// An input, and the fields of the request on the way to where it goes.
struct Use<'a> {
    input: Vec<Name>,
    definition: &'a InputValueDefinition,
    target: Vec<FieldDescriptor>,
    /// Whether a template joins it with other values.
    is_a_part: bool,
}

pub(super) fn compile<'a>(
    env: Environment<'a>,
    method: &Method<'a>,
    dotted: &str,
    warnings: &mut Vec<Diagnostic>,
) -> Checked<UpdateMask> {
    let mask = method.mask_field("updateMask", dotted)?;
    let beside = &mask[..mask.len() - 1];
    let mut uses = uses(env, method);
    uses.retain(|used| used.target.starts_with(beside));
    let (way, message) = updated_message(method, &mask, &uses)?;
    let mut compiler = Compiler { env, ids: HashMap::new(), inputs: Vec::new(), warnings };
    let mut arguments = Vec::new();
    let shares_its_field =
        |used: &&Use<'_>| used.is_a_part && !used.definition.ty.is_non_null() && used.target.starts_with(&way);
    if let Some(used) = uses.iter().find(shares_its_field) {
        let message = format!(
            "`{}` may be left out of a template, and the update would then erase its field",
            used.definition.name
        );
        return Err(Diagnostic::error(message).help("make it required"));
    }
    let required = required_paths(env, &uses, &way, &message);
    for Use { input, definition, target, .. } in uses {
        if let Some(path) = target.strip_prefix(&way[..]) {
            arguments.push(compiler.change(input, definition, &message, path));
        }
    }
    if arguments.is_empty() {
        return Err(Diagnostic::error(format!("no argument changes a `{}`", message.full_name())));
    }
    let mut keys = keys(env, method, &message, &required);
    if way == beside {
        keys.extend(request_options(method, &message));
    }
    Ok(UpdateMask {
        path: mask.iter().map(FieldDescriptor::number).collect(),
        arguments,
        inputs: compiler.inputs,
        keys,
    })
}

/// Where the request puts each argument. An input that fills the request itself counts as its fields.
fn uses<'a>(env: Environment<'a>, method: &Method<'a>) -> Vec<Use<'a>> {
    let (request, mut uses) = (method.signature.descriptor.input(), Vec::new());
    let arguments = method.grpc().field().map_or(&[][..], |field| &field.arguments);
    for (dotted, literal) in flatten(&method.request) {
        let mut target: Vec<FieldDescriptor> = Vec::new();
        for name in dotted.split('.').filter(|name| !name.is_empty() && *name != SPREAD) {
            let owner = target.last().map_or(Some(request.clone()), |last| last.kind().as_message().cloned());
            // A oneof's name is no step, and a map is one value.
            target.extend(
                owner
                    .filter(|_owner| !target.last().is_some_and(is_repeated))
                    .and_then(|owner| names::field(&owner, name).ok()),
            );
        }
        let is_a_part = literal.as_str().is_some() && sources(literal).len() > 1;
        for path in sources(literal).into_iter().filter_map(|source| source.strip_prefix("$args.")) {
            let (mut input, mut inputs, mut definition) = (Vec::new(), arguments, None);
            for name in path.split('.') {
                let Some(found) = inputs.iter().find(|input| input.name == name) else { break };
                input.push(found.name.clone());
                definition = Some(&**found);
                inputs = input_type(env, &found.ty).map_or(&[], |ty| &ty.inputs);
            }
            let Some(definition) = definition else { continue };
            if !target.is_empty() {
                uses.push(Use { input, definition, target: target.clone(), is_a_part });
                continue;
            }
            for member in inputs {
                let target = names::path(&request, proto_name(&member.name, &member.directives)).unwrap_or_default();
                uses.push(Use {
                    input: [&input[..], std::slice::from_ref(&member.name)].concat(),
                    definition: member,
                    target,
                    is_a_part,
                });
            }
        }
    }
    uses
}

fn input_type<'a>(env: Environment<'a>, ty: &Type) -> Option<&'a TypeDef> {
    env.sdl.types.get(ty.inner_named_type()).filter(|found| found.kind == TypeKind::Input && !ty.is_list())
}

fn is_plain_message(field: &FieldDescriptor) -> bool {
    !is_repeated(field)
        && field
            .kind()
            .as_message()
            .is_some_and(|message| !matches!(message.package_name(), "google.protobuf" | "google.type"))
}

/// The way to the message that the mask is about, and its type. It stands beside the mask, or holds it.
fn updated_message(
    method: &Method<'_>,
    mask: &[FieldDescriptor],
    uses: &[Use<'_>],
) -> Checked<(Vec<FieldDescriptor>, MessageDescriptor)> {
    let (beside, holder) = (&mask[..mask.len() - 1], mask[mask.len() - 1].parent_message());
    let is_filled = |field: &FieldDescriptor| uses.iter().any(|used| used.target.get(beside.len()) == Some(field));
    let candidates: Vec<_> = holder.fields().filter(|field| is_plain_message(field) && is_filled(field)).collect();
    let result = method.signature.result_message();
    let method_name = method.signature.descriptor.name().to_snake_case();
    let is_the_subject = |field: &&FieldDescriptor| {
        field.kind().as_message() == result.as_ref() || method_name.ends_with(&format!("_{}", field.name()))
    };
    // In a flat request, a message is one more field of the result.
    let is_in_result = |field: &FieldDescriptor| {
        result.as_ref().is_some_and(|result| result.get_field_by_name(field.name()).is_some())
    };
    let field = match (names::sole(candidates.iter().filter(is_the_subject)), &candidates[..]) {
        (Some(field), _) => field,
        (None, all) if all.iter().all(is_in_result) => return Ok((beside.to_vec(), holder.clone())),
        (None, [only]) => only,
        (None, several) => {
            let names: Vec<_> = several.iter().map(FieldDescriptor::name).collect();
            return Err(Diagnostic::error(format!(
                "it is not clear whether the mask is about `{}`",
                names.join("` or `")
            ))
            .help("fill the mask in `request`, from an argument of type [String!]"));
        }
    };
    Ok(([beside, std::slice::from_ref(field)].concat(), names::message_of(field)?))
}

impl Compiler<'_, '_> {
    /// `path` leads from `message` to where the input goes. If it is empty, the input fills the message itself.
    fn change(
        &mut self,
        input: Vec<Name>,
        definition: &InputValueDefinition,
        message: &MessageDescriptor,
        path: &[FieldDescriptor],
    ) -> Change {
        if definition.default_value.is_some() {
            let warning = self.env.warning(
                definition.name.location(),
                format!("`{}` has a default, so every update sets it", definition.name),
            );
            self.warnings.push(warning.help("remove the default"));
        }
        let target = match path.last() {
            None => Some(message.clone()),
            Some(last) if is_plain_message(last) => last.kind().as_message().cloned(),
            Some(_) => None,
        };
        let inner = input_type(self.env, &definition.ty).zip(target).map(|(ty, target)| self.input(ty, &target));
        Change { input, path: path.iter().map(FieldDescriptor::name).collect::<Vec<_>>().join("."), inner }
    }

    fn input(&mut self, ty: &TypeDef, message: &MessageDescriptor) -> usize {
        let (key, id) = ((ty.name.clone(), message.full_name().to_owned()), self.inputs.len());
        if let Some(&known) = self.ids.get(&key) {
            return known;
        }
        self.ids.insert(key, id);
        self.inputs.push(Vec::new());
        for member in &ty.inputs {
            // An input that is named like a oneof has no path of its own. Any other mistake has been reported.
            let path = names::path(message, proto_name(&member.name, &member.directives)).unwrap_or_default();
            let change = self.change(vec![member.name.clone()], member, message, &path);
            self.inputs[id].push(change);
        }
        id
    }
}

/// The top-level fields of the updated `message` that every caller must give.
fn required_paths(
    env: Environment<'_>,
    uses: &[Use<'_>],
    way: &[FieldDescriptor],
    message: &MessageDescriptor,
) -> Vec<String> {
    let mut paths = Vec::new();
    for Use { definition, target, .. } in uses {
        match (target.strip_prefix(way), input_type(env, &definition.ty)) {
            (Some([]), Some(ty)) => {
                let members = ty.inputs.iter().filter(|member| member.ty.is_non_null());
                let fields = members
                    .filter_map(|member| names::path(message, proto_name(&member.name, &member.directives)).ok());
                paths.extend(fields.map(|path| path[0].name().to_owned()));
            }
            (Some([first, ..]), _) if definition.ty.is_non_null() => paths.push(first.name().to_owned()),
            _ => {}
        }
    }
    paths
}

/// The paths of the key of the entity that this update is about, or else `id`. Of several keys, it is the one that
/// callers must give: another, such as an address beside an id, can be changed like any other field.
fn keys(env: Environment<'_>, method: &Method<'_>, message: &MessageDescriptor, required: &[String]) -> Vec<String> {
    let grpc = method.grpc();
    let is_required = |path: &String| required.iter().any(|first| path.split('.').next() == Some(first));
    let is_about = |ty: &&TypeDef| {
        ty.name == *grpc.ty.inner_named_type()
            || is_named(ty, message.full_name())
            || grpc.invalidates.iter().any(|invalidates| invalidates.type_name == Some(&ty.name))
    };
    for ty in env.sdl.types.values().filter(is_about) {
        let path = |leaf: &String| {
            let prefixed = names::steps(message, &format!("{}_{}", ty.name, leaf.replace('.', "_")));
            let steps = names::mixed_path(env.sdl, Some(ty), message, leaf).or(prefixed).ok()?;
            Some(steps.iter().map(|step| step.name()).collect::<Vec<_>>().join("."))
        };
        let all = env.federation.keys(&ty.name);
        let mut keys = all.iter().filter_map(|key| key.fields.leaves().iter().map(path).collect::<Option<Vec<_>>>());
        if let Some(key) = keys.find(|key| all.len() == 1 || key.iter().all(is_required)) {
            return key;
        }
    }
    let result = env.sdl.types.get(grpc.ty.inner_named_type());
    let own_id = names::mixed_path(env.sdl, result, message, "id").unwrap_or_default();
    vec![own_id.first().map_or("id", |step| step.name()).to_owned()]
}

/// The fields of a flat request that say how to update, such as `validate_only`: those that the result does not have.
fn request_options(method: &Method<'_>, request: &MessageDescriptor) -> Vec<String> {
    let Some(result) = method.signature.result_message() else { return Vec::new() };
    let (shared, own): (Vec<_>, Vec<_>) =
        request.fields().partition(|field| result.get_field_by_name(field.name()).is_some());
    // A reply that only acknowledges says nothing of the thing's fields.
    if shared.len() < 2 {
        return Vec::new();
    }
    own.iter().map(|field| field.name().to_owned()).collect()
}
