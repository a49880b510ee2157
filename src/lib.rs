//! Outrigger is a sidecar that turns existing gRPC services into an Apollo Federation subgraph.
//!
//! It is used as a command, which [`run`] starts. Each group of modules imports only from the groups
//! above it.

// Values and errors.
mod claim;
mod diagnostic;
mod fault;
mod files;
mod json;
mod metadata;
mod rejection;
mod sync;
mod template;
mod wire;

// Settings, and what is set up straight from them.
mod config;
mod ftv1;
mod http_client;
mod telemetry;
mod tls;

// The schema, and what it is compiled to.
mod blueprint;
mod schema;

// What a request is served with.
mod access;
mod backend;
mod cache;
mod mock;

// At load: descriptors and schema files become a blueprint.
mod binder;
mod codegen;
mod descriptors;
mod project;

// For each operation, and for each request.
mod execute;
mod plan;

// The ways in.
mod cases;
mod cli;
mod server;

#[cfg(test)]
mod testing;

pub use cli::run;
#[cfg(fuzzing)]
pub use cli::serve_for_the_fuzzer;
