//! A run as the network sees it: workers' sessions, the gRPC service and the live page.

mod connections;
mod grpc;
pub(crate) mod hub;
mod opening;
mod page_tls;
pub(crate) mod phase;
mod refusal;
pub(crate) mod server;
mod session;
mod verifier;
mod web;
