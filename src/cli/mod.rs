//! The command line: flags in, and text out. Unlike the rest of the crate, it takes over the
//! process's logs, signals and global threads.

mod args;
mod commands;
mod exit;
mod logging;
mod progress;
mod signals;

use std::ffi::OsString;

use self::exit::Failure;
use crate::{Error, Flag};

/// Runs the command with these `words`, of which the first is its name, and returns its exit code.
/// For help, and for flags that do not parse, it exits by itself.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let (cli, config) = args::parse(words.into_iter().collect());
    logging::start(cli.common.log_format, cli.common.log_level);
    args::warn_of_unknown_variables();
    let with_origin = |error: Error| {
        let flag = error.option().map(|name| Flag(name).to_string()).unwrap_or_default();
        config.origin_of(&flag).into_iter().fold(error, Error::about)
    };
    match commands::run(cli) {
        Ok(()) => 0,
        Err(Failure::Library(error)) => exit::report(with_origin(error).into()),
        Err(failure) => exit::report(failure),
    }
}
