//! The command line: flags in, and text out. Unlike the rest of the crate, it takes over the
//! process's logs, signals and global threads.

mod args;
mod commands;
mod exit;
mod logging;
mod progress;
mod signals;

use std::ffi::OsString;

/// Runs the command with these `words`, of which the first is its name, and returns its exit code.
/// For help, and for flags that do not parse, it exits by itself.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = args::parse(words.into_iter().collect());
    logging::start(cli.common.log_format, cli.common.log_level);
    args::warn_of_unknown_variables();
    commands::run(cli).map_or_else(exit::report, |()| 0)
}
