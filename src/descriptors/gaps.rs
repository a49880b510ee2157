//! Makes a parsed file compile although some of its imports are missing, and remembers what that has cost.
//!
//! An option from a missing file is dropped. A message that needs a missing type is *broken*, and only the methods that
//! reach a broken message are dropped.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use prost_reflect::DescriptorPool;
use prost_types::field_descriptor_proto::Type;
use prost_types::uninterpreted_option::NamePart;
use prost_types::{
    DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorProto, UninterpretedOption,
};

use super::{standard, validation};
use crate::diagnostic::Diagnostic;

/// Field numbers of descriptor.proto, by which comments say what they are about.
const FILE_SERVICE: i32 = 6;
const SERVICE_METHOD: i32 = 2;
const MOST_LISTED: usize = 8;

#[derive(Default)]
pub(super) struct Gaps {
    pub imports: BTreeSet<String>,
    /// For each broken message, a type that it lacks.
    broken: HashMap<String, String>,
    /// The dropped methods, by the type that they lack.
    methods: BTreeMap<String, Vec<String>>,
}

type Options = Vec<UninterpretedOption>;

fn join(scope: &str, name: &str) -> String {
    if scope.is_empty() { name.to_owned() } else { format!("{scope}.{name}") }
}

/// The full name that `name` means in `scope`, searched from the inside out.
fn resolve(name: &str, mut scope: &str, exists: impl Fn(&str) -> bool) -> Option<String> {
    if let Some(full) = name.strip_prefix('.') {
        return exists(full).then(|| full.to_owned());
    }
    while !exists(&join(scope, name)) {
        scope = Some(scope).filter(|scope| !scope.is_empty())?.rsplit_once('.').map_or("", |(outer, _)| outer);
    }
    Some(join(scope, name))
}

/// Visits each message with its full name, nested ones too.
fn each_message(messages: &mut [DescriptorProto], scope: &str, visit: &mut impl FnMut(&str, &mut DescriptorProto)) {
    for message in messages {
        let name = join(scope, message.name());
        visit(&name, message);
        each_message(&mut message.nested_type, &name, visit);
    }
}

/// Visits the options of each element, with the scope in which their names are resolved.
fn each_options(file: &mut FileDescriptorProto, visit: &mut impl FnMut(&str, &mut Options)) {
    macro_rules! of {
        ($scope:expr, $elements:expr) => {
            for options in $elements.into_iter().filter_map(|element| element.options.as_mut()) {
                visit($scope, &mut options.uninterpreted_option);
            }
        };
    }
    let package = file.package().to_owned();
    each_message(&mut file.message_type, &package, &mut |scope, message| {
        of!(scope, message.field.iter_mut().chain(&mut message.extension));
        of!(scope, &mut message.oneof_decl);
        of!(scope, message.enum_type.iter_mut().flat_map(|values| &mut values.value));
        of!(scope, &mut message.enum_type);
        of!(scope, [message]);
    });
    of!(&package, file.enum_type.iter_mut().flat_map(|values| &mut values.value));
    of!(&package, &mut file.enum_type);
    of!(&package, file.service.iter_mut().flat_map(|service| &mut service.method));
    of!(&package, &mut file.service);
    of!(&package, &mut file.extension);
    of!(&package, [file]);
}

/// The full names of the types and extensions that the file declares.
fn declared(file: &mut FileDescriptorProto) -> HashSet<String> {
    let names = |scope: &str, enums: &[EnumDescriptorProto], extensions: &[FieldDescriptorProto]| {
        let own = enums.iter().map(EnumDescriptorProto::name).chain(extensions.iter().map(FieldDescriptorProto::name));
        own.map(|name| join(scope, name)).collect::<HashSet<_>>()
    };
    let package = file.package().to_owned();
    let mut all = names(&package, &file.enum_type, &file.extension);
    each_message(&mut file.message_type, &package, &mut |name, message| {
        all.insert(name.to_owned());
        all.extend(names(name, &message.enum_type, &message.extension));
    });
    all
}

/// The name of a custom option.
fn extension_name(option: &UninterpretedOption) -> Option<&str> {
    option.name.first().filter(|part| part.is_extension).map(|part| part.name_part.as_str())
}

/// The built-in files that the file's options need, whether or not it imports them.
pub(super) fn files_of_options(file: &mut FileDescriptorProto) -> BTreeSet<&'static str> {
    let mut files = BTreeSet::new();
    each_options(file, &mut |_, options| {
        files.extend(options.iter().filter_map(extension_name).filter_map(standard::file_of_option));
    });
    files
}

fn as_text(option: &UninterpretedOption) -> String {
    let names = option.name[1..].iter().map(|part| part.name_part.clone());
    let number = option.positive_int_value.map(|number| number.to_string());
    let values = [option.identifier_value.clone(), number, option.aggregate_value.clone()];
    names.chain(values.into_iter().flatten()).collect::<Vec<_>>().join(" ")
}

fn required_option() -> UninterpretedOption {
    let part = |name: &str, is_extension| NamePart { name_part: name.to_owned(), is_extension };
    let name = vec![part(&format!(".{}", validation::OPTIONS[0]), true), part("required", false)];
    UninterpretedOption { name, identifier_value: Some("true".into()), ..Default::default() }
}

