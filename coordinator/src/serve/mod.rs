//! A run as the network sees it: workers' sessions, the gRPC service and the live page.

mod grpc;
pub(crate) mod hub;
pub(crate) mod phase;
pub(crate) mod server;
mod session;
mod web;
