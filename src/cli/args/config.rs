//! Where flags come from: the command line, then `OCDL_*` variables, then the `--config` file,
//! then `OCDL_DEFAULT_*` variables.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgMatches, Command, CommandFactory, FromArgMatches};
use ocdl_data::Printable;
use ocdl_settings::Redacted;

use super::Cli;
use super::config_file::{ConfigFile, is_switch, names_of};
use super::network::TOKEN_VARIABLE;

/// Parses `words`, or exits with help or an error. The file is empty if there is none.
pub fn parse(mut words: Vec<OsString>) -> (Cli, ConfigFile) {
    words.retain(|word| !word.to_str().is_some_and(repeats_its_default));
    let typed = words.clone();
    let with_variables = |command| with_variables(command, &typed);
    let mut command = with_variables(Cli::command()).mut_subcommands(with_variables);
    command.build();
    // A first, lenient pass shows what the file must leave alone. It may supply required flags.
    let lenient = Cli::command().ignore_errors(true);
    let lenient =
        with_variables(lenient).mut_subcommands(with_variables).try_get_matches_from(&words);
    let mut file = ConfigFile::default();
    if let Some((name, given)) = lenient.as_ref().ok().and_then(ArgMatches::subcommand)
        && let Ok(Some(path)) = given.try_get_one::<PathBuf>("config")
    {
        file = ConfigFile::read(path, &command, name, given)
            .unwrap_or_else(|message| exit(ErrorKind::InvalidValue, &format!("{message}\n")));
        let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
        words.splice(end..end, file.words());
    }
    let matches = command.try_get_matches_from(words);
    let cli = matches.and_then(|matches| Cli::from_arg_matches(&matches)).unwrap_or_else(|error| {
        let flag = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
        let text = error.to_string();
        let reason = text.trim_start_matches("error: ");
        match file.origin_of(flag.split(' ').next().unwrap_or_default()) {
            Some(origin) => exit(error.kind(), &format!("{origin}: {reason}")),
            None if Redacted(&text).to_string() == text => error.exit(),
            None => exit(error.kind(), reason),
        }
    });
    (cli, file)
}

/// clap quotes what it refuses, and that may be a URL with a password.
fn exit(kind: ErrorKind, message: &str) -> ! {
    clap::Error::raw(kind, Redacted(message)).exit()
}

/// A mistyped variable would otherwise be ignored in silence.
pub fn warn_of_unknown_variables() {
    let command = Cli::command();
    let flags = command.get_subcommands().chain([&command]).flat_map(Command::get_arguments);
    let variables = flags.flat_map(names_of).flat_map(variables_of);
    let known: Vec<String> = variables.chain([TOKEN_VARIABLE.into()]).collect();
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        // Kubernetes makes such names for any Service called ocdl-something.
        let is_injected = name.contains("_SERVICE_") || name.contains("_PORT");
        if name.to_uppercase().starts_with("OCDL_") && !known.contains(&name) && !is_injected {
            let nearest =
                known.iter().min_by_key(|known| strsim::osa_distance(known, &name.to_uppercase()));
            let nearest = nearest.expect("there are flags");
            tracing::warn!(
                "{} names no flag, and is ignored; the nearest is {nearest}",
                Printable(name)
            );
        }
    }
}

/// The variable that sets a flag, and the one that gives it another default.
fn variables_of(long: &str) -> [String; 2] {
    let name = long.to_uppercase().replace('-', "_");
    [format!("OCDL_{name}"), format!("OCDL_DEFAULT_{name}")]
}

/// Such a word stays a default. So a manifest can keep its arguments, and still let them be overridden.
fn repeats_its_default(word: &str) -> bool {
    word.strip_prefix("--").and_then(|rest| rest.split_once('=')).is_some_and(|(long, value)| {
        let [_, default] = variables_of(long);
        std::env::var(default).is_ok_and(|default| default == value)
    })
}

/// Gives each flag its variable, unless a flag that rules it out was typed. A variable that is
/// empty, as Compose files leave them, or that turns a switch off, counts as unset.
fn with_variables(command: Command, words: &[OsString]) -> Command {
    let is_typed = |arg: &Arg| {
        let mut typed =
            words.iter().filter_map(|word| word.to_str()?.strip_prefix("--")?.split('=').next());
        typed.any(|word| names_of(arg).any(|name| name == word))
    };
    let is_overruled = |arg: &&Arg| {
        !arg.is_global_set() && command.get_arg_conflicts_with(arg).into_iter().any(is_typed)
    };
    let overruled: Vec<_> =
        command.get_arguments().filter(is_overruled).map(|arg| arg.get_id().clone()).collect();
    command.mut_args(|arg| {
        let is_switch = is_switch(&arg);
        let off: &[&str] = if is_switch { &["0", "false", "no", "off"] } else { &[] };
        let is_set = |name: &String| {
            std::env::var_os(name)
                .is_some_and(|value| !off.iter().any(|word| value.eq_ignore_ascii_case(word)))
        };
        // Of a flag's spellings, the first counts that the environment has.
        let variables: Vec<_> = names_of(&arg).map(variables_of).collect();
        let first = |kind: usize| {
            let mut names = variables.iter().map(|both| both[kind].clone());
            names.find(|name| std::env::var_os(name).is_some_and(|value| !value.is_empty()))
        };
        let names = (!overruled.contains(arg.get_id())).then(|| [0, 1].map(first));
        let arg = if is_switch {
            arg.value_parser(BoolishValueParser::new())
        } else {
            arg.allow_negative_numbers(true)
        };
        match names {
            Some([Some(name), _]) if is_set(&name) => arg.env(name).hide_env(true),
            // A switch that its variable turns off stays off.
            Some([None, Some(default)]) if is_set(&default) => {
                arg.required(false).default_value(std::env::var_os(default).unwrap_or_default())
            }
            _ => arg,
        }
    })
}
