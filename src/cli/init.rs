//! `outrigger new` and `outrigger init`: writes a project that runs as it is.

use std::path::{Path, PathBuf};

use clap::Args;
use heck::ToKebabCase;
use serde_json::json;

use super::note;
use super::source::{Source, address};
use crate::cases;
use crate::codegen::upkeep::{self, LOCK_FILE, Lock, Origin};
use crate::codegen::{Settings, Style};
use crate::config;
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;

const DEFAULT_BACKEND: &str = "127.0.0.1:50051";
const DESCRIPTOR_SET: &str = "api.binpb";
const FIRST_CASE: &str = "first.yaml";
const SEALING_IN_THE_POD: &str = "
# Put `sealing-key` beside `router-secret` in the pod's Secret: 32 bytes in base64.
sealing:
  keys:
    file: /run/secrets/outrigger/sealing-key
";
/// What the files under `deploy/` call the subgraph.
const PLACEHOLDER: &str = "my-subgraph";

/// Pairs each path in a project with the text of a file under `deploy/`.
macro_rules! from_deploy {
    ($($target:literal <= $source:literal),* $(,)?) => {
        [$(($target, include_str!(concat!("../../deploy/", $source)))),*]
    };
}

const FILES: [(&str, &str); 15] = from_deploy! {
    "README.md" <= "project/README.md",
    "outrigger.yaml" <= "project/outrigger.yaml",
    "outrigger.production.yaml" <= "project/outrigger.production.yaml",
    "Dockerfile" <= "project/Dockerfile",
    ".dockerignore" <= "project/dockerignore",
    ".github/workflows/subgraph.yml" <= "project/workflow.yml",
    "deploy/kubernetes/kustomization.yaml" <= "kubernetes/kustomization.yaml",
    "deploy/kubernetes/deployment.yaml" <= "kubernetes/deployment.yaml",
    "deploy/kubernetes/service.yaml" <= "kubernetes/service.yaml",
    "deploy/kubernetes/network-policy.yaml" <= "kubernetes/network-policy.yaml",
    "deploy/routers/apollo-router.yaml" <= "routers/apollo-router.yaml",
    "deploy/routers/hive-router.yaml" <= "routers/hive-router.yaml",
    "deploy/routers/hive-gateway.config.mjs" <= "routers/hive-gateway.config.mjs",
    "deploy/monitoring/dashboard.json" <= "monitoring/dashboard.json",
    "deploy/monitoring/alerts.yaml" <= "monitoring/alerts.yaml",
};

#[derive(Args)]
#[command(group = clap::ArgGroup::new("any-source").required(true).args(["proto", "descriptor_set", "reflect"]))]
pub(super) struct Options {
    /// The folder to write the project to
    dir: PathBuf,
    #[command(flatten)]
    source: Source,
    /// Where the gRPC service listens [default: the address of --reflect, or 127.0.0.1:50051]
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    backend: Option<String>,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
}

/// A name that Kubernetes and schema registries accept.
fn subgraph_name(dir: &Path) -> String {
    let dir = files::real(dir);
    let words = dir
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .replace(|c: char| !c.is_ascii_alphanumeric(), " ")
        .to_kebab_case();
    let name = words[..words.len().min(40)].trim_start_matches(|c: char| !c.is_ascii_lowercase()).trim_end_matches('-');
    let is_yaml_word = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"].contains(&name);
    if name.is_empty() || is_yaml_word { PLACEHOLDER.to_owned() } else { name.to_owned() }
}

/// The paths relative to `dir`, if they are all inside it.
fn inside(dir: &Path, paths: &[PathBuf]) -> Option<Vec<String>> {
    let relative = |path: &PathBuf| {
        Some(
            Path::new(".")
                .join(path.canonicalize().ok()?.strip_prefix(dir.canonicalize().ok()?).ok()?)
                .to_str()?
                .replace("${", "$${"),
        )
    };
    paths.iter().map(relative).collect()
}

/// The settings that the server took for reflection, as further lines of its backend.
fn access_settings(origin: &Origin) -> String {
    let text = |text: &str| json!(text.replace("${", "$${"));
    let files = [("ca", &origin.ca), ("certificate", &origin.cert), ("key", &origin.key)].into_iter();
    let files = files.filter_map(|(name, path)| {
        Some(format!("\n      {name}: {}", text(files::resolved(path.as_ref()?).to_str()?)))
    });
    let tls =
        Some(files.collect::<String>()).filter(|files| !files.is_empty()).map(|files| format!("\n    tls:{files}"));
    origin.authority.iter().map(|authority| format!("\n    authority: {}", text(authority))).chain(tls).collect()
}

