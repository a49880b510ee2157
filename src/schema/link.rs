//! The federation `@link`: which version is in use, and what each of its directives is called here.

use apollo_compiler::ast::{Argument, Directive, Value};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::{Name, Node, name};

use super::directives::Arguments;
use super::sdl::Sdl;
use crate::diagnostic::{Diagnostic, Report};

const URL_PREFIX: &str = "https://specs.apollo.dev/federation/v2.";
const ALL_BUT_SCHEMA: &str = "FIELD_DEFINITION | OBJECT | INTERFACE | UNION | ARGUMENT_DEFINITION | SCALAR | ENUM | ENUM_VALUE | INPUT_OBJECT | INPUT_FIELD_DEFINITION";

/// Each directive's name, the minor version that brought it, and the rest of its definition.
pub(super) const DIRECTIVES: [(&str, u32, &str); 19] = [
    ("key", 0, "(fields: String!, resolvable: Boolean = true) repeatable on OBJECT | INTERFACE"),
    ("requires", 0, "(fields: String!) on FIELD_DEFINITION"),
    ("provides", 0, "(fields: String!) on FIELD_DEFINITION"),
    ("external", 0, "(reason: String) on OBJECT | FIELD_DEFINITION"),
    ("extends", 0, "on OBJECT | INTERFACE"),
    ("tag", 0, "(name: String!) repeatable on SCHEMA | ALL_BUT_SCHEMA"),
    ("shareable", 0, "repeatable on OBJECT | FIELD_DEFINITION"),
    ("override", 0, "(from: String!, label: String) on FIELD_DEFINITION"),
    ("inaccessible", 0, "on ALL_BUT_SCHEMA"),
    ("composeDirective", 1, "(name: String!) repeatable on SCHEMA"),
    ("interfaceObject", 3, "on OBJECT"),
    ("authenticated", 5, "on FIELD_DEFINITION | OBJECT | INTERFACE | SCALAR | ENUM"),
    ("requiresScopes", 5, "(scopes: [[String!]!]!) on FIELD_DEFINITION | OBJECT | INTERFACE | SCALAR | ENUM"),
    ("policy", 6, "(policies: [[String!]!]!) on FIELD_DEFINITION | OBJECT | INTERFACE | SCALAR | ENUM"),
    ("context", 8, "(name: String!) repeatable on INTERFACE | OBJECT | UNION"),
    ("fromContext", 8, "(field: String) on ARGUMENT_DEFINITION"),
    (
        "cost",
        9,
        "(weight: Int!) on ARGUMENT_DEFINITION | ENUM | FIELD_DEFINITION | INPUT_FIELD_DEFINITION | OBJECT | SCALAR",
    ),
    (
        "listSize",
        9,
        "(assumedSize: Int, slicingArguments: [String!], sizedFields: [String!], requireOneSlicingArgument: Boolean = true) on FIELD_DEFINITION",
    ),
    ("cacheTag", 12, "(format: String!) repeatable on FIELD_DEFINITION | OBJECT"),
];
/// Federation 1 schemas declare the first six of [`DIRECTIVES`] themselves.
const FEDERATION_1_DIRECTIVES: usize = 6;
const TYPES: [&str; 4] = ["FieldSet", "Scope", "Policy", "ContextFieldValue"];

#[derive(Clone)]
pub(crate) struct Link {
    /// The author's own `@link`, with the imports of all files gathered in it.
    written: Option<Node<Directive>>,
    /// Local names, by the name in the spec.
    names: IndexMap<&'static str, Name>,
}

fn minor_version(directive: &Directive) -> Option<u32> {
    if directive.name != "link" {
        return None;
    }
    directive.text("url")?.strip_prefix(URL_PREFIX)?.trim_end_matches('/').parse().ok()
}

fn imports(directive: &Directive) -> &[Node<Value>] {
    directive.items("import")
}

/// The name in the spec and the local name, both with the `@` of a directive.
fn import_names(import: &Value) -> Option<(&str, &str)> {
    let member = |wanted: &str| import.as_object()?.iter().find(|(name, _)| name == wanted)?.1.as_str();
    let name = import.as_str().or_else(|| member("name"))?;
    Some((name, member("as").unwrap_or(name)))
}

fn set_argument(directive: &mut Directive, name: Name, value: Value) {
    match directive.specified_argument_by_name_mut(&name) {
        Some(argument) => *argument = Node::new(value),
        None => directive.arguments.push(Node::new(Argument { name, value: Node::new(value) })),
    }
}

