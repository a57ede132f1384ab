//! All that differs between Linux, macOS and Windows: paths, signals and a process's limits.
//!
//! It serves ocdl's other crates, and is no part of ocdl's interface.

mod memory;
mod paths;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub use self::memory::{can_spare, spare_memory};
pub use self::paths::Paths;
pub use self::system::{
    GCLOUD_LOGIN, TEMP_VARIABLE, can_flush, error_kind, has_address_space_limit, max_open_files,
    raise_max_open_files,
};

/// From now on, calls `handle` on a thread of its own whenever the process is asked to stop. It is
/// given the signal's number on Unix, and on Windows that of the signal with the same meaning.
pub fn on_stop_signal(handle: fn(u8)) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    runtime.block_on(async { system::listen(handle) })?;
    std::thread::Builder::new()
        .spawn(move || runtime.block_on(std::future::pending::<()>()))
        .map(drop)
}
