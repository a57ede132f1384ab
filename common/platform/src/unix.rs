//! Linux and macOS.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::ptr;

use libc::{EINVAL, ENOTSUP, ENOTTY, EOPNOTSUPP, SIGHUP, SIGINT, SIGTERM, SIGXFSZ, c_int};
use rlimit::Resource;
use tokio::signal::unix::{SignalKind, signal};

/// The variable that chooses the folder for temporary files.
pub const TEMP_VARIABLE: &str = "TMPDIR";

/// The variable that names a folder, and the file below it in which `gcloud` keeps a login.
pub const GCLOUD_LOGIN: (&str, &str) =
    ("HOME", ".config/gcloud/application_default_credentials.json");

/// How many files and sockets the process may have open.
pub fn max_open_files() -> u64 {
    Resource::NOFILE.get_soft().unwrap_or(1024)
}

/// Raises that limit towards `wanted`, as far as the system allows.
pub fn raise_max_open_files(wanted: u64) {
    let _ = rlimit::increase_nofile_limit(wanted);
}

/// Whether `ulimit -v` is set, as batch schedulers often do.
pub fn has_address_space_limit() -> bool {
    Resource::AS.get_soft().is_ok_and(|limit| limit != rlimit::INFINITY)
}

/// Whether the file system that holds `path`, or would hold it, can be told to put its data on the
/// disk. Some network shares cannot, above all under macOS.
pub fn can_flush(path: &Path) -> bool {
    let folder = path.ancestors().find(|folder| folder.is_dir());
    let error = folder.and_then(|folder| File::open(folder).ok()?.sync_all().err());
    error.is_none_or(|error| error_kind(&error) != ErrorKind::Unsupported)
}

/// The kind of `error`, which is `Unsupported` for every way in which a file system says that it
/// lacks an operation, such as hard links.
pub fn error_kind(error: &io::Error) -> ErrorKind {
    match error.raw_os_error() {
        Some(code) if [EINVAL, ENOTSUP, ENOTTY, EOPNOTSUPP].contains(&code) => {
            ErrorKind::Unsupported
        }
        _ => error.kind(),
    }
}

pub(crate) fn listen(handle: fn(u8)) -> io::Result<()> {
    // A write past `ulimit -f` then fails, where it would end the process. The handler stays.
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    let hangup = Some(SIGHUP).filter(|&number| !is_ignored(number));
    for number in [SIGINT, SIGTERM].into_iter().chain(hangup) {
        let mut signals = signal(SignalKind::from_raw(number))?;
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                handle(number as u8);
            }
        });
    }
    Ok(())
}

/// Whether the process was started to ignore a signal, as under `nohup`.
#[expect(unsafe_code, reason = "no safe call reads a signal's action without changing it")]
fn is_ignored(number: c_int) -> bool {
    // SAFETY: Zeros are a valid `sigaction`, which holds integers and optional pointers. Without a
    // new action the call changes nothing, and only writes to `action`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(number, ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_file_system_that_cannot_flush_is_told_from_one_that_can() {
        assert!(can_flush(&std::env::temp_dir().join("not/yet/there")));
        assert!(!can_flush(Path::new("/proc/not/yet/there")));
    }
}
