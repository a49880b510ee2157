//! Checks the merged schema against the GraphQL spec, and adds a suggestion to each misspelling.

use apollo_compiler::Schema;
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::validation::{DiagnosticData, DiagnosticList};

use super::directives;
use super::federation::Federation;
use super::link::DIRECTIVES;
use super::sdl::Sdl;
use crate::diagnostic::{Diagnostic, Report};

pub(super) fn validate(sdl: &Sdl, federation: &Federation, report: &mut Report) {
    if sdl.types.is_empty() {
        let place = sdl.sources.values().next().map(|file| crate::diagnostic::Place::file(file.path()));
        return report.push(Diagnostic::error("the schema defines no type").at(place));
    }
    let mut whole = sdl.clone();
    federation.add_subgraph_fields(&mut whole);
    let mut explain_all = |errors: &DiagnosticList, schema: &Schema| {
        report.extend(errors.iter().map(|found| explain(found.error, schema).at(sdl.place(found.error.location()))));
    };
    let mut ours = directives::DEFINITIONS.clone();
    ours.definitions.retain(|definition| {
        definition.as_directive_definition().is_none_or(|ours| !sdl.directive_definitions.contains_key(&ours.name))
    });
    let built = Schema::builder().add_ast(&ours).add_ast(&whole.to_document()).build();
    let schema = built.unwrap_or_else(|failed| {
        explain_all(&failed.errors, &failed.partial);
        failed.partial
    });
    if let Err(failed) = schema.validate() {
        explain_all(&failed.errors, &failed.partial);
    }
}

fn explain(error: &DiagnosticData, schema: &Schema) -> Diagnostic {
    let message = error.to_string();
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (wrong, owner) = (quoted.next().unwrap_or_default(), quoted.next().unwrap_or_default());
    let diagnostic = Diagnostic::error(message.replace("outrigger__", ""));
    match error.unstable_error_name() {
        Some("UndefinedDirective") if DIRECTIVES.iter().any(|known| Some(known.0) == wrong.strip_prefix('@')) => {
            diagnostic.help(format!("add \"{wrong}\" to the `import` of the federation @link"))
        }
        Some("UndefinedDirective") => {
            diagnostic.suggest(wrong, schema.directive_definitions.keys().map(|name| format!("@{name}")))
        }
        Some("UndefinedDefinition") => {
            let ours = directives::SCALARS.iter().map(|scalar| scalar.0);
            diagnostic.suggest(wrong, schema.types.keys().map(|name| name.as_str()).chain(ours))
        }
        Some("UndefinedArgument") => {
            let definition = schema.directive_definitions.get(owner.trim_start_matches('@'));
            diagnostic.suggest(
                wrong,
                definition.iter().flat_map(|definition| &definition.arguments).map(|argument| &argument.name),
            )
        }
        Some("UndefinedEnumValue") => {
            diagnostic.suggest(wrong, schema.get_enum(owner).iter().flat_map(|ty| ty.values.keys()))
        }
        _ => diagnostic,
    }
}
