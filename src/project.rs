//! A config, its schema and its descriptors, checked against each other. `check`, `sdl` and `serve` start here.

use std::path::Path;
use std::sync::Arc;

use prost_reflect::{DescriptorPool, MessageDescriptor};

use crate::access::TrustedDocuments;
use crate::backend::Backend;
use crate::binder::{self, Settings};
use crate::blueprint::Blueprint;

use crate::config::{BackendConfig, Config, DescriptorSource, Purpose};
use crate::descriptors::{self, Descriptors, NotReflected};
use crate::diagnostic::{Diagnostic, Report};
use crate::schema::{Subgraph, View, is_private, is_sealed};

pub(crate) struct Project {
    pub config: Config,
    pub subgraph: Arc<Subgraph>,
    /// What direct callers see, if they are let in.
    pub direct_view: Option<View>,
    pub schema: Blueprint,
    /// The descriptors of each backend.
    pub pools: Vec<DescriptorPool>,
    pub trusted_documents: Option<TrustedDocuments>,
}

/// The descriptor set of each backend that has reflection as its source, in the order of the config.
#[derive(Clone, Default)]
pub(crate) struct Reflected(Vec<Option<Vec<u8>>>);

impl Reflected {
    /// For commands that have no backend.
    pub fn is_needless(config: &Config) -> Result<(), Diagnostic> {
        let reflects = |backend: &&BackendConfig| backend.descriptors == Some(DescriptorSource::Reflection);
        let Some(backend) = config.backends.iter().find(reflects) else { return Ok(()) };
        Err(Diagnostic::error("without a backend, there is nobody to ask for descriptors")
            .at(backend.place.clone())
            .help("save them with `outrigger generate --descriptor-set-out FILE`, and name that in `descriptor_set`"))
    }

    pub async fn fetch(config: &Config) -> Result<Self, NotReflected> {
        if config.purpose.is_without_backends() {
            Self::is_needless(config).map_err(|diagnostic| NotReflected { diagnostic, is_transient: false })?;
        }
        let mut sets = Vec::new();
        for backend in &config.backends {
            let fail = |diagnostic: Diagnostic, is_transient| NotReflected {
                is_transient,
                diagnostic: diagnostic.or_at(Some(backend.place.clone())),
            };
            sets.push(match backend.descriptors {
                Some(DescriptorSource::Reflection) if backend.client.addresses.is_empty() => {
                    return Err(fail(Diagnostic::error("reflection needs this backend's address"), false));
                }
                Some(DescriptorSource::Reflection) => {
                    let client = Backend::new(backend.client.clone()).map_err(|diagnostic| fail(diagnostic, false))?;
                    Some(
                        descriptors::reflect(&client)
                            .await
                            .map_err(|failed| fail(failed.diagnostic, failed.is_transient))?,
                    )
                }
                _ => None,
            });
        }
        Ok(Self(sets))
    }
}

impl Project {
    /// Gives a project only if `report` has no errors.
    pub async fn load(path: &Path, purpose: Purpose, report: &mut Report) -> Option<Self> {
        let config = Config::load(path, purpose, report)?;
        let reflected =
            report.keep(Reflected::fetch(&config).await.map_err(|failed| failed.diagnostic)).unwrap_or_default();
        Self::compile_aside(config, reflected, report).await
    }

    /// Compiles on a thread of its own, so that a reload holds up no request.
    pub async fn compile_aside(config: Config, reflected: Reflected, report: &mut Report) -> Option<Self> {
        let mut own = report.clone();
        let compiled = tokio::task::spawn_blocking(move || (Self::compile(config, &reflected, &mut own), own)).await;
        let (project, own) =
            report.keep(compiled.map_err(|error| Diagnostic::error(format!("loading was cut short: {error}"))))?;
        *report = own;
        project
    }