/// Drops the options that nothing declares, but never ours, since a slip in one must not pass. Validation rules
/// without their real file become `required` or nothing. Gives whether any has become `required`.
pub(super) fn mend_options(file: &mut FileDescriptorProto, pool: &DescriptorPool, stand_ins: &HashSet<String>) -> bool {
    let (own, mut has_required) = (declared(file), false);
    let exists = |name: &str| own.contains(name) || pool.get_extension_by_name(name).is_some();
    let is_real = |name: &str| {
        own.contains(name)
            || pool.get_extension_by_name(name).is_some_and(|found| !stand_ins.contains(found.parent_file().name()))
    };
    each_options(file, &mut |scope, options| {
        let is_rule = |option: &mut UninterpretedOption| {
            let name = extension_name(option).unwrap_or_default().trim_start_matches('.');
            validation::OPTIONS.contains(&name) && !is_real(name)
        };
        let rules: Vec<_> = options.extract_if(.., is_rule).map(|rule| as_text(&rule)).collect();
        options.retain(|option| {
            extension_name(option)
                .is_none_or(|name| name.contains("outrigger.") || resolve(name, scope, exists).is_some())
        });
        if !rules.is_empty() && validation::demand_a_value(&rules.join(" ")) {
            options.push(required_option());
            has_required = true;
        }
    });
    has_required
}

impl Gaps {
    /// Only a file that `lacks_imports` may name a type that nothing declares. In any other, that is a mistake.
    pub fn mend_types(&mut self, file: &mut FileDescriptorProto, pool: &DescriptorPool, lacks_imports: bool) {
        if !lacks_imports && self.broken.is_empty() {
            return;
        }
        let (own, package) = (declared(file), file.package().to_owned());
        let exists = |name: &str| {
            own.contains(name) || pool.get_message_by_name(name).is_some() || pool.get_enum_by_name(name).is_some()
        };
        let is_missing = |name: &str, scope: &str| lacks_imports && resolve(name, scope, exists).is_none();
        let is_usable = |field: &FieldDescriptorProto, scope: &str| {
            [&field.extendee, &field.type_name].into_iter().flatten().all(|name| !is_missing(name, scope))
        };
        let lack_of = |broken: &HashMap<String, String>, name: &str, scope: &str| match resolve(name, scope, exists) {
            Some(full) => broken.get(&full).cloned(),
            None => lacks_imports.then(|| name.trim_start_matches('.').to_owned()),
        };

        file.extension.retain(|field| is_usable(field, &package));
        let mut known = None;
        while known.replace(self.broken.len()) != Some(self.broken.len()) {
            each_message(&mut file.message_type, &package, &mut |name, message| {
                message.extension.retain(|field| is_usable(field, name));
                for field in &mut message.field {
                    let Some(lack) = field.type_name.as_ref().and_then(|ty| lack_of(&self.broken, ty, name)) else {
                        continue;
                    };
                    self.broken.entry(name.to_owned()).or_insert(lack);
                    if is_missing(field.type_name(), name) {
                        (field.r#type, field.type_name, field.default_value) = (Some(Type::Bytes.into()), None, None);
                        field.options = None;
                    }
                }
            });
        }

        for service in 0..file.service.len() {
            for index in (0..file.service[service].method.len()).rev() {
                let method = &file.service[service].method[index];
                let types = [method.input_type(), method.output_type()];
                let lack = types.into_iter().find_map(|name| lack_of(&self.broken, name, &package));
                if let Some(lack) = lack {
                    let path = format!("{}/{}", join(&package, file.service[service].name()), method.name());
                    self.methods.entry(lack).or_default().push(path);
                    remove_method(file, service, index);
                }
            }
        }
    }

    pub fn cost_methods(&self) -> bool {
        !self.methods.is_empty()
    }

    /// Nothing, if only options were lost.
    pub fn warning(&self) -> Option<Diagnostic> {
        let some = |items: Vec<String>| match items.len().checked_sub(MOST_LISTED) {
            None | Some(0) => items.join(", "),
            Some(more) => format!("{} and {more} more", items[..MOST_LISTED].join(", ")),
        };
        let imports = self.imports.iter().map(|import| match standard::origin(import) {
            Some(origin) => format!("{import} (usually from {origin})"),
            None => import.clone(),
        });
        self.cost_methods().then(|| {
            let [methods, types] =
                [self.methods.values().flatten().cloned().collect(), self.methods.keys().cloned().collect()].map(some);
            let warning = Diagnostic::warning(format!("these methods are left out: {methods}. They need {types}"));
            let imports: Vec<_> = imports.collect();
            let lacking =
                if imports.is_empty() { "the file that declares them".to_owned() } else { imports.join(", ") };
            warning.help(format!("add the folders with {lacking} to `import_paths` (--import-path)"))
        })
    }
}

/// Comments name a method by its position, so those of later methods move up.
fn remove_method(file: &mut FileDescriptorProto, service: usize, index: usize) {
    file.service[service].method.remove(index);
    let Some(info) = &mut file.source_code_info else { return };
    info.location.retain_mut(|location| match &mut location.path[..] {
        [FILE_SERVICE, own, SERVICE_METHOD, position, ..] if *own == service as i32 && *position >= index as i32 => {
            *position -= 1;
            *position >= index as i32
        }
        _ => true,
    });
}
