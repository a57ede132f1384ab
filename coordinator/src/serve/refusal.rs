//! Why the coordinator turns a worker away.

use ocdl_proto::VERSION;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "its build is {0:?} and the run's is {1:?}, so the dictionary would depend on who did what; \
         use one kind of machine, or start the coordinator with --allow-mixed-builds"
    )]
    Build(String, String),
    #[error("it is ocdl {0} and the coordinator is {VERSION}; use one version for both")]
    Version(String),
    #[error("protocol violation: {0}")]
    Violation(&'static str),
    #[error(
        "the coordinator has all the {0} workers that it can take; give workers more threads, or \
         raise its limit on open files (ulimit -n) for up to 4096"
    )]
    Full(usize),
}