    /// Checks all that it can. Without a backend's descriptors, that leaves out the bindings.
    pub fn compile(config: Config, reflected: &Reflected, report: &mut Report) -> Option<Self> {
        let subgraph =
            config.schema.as_ref().and_then(|path| Subgraph::load(path, config.private_names.clone(), report));
        let pools = config.backends.iter().enumerate().map(|(index, backend)| {
            let set = reflected.0.get(index).and_then(Option::as_deref);
            let descriptors = Descriptors::load(backend.descriptors.as_ref()?, set, report)?;
            Some((backend.client.name.as_str(), descriptors.into_pool_for_serving()))
        });
        let pools: Option<Vec<_>> = pools.collect::<Vec<_>>().into_iter().collect();
        let manifest = config.direct_access.as_ref().and_then(|access| access.trusted_documents.as_ref());
        let trusted_documents = manifest.and_then(|path| report.keep(TrustedDocuments::read(path)));

        let subgraph = subgraph?;
        subgraph.lint(&config.lint, report);
        check_protection(&config, &subgraph, report);
        let contracts: Vec<_> = config
            .contracts
            .iter()
            .map(|contract| (contract.name.as_str(), subgraph.left_out_by(contract, report)))
            .collect();
        // A part of a schema that has mistakes would only repeat them.
        let direct_view = match &config.direct_access {
            Some(access) if report.error_count() == 0 => {
                let held_to = access.contract.as_ref().map(|contract| contract.name.as_str());
                let left_out = contracts.iter().find(|(name, _)| Some(*name) == held_to).map(|(_, left_out)| left_out);
                report.keep(View::for_direct_callers(&subgraph, left_out, config.auth.is_some()))
            }
            _ => None,
        };
        let backends = &pools.filter(|pools| !pools.is_empty())?;
        let details =
            config.backends.iter().zip(backends).map(|(backend, (_, pool))| error_details(backend, pool, report));
        let error_details = &details.collect::<Vec<_>>();
        let settings = Settings { backends, contracts: &contracts, has_auth: config.auth.is_some(), error_details };
        let schema = binder::bind(&subgraph, &settings, report);
        let pools = backends.iter().map(|(_, pool)| pool.clone()).collect();
        (report.error_count() == 0).then(|| Self {
            pools,
            config,
            subgraph: Arc::new(subgraph),
            direct_view,
            schema,
            trusted_documents,
        })
    }
}

fn error_details(backend: &BackendConfig, pool: &DescriptorPool, report: &mut Report) -> Vec<MessageDescriptor> {
    let mut found: Vec<MessageDescriptor> = Vec::new();
    for (name, place) in &backend.error_details {
        let refuse =
            |why: String| Diagnostic::error(format!("`error_details` cannot have `{name}`: {why}")).at(place.clone());
        match pool.get_message_by_name(name) {
            // Its member of `extensions` is named after it.
            Some(message)
                if message.name().eq_ignore_ascii_case("code")
                    || found.iter().any(|other| other.name() == message.name()) =>
            {
                report.push(refuse(format!("the name `{}` is taken", message.name())))
            }
            Some(message) => found.push(message),
            None => {
                let known = pool.all_messages().map(|message| message.full_name().to_owned());
                report.push(refuse("the backend's protos have no such message".into()).suggest(name, known))
            }
        }
    }
    found
}

fn check_protection(config: &Config, subgraph: &Subgraph, report: &mut Report) {
    let is_open = !config.router.is_guarded() && !config.router.trusts_network && !config.listen.is_local();
    if is_open && let Some(name) = subgraph.find(is_private) {
        let message =
            format!("anyone who can reach {} could read private parts of the schema, such as `{name}`", config.listen);
        let help =
            "set `router.secret` or `router.client_ca`; or, if only the router can reach it, `router.trust: network`";
        report.push(Diagnostic::error(message).at(config.listen_place.clone()).help(help));
    }
    if config.sealing_keys.is_none()
        && let Some(name) = subgraph.find(is_sealed)
    {
        let error = Diagnostic::error(format!("`{name}` is sealed, and the config has no `sealing.keys`"));
        report.push(error.at(subgraph.sdl.place(name.location())).help("make a key with `openssl rand -base64 32`"));
    }
}
