//! Holds a schema to the house rules in the config.

use std::collections::HashSet;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;

use super::sdl::{OPERATION_TYPES, Sdl, TypeDef, TypeKind};
use crate::config::{LintConfig, Pattern};
use crate::diagnostic::{Diagnostic, Place, Report};

pub(super) fn check(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
    descriptions(sdl, rules, report);
    names(sdl, rules, report);
    file_names(sdl, rules, report);
    if !rules.file_contents.is_empty() {
        file_contents(sdl, rules, report);
    }
}

fn descriptions(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
    for root in [OperationType::Query, OperationType::Mutation].into_iter().filter_map(|operation| sdl.root(operation))
    {
        for field in &root.fields {
            let text = field.description.as_deref().unwrap_or_default();
            let complaint = match &rules.descriptions {
                _ if rules.requires_descriptions && text.trim().is_empty() => {
                    "has no description (lint.require_descriptions)".to_owned()
                }
                Some(pattern) if !pattern.is_match(text) => {
                    format!("needs a description that has `{pattern}` (lint.descriptions)")
                }
                _ => continue,
            };
            let error = Diagnostic::error(format!("`{}.{}` {complaint}", root.name, field.name));
            report.push(error.at(sdl.place(field.name.location())));
        }
    }
}

fn names(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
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
}

fn file_names(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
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

/// A file that is listed holds only its kinds, and a kind that is listed stands only in its files.
fn file_contents(sdl: &Sdl, rules: &LintConfig, report: &mut Report) {
    let directives = sdl.directive_definitions.keys().map(|name| ("directive", format!("@{name}"), name));
    let mut seen = HashSet::new();
    for (kind, subject, name) in sdl.types.values().flat_map(|ty| definitions(sdl, ty)).chain(directives) {
        let Some(file) = name.location().and_then(|span| sdl.sources.get(&span.file_id())) else { continue };
        let own = file.path().file_name().unwrap_or_default().to_string_lossy();
        let homes = rules.file_contents.iter().filter(|(_, kinds)| kinds.contains(&kind));
        let homes: Vec<&str> = homes.map(|(home, _)| home.as_str()).collect();
        let complaint = match rules.file_contents.iter().find(|(listed, _)| *listed == own) {
            _ if homes.contains(&&*own) => continue,
            _ if !homes.is_empty() => format!("belongs in `{}`", homes.join("` or `")),
            Some((_, kinds)) => format!("is in a file that is only for `{}`", kinds.join("`, `")),
            None => continue,
        };
        if seen.insert((subject.clone(), file.path())) {
            let error = Diagnostic::error(format!("the {kind} `{subject}` {complaint} (lint.file_contents)"));
            report.push(error.at(sdl.place(name.location())));
        }
    }
}

/// The kind and the subject of each name that `ty` is defined or extended with.
fn definitions<'a>(sdl: &Sdl, ty: &'a TypeDef) -> Vec<(&'static str, String, &'a Name)> {
    let fields = ty.fields.iter().map(|field| &field.name);
    if let Some(root) = OPERATION_TYPES.iter().find(|&root| sdl.roots.get(root) == Some(&ty.name)) {
        return fields.map(|field| (root.name(), field.to_string(), field)).collect();
    }
    let kind = match ty.kind {
        TypeKind::Object => "type",
        TypeKind::Interface => "interface",
        TypeKind::Union => "union",
        TypeKind::Enum => "enum",
        TypeKind::Input => "input",
        TypeKind::Scalar => "scalar",
    };
    let members =
        fields.chain(ty.inputs.iter().map(|input| &input.name)).chain(ty.values.iter().map(|value| &value.value));
    [&ty.name].into_iter().chain(members).chain(&ty.members).map(|name| (kind, ty.name.to_string(), name)).collect()
}
