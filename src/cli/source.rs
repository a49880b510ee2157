//! The flags that `generate`, `new` and `init` share: where the descriptors are, and what to make of them.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use http::{HeaderName, HeaderValue};

use super::note;
use crate::backend::Backend;
use crate::codegen::upkeep::Origin;
use crate::codegen::{Generated, Settings, Style};
use crate::config::{Address, ClientConfig, ClientTls, DescriptorSource, Hidden, Identity, Pem};
use crate::descriptors::{self, Descriptors};
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;

#[derive(Args)]
#[command(group = ArgGroup::new("source").args(["proto", "descriptor_set", "reflect"]))]
pub(super) struct Source {
    /// A .proto file, or a folder of them (repeatable)
    #[arg(long, value_name = "PATH")]
    proto: Vec<PathBuf>,
    /// A folder that imports are relative to (repeatable)
    #[arg(long, value_name = "DIR", conflicts_with_all = ["descriptor_set", "reflect"])]
    import_path: Vec<PathBuf>,
    /// An encoded FileDescriptorSet
    #[arg(long, value_name = "FILE")]
    descriptor_set: Option<PathBuf>,
    /// A running server that offers reflection
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    reflect: Option<String>,
    #[command(flatten)]
    pub access: Access,
    /// Take only these methods: package.Service/Method, Service or Method, with * for any text (repeatable)
    #[arg(long, value_name = "PATTERN")]
    include: Vec<String>,
    /// Leave these methods out (repeatable)
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// How much to infer [default: idiomatic for `new`; else as recorded, or plain]
    #[arg(long, value_enum)]
    style: Option<Style>,
    /// A word to put before root fields and types, so that unrelated services compose
    #[arg(long, value_name = "NAME", value_parser = prefix)]
    prefix: Option<String>,
    /// Say what was made of each method, and why
    #[arg(long)]
    verbose: bool,
}

/// How to reach a server by reflection.
#[derive(Args)]
#[group(multiple = true, conflicts_with_all = ["proto", "descriptor_set"])]
pub(super) struct Access {
    /// Metadata for reflection, as 'NAME: VALUE' (repeatable). It is not recorded
    #[arg(long, value_name = "HEADER", value_parser = header)]
    pub header: Vec<(HeaderName, HeaderValue)>,
    /// The roots to trust for reflection, which turn TLS on
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A client certificate for reflection
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The server's name, where it differs from the host of --reflect
    #[arg(long, value_name = "HOST", value_parser = |text: &str| text.parse::<http::uri::Authority>().map(|_| text.to_owned()))]
    authority: Option<String>,
}

pub(super) fn address(text: &str) -> Result<String, String> {
    Address::parse(text).map(|_| text.to_owned()).map_err(|expected| format!("it must be {expected}"))
}

pub(super) fn prefix(text: &str) -> Result<String, &'static str> {
    let is_word =
        text.starts_with(|first: char| first.is_ascii_alphabetic()) && apollo_compiler::Name::is_valid_syntax(text);
    is_word.then(|| text.to_owned()).ok_or("it must be letters and digits, and begin with a letter")
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let pair =
        text.split_once(':').and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    pair.ok_or("it must be 'NAME: VALUE'")
}

impl Source {
    /// A flag replaces what is `recorded` for it, and a source replaces the whole of a recorded one of another kind.
    pub fn origin(&self, recorded: Origin) -> Origin {
        let has_source = !self.proto.is_empty() || self.descriptor_set.is_some() || self.reflect.is_some();
        let (Access { ca, cert, key, authority, .. }, descriptor_set_out) =
            (&self.access, recorded.descriptor_set_out.clone());
        let is_same = !has_source
            || (self.reflect.is_some() && self.reflect == recorded.reflect)
            || (!self.proto.is_empty() && !recorded.proto.is_empty());
        let kept = if is_same { recorded } else { Origin::default() };
        Origin {
            proto: given_or(&self.proto, kept.proto),
            import_path: given_or(&self.import_path, kept.import_path),
            descriptor_set: self.descriptor_set.clone().or(kept.descriptor_set),
            reflect: self.reflect.clone().or(kept.reflect),
            authority: authority.clone().or(kept.authority),
            ca: ca.clone().or(kept.ca),
            cert: cert.clone().or(kept.cert),
            key: key.clone().or(kept.key),
            descriptor_set_out,
        }
    }

    pub fn settings(&self, recorded: Settings) -> Settings {
        Settings {
            style: self.style.unwrap_or(recorded.style),
            prefix: self.prefix.clone().or(recorded.prefix),
            include: given_or(&self.include, recorded.include),
            exclude: given_or(&self.exclude, recorded.exclude),
        }
    }

    pub async fn load(&self, origin: &Origin) -> Result<Descriptors, Report> {
        let (source, reflected) = match (&origin.descriptor_set, &origin.reflect) {
            (Some(set), _) => (DescriptorSource::Set(set.clone()), None),
            (_, Some(address)) => {
                let backend = Backend::new(self.client(address, origin)?)?;
                (
                    DescriptorSource::Reflection,
                    Some(descriptors::reflect(&backend).await.map_err(|failed| failed.diagnostic)?),
                )
            }
            _ if origin.proto.is_empty() => {
                let error = Diagnostic::error("no source is given, and no `outrigger.lock` records one");
                return Err(error.help("give --proto, --descriptor-set or --reflect").into());
            }
            _ => (
                DescriptorSource::Protos { paths: origin.proto.clone(), import_paths: origin.import_path.clone() },
                None,
            ),
        };
        let mut report = Report::default();
        let Some(descriptors) = Descriptors::load(&source, reflected.as_deref(), &mut report) else {
            return Err(report);
        };
        note(report);
        Ok(descriptors)
    }

    fn client(&self, address: &str, origin: &Origin) -> Result<ClientConfig, Diagnostic> {
        let read = |path: &Path| Ok(Pem { text: Hidden(files::read_text(path)?), place: Place::file(path) });
        let [ca, certificate, key]: [Result<_, Diagnostic>; 3] =
            [&origin.ca, &origin.cert, &origin.key].map(|path| path.as_deref().map(read).transpose());
        let (ca, identity) = (ca?, certificate?.zip(key?).map(|(certificate, key)| Identity { certificate, key }));
        let mut config = ClientConfig::new("reflection", Address::parse(address).into_iter().collect());
        if ca.is_some() || identity.is_some() {
            config.tls = Some(ClientTls { ca, identity, server_name: None });
        }
        config.authority = origin.authority.as_ref().and_then(|authority| authority.parse().ok());
        config.headers.constants = self.access.header.clone();
        Ok(config)
    }

    /// Says on stderr what was inferred and skipped.
    pub fn explain(&self, generated: &Generated, style: Style) {
        if self.verbose || style == Style::Plain {
            note(generated.notes.iter().map(|line| format!("{line}\n")).collect::<String>());
        }
        if style == Style::Idiomatic {
            note(&generated.summary);
        }
    }
}

fn given_or<T: Clone>(given: &[T], recorded: Vec<T>) -> Vec<T> {
    if given.is_empty() { recorded } else { given.to_vec() }
}