/// `style` is the command's default.
pub(super) async fn run(Options { dir, source, backend, force }: Options, style: Style) -> Result<(), Report> {
    let (mut origin, settings) =
        (source.origin(Origin::default()), source.settings(Settings { style, ..Settings::default() }));
    let descriptors = source.load(&origin).await?;
    // Protos from elsewhere are saved as descriptors, so that the project's CI and image need nothing else.
    let protos = inside(&dir, &origin.proto).filter(|protos| !protos.is_empty()).zip(inside(&dir, &origin.import_path));
    origin.descriptor_set_out = protos.is_none().then(|| dir.join(DESCRIPTOR_SET));
    let lock = Lock::new(dir.join("schema"), origin.clone(), settings.clone());
    let upkeep::Update { generated, lock, .. } = upkeep::update(&descriptors, lock, &dir.join(LOCK_FILE), true)?;
    source.explain(&generated, settings.style);

    let mut all: Vec<(PathBuf, Vec<u8>)> =
        generated.files.iter().map(|(path, text)| (Path::new("schema").join(path), text.clone().into())).collect();
    all.extend([
        ("outrigger.schema.json".into(), config::Config::json_schema().into()),
        (LOCK_FILE.into(), lock.into()),
    ]);
    let descriptor_setting = match protos {
        Some((protos, imports)) if imports.is_empty() => format!("protos: {}", json!(protos)),
        Some((protos, imports)) => format!("protos: {}\n    import_paths: {}", json!(protos), json!(imports)),
        None => {
            all.push((DESCRIPTOR_SET.into(), descriptors.pool.encode_to_vec()));
            format!("descriptor_set: {DESCRIPTOR_SET}")
        }
    };
    let access = if backend.is_none() { access_settings(&origin) } else { String::new() };
    let address = backend.or(origin.reflect).unwrap_or_else(|| DEFAULT_BACKEND.to_owned());
    let is_sealed = generated.files.values().any(|text| text.contains("@private(sealed: true)"));
    let name = subgraph_name(&dir);
    for (path, template) in FILES {
        let mut text = template
            .replace(PLACEHOLDER, &name)
            .replace(&format!("descriptor_set: {DESCRIPTOR_SET}"), &descriptor_setting);
        if path == "outrigger.yaml" {
            text = text.replace(
                &format!("\"{DEFAULT_BACKEND}\""),
                &format!("{}{access}", json!(address.replace("${", "$${"))),
            );
        }
        text += match path {
            "outrigger.yaml" if is_sealed => "\nsealing:\n  keys: ${SEALING_KEYS}\n",
            "outrigger.production.yaml" if is_sealed => SEALING_IN_THE_POD,
            _ => "",
        };
        all.push((path.into(), text.into()));
    }

    // A repository that the project is added to keeps its own of these.
    all.retain(|(path, _)| {
        !["README.md", ".dockerignore"].map(Path::new).contains(&&**path) || !dir.join(path).exists()
    });
    let mut report = Report::default();
    for path in all.iter().map(|(path, _)| dir.join(path)).filter(|path| !force && path.exists()) {
        report.push(
            Diagnostic::error("this file exists already")
                .at(Place::file(&path))
                .help("choose another folder, or overwrite it with --force"),
        );
    }
    if report.error_count() > 0 {
        return Err(report);
    }
    let mut written = all.len();
    files::write_all(&all.iter().map(|(path, bytes)| (dir.join(path), Some(bytes.clone()))).collect())?;
    // It is found by running the project. One that is there is the user's by now.
    let first_case = dir.join(cases::FOLDER).join(FIRST_CASE);
    if !first_case.exists() {
        let text = cases::first_case(&dir.join("outrigger.yaml")).await;
        files::write_all(&vec![(first_case, Some(text.into()))])?;
        written += 1;
    }
    if !source.access.header.is_empty() {
        note("\n--header is not recorded; if calls need it too, put it in `headers.set` of the config\n");
    }
    note(format_args!("\nwrote {written} files; now run `outrigger serve` in {}\n", dir.display()));
    Ok(())
}
