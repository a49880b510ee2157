//! Holds a schema to the house rules in the config.

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;

use super::sdl::{Sdl, TypeKind};
use crate::config::{LintConfig, Pattern};
use crate::diagnostic::{Diagnostic, Place, Report};

pub(super) fn check(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
    let described: &[_] =
        if rules.requires_descriptions { &[OperationType::Query, OperationType::Mutation] } else { &[] };
    for root in described.iter().filter_map(|&operation| sdl.root(operation)) {
        for field in
            root.fields.iter().filter(|field| field.description.as_ref().is_none_or(|text| text.trim().is_empty()))
        {
            let message = format!("`{}.{}` has no description (lint.require_descriptions)", root.name, field.name);
            report.push(Diagnostic::error(message).at(sdl.place(field.name.location())));
        }
    }
    let mut check_name = |name: &Name, pattern: &Option<Pattern>, rule: &str| {
        if let Some(pattern) = pattern.as_ref().filter(|pattern| !pattern.whole.is_match(name)) {
            report.push(
                Diagnostic::error(format!("`{name}` does not match `{}` (lint.{rule})", pattern.written))
                    .at(sdl.place(name.location())),
            );
        }
    };
    for ty in sdl.types.values() {
        match ty.kind {
            TypeKind::Input => check_name(&ty.name, &rules.input_names, "input_names"),
            TypeKind::Enum => check_name(&ty.name, &rules.enum_names, "enum_names"),
            _ => {}
        }
        for value in &ty.values {
            check_name(&value.value, &rules.enum_values, "enum_values");
        }
    }
    if rules.file_names.is_empty() {
        return;
    }
    for path in sdl.sources.values().map(|file| file.path()) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if !rules.file_names.iter().any(|allowed| *allowed == name) {
            let error = Diagnostic::error(format!("`{name}` is not an allowed file name (lint.file_names)"));
            report.push(error.at(Place::file(path)).suggest(&name, &rules.file_names));
        }
    }
}
