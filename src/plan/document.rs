//! Parses and validates a request's document against the caller's view of the schema.

use std::sync::Arc;

use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::executable::{self, Selection, SelectionSet};
use apollo_compiler::parser::Parser;
use apollo_compiler::validation::{DiagnosticList, Valid};
use apollo_compiler::{ExecutableDocument, Name, Node, introspection};

use super::measure::{self, MAX_NESTING, TOO_DEEP};
use crate::config::Limits;
use crate::rejection::{Reason, Rejection};
use crate::schema::View;

/// More would not help the author, and finding each one's line takes time.
const MAX_ERRORS: usize = 20;

/// An operation that is valid for one view.
pub(crate) struct Operation {
    pub view: Arc<View>,
    /// The router's view, which has the defaults of inputs that `view` hides.
    pub whole: Arc<View>,
    pub document: Valid<ExecutableDocument>,
    pub definition: Node<executable::Operation>,
    /// The variables that `@skip` and `@include` read.
    pub(super) conditions: Vec<Name>,
    pub(super) tokens: usize,
}

impl Operation {
    /// The document as it was sent.
    pub fn text(&self) -> &str {
        let source = self.definition.location().and_then(|span| self.document.sources.get(&span.file_id()));
        source.map_or("", |source| source.source_text())
    }

    pub(super) fn parse(
        text: &str,
        name: Option<&str>,
        view: &Arc<View>,
        whole: &Arc<View>,
        limits: &Limits,
    ) -> Result<Self, Rejection> {
        let mut parser = Parser::new().token_limit(limits.tokens).recursion_limit(MAX_NESTING);
        let ast = match parser.parse_ast(text, "request") {
            Ok(ast) => ast,
            Err(_) if parser.recursion_reached() > MAX_NESTING => {
                return Err(Reason::OverLimit.limit(TOO_DEEP, "depth", limits.depth));
            }
            Err(_) if parser.tokens_reached() > limits.tokens => {
                return Err(Reason::OverLimit.limit("the document has too many tokens", "tokens", limits.tokens));
            }
            Err(failed) => return Err(rejection(Reason::Syntax, &failed.errors)),
        };
        measure::check(&ast, limits)?;
        let document =
            ast.to_executable_validate(&view.schema).map_err(|failed| rejection(Reason::Invalid, &failed.errors))?;
        let invalid =
            |error: apollo_compiler::request::RequestError| Reason::Invalid.because(error.message().to_string());
        let definition = document.operations.get(name).map_err(invalid)?.clone();
        introspection::check_max_depth(&document, &definition).map_err(invalid)?;
        let mut conditions = Vec::new();
        add_conditions(&definition.selection_set, &mut conditions);
        for fragment in document.fragments.values() {
            add_conditions(&fragment.selection_set, &mut conditions);
        }
        Ok(Self {
            view: view.clone(),
            whole: whole.clone(),
            document,
            definition,
            conditions,
            tokens: parser.tokens_reached(),
        })
    }
}

fn rejection(reason: Reason, errors: &DiagnosticList) -> Rejection {
    let errors = errors.iter().take(MAX_ERRORS).map(|found| {
        let location = found.error.location().and_then(|span| span.line_column(found.sources));
        (found.error.to_string(), location.map(|at| (at.line, at.column)))
    });
    Rejection { reason, errors: errors.collect() }
}

fn add_conditions(set: &SelectionSet, conditions: &mut Vec<Name>) {
    for selection in &set.selections {
        for directive in
            selection.directives().iter().filter(|directive| directive.name == "skip" || directive.name == "include")
        {
            let variable = directive.specified_argument_by_name("if").and_then(|value| value.as_variable());
            conditions.extend(variable.filter(|variable| !conditions.contains(variable)).cloned());
        }
        match selection {
            Selection::Field(field) => {
                if let Some(set) = &field.selection_set {
                    add_conditions(set, conditions);
                }
            }
            Selection::InlineFragment(fragment) => add_conditions(&fragment.selection_set, conditions),
            Selection::FragmentSpread(_) => {}
        }
    }
}
