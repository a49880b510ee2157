//! `outrigger test`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{ConfigFile, print};
use crate::cases::{self, Format};
use crate::diagnostic::{Diagnostic, Report};
use crate::files;

#[derive(Args)]
pub(super) struct Options {
    /// Files of cases, or folders of them [default: `tests` beside the config]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Write each result into its case, where the calls are as the case says
    #[arg(long)]
    update: bool,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    file: ConfigFile,
}

pub(super) async fn run(Options { mut paths, update, format, file }: Options) -> Result<(), Report> {
    if paths.is_empty() {
        paths.push(file.config.with_file_name(cases::FOLDER));
    }
    let mut found = Vec::new();
    for path in &paths {
        found.extend(find(path)?);
    }
    let run = cases::run(&file.config, &found, update).await;
    print(run.render(format))?;
    if run.has_passed() { Ok(()) } else { Err(Report::default()) }
}

fn find(path: &Path) -> Result<Vec<PathBuf>, Diagnostic> {
    let found = if path.exists() { files::find(path, &["yaml", "yml"])? } else { Vec::new() };
    if found.is_empty() {
        let error = Diagnostic::error(format!("there are no cases in `{}`", path.display()));
        return Err(error.help("a file of cases ends in .yaml, and has the keys `version: 1` and `cases`"));
    }
    Ok(found)
}
