//! A run as the network sees it: workers' sessions, the gRPC service and the live page.

mod connections;
mod grpc;
mod hosts;
pub(crate) mod hub;
mod page_tls;
pub(crate) mod phase;
mod refusal;
pub(crate) mod server;
mod session;
mod stage;
mod verifier;
mod web;
