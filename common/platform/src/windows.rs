//! Windows.

use std::io::{self, ErrorKind};
use std::path::Path;

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

const ERROR_INVALID_FUNCTION: i32 = 1;
const ERROR_NOT_SUPPORTED: i32 = 50;
const ERROR_ALREADY_EXISTS: i32 = 183;

const SIGHUP: u8 = 1;
const SIGINT: u8 = 2;
const SIGTERM: u8 = 15;

/// The variable that chooses the folder for temporary files.
pub const TEMP_VARIABLE: &str = "TMP";

/// The variable that names a folder, and the file below it in which `gcloud` keeps a login.
pub const GCLOUD_LOGIN: (&str, &str) = ("APPDATA", "gcloud/application_default_credentials.json");

/// How many files and sockets the process may have open.
pub fn max_open_files() -> u64 {
    1 << 24
}

/// That limit is fixed.
pub fn raise_max_open_files(_wanted: u64) {}

/// Nothing here is like `ulimit -v`.
pub fn has_address_space_limit() -> bool {
    false
}

/// Every file system here can be told to put its data on the disk.
pub fn can_flush(_path: &Path) -> bool {
    true
}

/// The kind of `error`, as Unix would give it. A file that is in the way of a folder shows here only
/// when that folder is to be made.
pub fn error_kind(error: &io::Error) -> ErrorKind {
    match error.raw_os_error() {
        Some(ERROR_INVALID_FUNCTION | ERROR_NOT_SUPPORTED) => ErrorKind::Unsupported,
        Some(ERROR_ALREADY_EXISTS) => ErrorKind::NotADirectory,
        _ => error.kind(),
    }
}

pub(crate) fn listen(handle: fn(u8)) -> io::Result<()> {
    let (mut interrupt, mut r#break) = (ctrl_c()?, ctrl_break()?);
    let (mut close, mut shutdown) = (ctrl_close()?, ctrl_shutdown()?);
    tokio::spawn(async move {
        loop {
            handle(tokio::select! {
                Some(()) = interrupt.recv() => SIGINT,
                Some(()) = r#break.recv() => SIGTERM,
                Some(()) = close.recv() => SIGHUP,
                Some(()) = shutdown.recv() => SIGTERM,
                else => break,
            });
        }
    });
    Ok(())
}
