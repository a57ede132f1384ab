//! Why the coordinator turns a worker away.

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "its build is {0:?} and the run's is {1:?}, so the dictionary would depend on who did what; \
         use one release and processor class, or start the coordinator with --allow-mixed-builds"
    )]
    Build(String, String),
    #[error(
        "its build is {0:?}, which would ignore settings of this run, such as --axes, --array, \
         --nonnegative-codes or --balance-channels; use workers of the coordinator's release"
    )]
    TooOld(String),
    #[error("protocol violation: {0}")]
    Violation(&'static str),
    #[error(
        "the coordinator has all the {0} workers that it can take; give workers more threads, or \
         raise its limit on open files (ulimit -n) for up to 4096"
    )]
    Full(usize),
}