impl Link {
    /// Takes the federation links out of the schema's directives.
    pub(super) fn take(sdl: &mut Sdl, report: &mut Report) -> Self {
        let links: Vec<_> = sdl.directives.extract_if(.., |directive| minor_version(directive).is_some()).collect();
        for link in sdl
            .directives
            .get_all("link")
            .filter(|link| link.text("url").is_some_and(|url| url.contains("apollo.dev/federation")))
        {
            report.push(
                Diagnostic::error("this is not a link to Federation 2")
                    .at(sdl.place(link.location()))
                    .help(format!("write {URL_PREFIX}N")),
            );
        }
        let mut written = links.iter().max_by_key(|link| minor_version(link)).cloned();
        if let Some(written) = &mut written
            && links.len() > 1
        {
            let all: apollo_compiler::collections::IndexSet<_> =
                links.iter().flat_map(|link| imports(link)).cloned().collect();
            set_argument(written.make_mut(), name!("import"), Value::List(all.into_iter().collect()));
        }
        let namespace = written.as_ref().map(|link| link.text("as").unwrap_or("federation"));
        let mut names = IndexMap::default();
        for (index, (name, ..)) in DIRECTIVES.into_iter().enumerate() {
            let is_the_authors = index >= FEDERATION_1_DIRECTIVES && sdl.directive_definitions.contains_key(name);
            let local = match namespace.or(is_the_authors.then_some("federation")) {
                Some(namespace) => format!("{namespace}__{name}"),
                None => name.to_owned(),
            };
            names.insert(name, Name::new(&local).unwrap_or(Name::new_static_unchecked(name)));
        }
        for import in written.iter().flat_map(|link| imports(link)) {
            let (name, local) = import_names(import).unwrap_or_default();
            let local = local.strip_prefix('@').and_then(|local| Name::new(local).ok());
            match (name.strip_prefix('@').and_then(|name| names.get_mut(name)), local) {
                (Some(slot), Some(local)) => *slot = local,
                _ if TYPES.contains(&name) => {}
                _ => report.push(
                    Diagnostic::error(format!("`{import}` is not something that federation exports"))
                        .at(sdl.place(import.location()))
                        .suggest(name, DIRECTIVES.map(|(name, ..)| format!("@{name}"))),
                ),
            }
        }
        Self { written, names }
    }

    /// The local name of the directive that the spec calls `name`.
    pub fn name(&self, name: &str) -> &Name {
        &self.names[name]
    }

    pub(super) fn spec_name(&self, local: &str) -> Option<&'static str> {
        self.names.iter().find(|(_, name)| *name == local).map(|(&name, _)| name)
    }

    pub(super) fn written_version(&self) -> Option<u32> {
        minor_version(self.written.as_ref()?)
    }

    /// The lowest minor version that has `directive` as it is used here.
    pub(super) fn version_needed(&self, directive: &Directive) -> Option<u32> {
        match self.spec_name(&directive.name)? {
            "override" if directive.argument("label").is_some() => Some(7),
            name => DIRECTIVES.iter().find(|known| known.0 == name).map(|known| known.1),
        }
    }

    /// Makes `name` usable as it stands. Composition wants one name for `@inaccessible` in all subgraphs.
    pub(super) fn import(&mut self, name: &'static str) {
        let Some(written) = &mut self.written else { return };
        let element = format!("@{name}");
        if imports(written).iter().all(|import| import_names(import).is_none_or(|names| names.0 != element)) {
            let all = imports(written).iter().cloned().chain([Node::new(element.into())]).collect();
            set_argument(written.make_mut(), name!("import"), Value::List(all));
            self.names.insert(name, Name::new_static_unchecked(name));
        }
    }

    /// The link to publish: the author's, or else one of version `minor` that imports what is `used`.
    pub(super) fn to_directive(&self, minor: u32, used: impl Fn(&Name) -> bool) -> Node<Directive> {
        self.written.clone().unwrap_or_else(|| {
            let imported = self.names.iter().filter(|(name, local)| *local == **name && used(local));
            let imports: Vec<_> = imported.map(|(name, _)| Node::new(format!("@{name}").into())).collect();
            let mut link = Directive::new(name!("link"));
            set_argument(&mut link, name!("url"), format!("{URL_PREFIX}{minor}").into());
            if !imports.is_empty() {
                set_argument(&mut link, name!("import"), Value::List(imports));
            }
            Node::new(link)
        })
    }

    /// SDL that defines `@link` and each federation directive under its local name.
    pub(super) fn definitions(&self) -> String {
        let mut sdl = String::from(
            "directive @link(url: String!, as: String, import: [link__Import], for: link__Purpose) repeatable on SCHEMA
            scalar link__Import
            enum link__Purpose { SECURITY EXECUTION }\n",
        );
        for (name, _, rest) in DIRECTIVES {
            sdl += &format!("directive @{} {}\n", self.name(name), rest.replace("ALL_BUT_SCHEMA", ALL_BUT_SCHEMA));
        }
        sdl
    }
}
