//! Where flags come from: the command line, then `OCDL_*` variables, then the `--config` file,
//! then `OCDL_DEFAULT_*` variables.

use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory, FromArgMatches};
use ocdl_data::{Printable, text_reader};
use ocdl_settings::Redacted;
use toml::{Table, Value};

use super::Cli;
use super::network::TOKEN_VARIABLE;

const MAX_CONFIG_BYTES: u64 = 1 << 20;

/// Parses `words`, or exits with help or an error.
pub fn parse(mut words: Vec<OsString>) -> Cli {
    words.retain(|word| !word.to_str().is_some_and(repeats_its_default));
    let typed = words.clone();
    let with_variables = |command| with_variables(command, &typed);
    let mut command = with_variables(Cli::command()).mut_subcommands(with_variables);
    command.build();
    // A first, lenient pass shows what the file must leave alone. It may supply required flags.
    let lenient = Cli::command().ignore_errors(true);
    let lenient =
        with_variables(lenient).mut_subcommands(with_variables).try_get_matches_from(&words);
    if let Some((name, given)) = lenient.as_ref().ok().and_then(ArgMatches::subcommand)
        && let Ok(Some(path)) = given.try_get_one::<PathBuf>("config")
    {
        match flags_from(path, &command, name, given) {
            Ok(flags) => {
                let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
                words.splice(end..end, flags.into_iter().map(OsString::from));
            }
            Err(reason) => {
                let message = format!("--config {}: {reason}\n", path.display());
                exit(clap::Error::raw(ErrorKind::InvalidValue, message))
            }
        }
    }
    let matches = command.try_get_matches_from(words);
    matches.and_then(|matches| Cli::from_arg_matches(&matches)).unwrap_or_else(|error| exit(error))
}

/// clap quotes what it refuses, and that may be a URL with a password.
fn exit(error: clap::Error) -> ! {
    let text = error.to_string();
    let redacted = Redacted(&text).to_string();
    if redacted == text {
        error.exit()
    }
    clap::Error::raw(error.kind(), redacted.trim_start_matches("error: ")).exit()
}

/// A mistyped variable would otherwise be ignored in silence.
pub fn warn_of_unknown_variables() {
    let command = Cli::command();
    let flags = command.get_subcommands().chain([&command]).flat_map(Command::get_arguments);
    let variables = flags.filter_map(Arg::get_long).flat_map(variables_of);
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

fn is_switch(flag: &Arg) -> bool {
    !flag.get_action().takes_values() || flag.get_num_args() == Some(0.into())
}

/// Gives each flag its variable, unless a flag that rules it out was typed. A variable that is
/// empty, as Compose files leave them, or that turns a switch off, counts as unset.
fn with_variables(command: Command, words: &[OsString]) -> Command {
    let is_typed = |arg: &Arg| {
        let flag = format!("--{}", arg.get_long().unwrap_or_default());
        words.iter().any(|word| word.to_string_lossy().split('=').next() == Some(&flag))
    };
    let is_overruled = |arg: &&Arg| {
        !arg.is_global_set() && command.get_arg_conflicts_with(arg).into_iter().any(is_typed)
    };
    let overruled: Vec<_> =
        command.get_arguments().filter(is_overruled).map(|arg| arg.get_id().clone()).collect();
    command.mut_args(|arg| {
        let is_switch = is_switch(&arg);
        let unset: &[&str] = if is_switch { &["", "0", "false", "no", "off"] } else { &[""] };
        let is_set = |name: &String| {
            std::env::var_os(name)
                .is_some_and(|value| !unset.iter().any(|word| value.eq_ignore_ascii_case(word)))
        };
        let names = arg.get_long().filter(|_| !overruled.contains(arg.get_id())).map(variables_of);
        let arg = if is_switch {
            arg.value_parser(BoolishValueParser::new())
        } else {
            arg.allow_negative_numbers(true)
        };
        match names {
            Some([name, _]) if is_set(&name) => arg.env(name).hide_env(true),
            // A switch that its variable turns off stays off.
            Some([name, _]) if is_switch && std::env::var(&name).is_ok_and(|v| !v.is_empty()) => {
                arg
            }
            Some([_, default]) if is_set(&default) => {
                arg.required(false).default_value(std::env::var_os(default).unwrap_or_default())
            }
            _ => arg,
        }
    })
}

/// The file's settings as flags. One file may serve several subcommands.
fn flags_from(
    path: &Path,
    command: &Command,
    name: &str,
    given: &ArgMatches,
) -> Result<Vec<String>, String> {
    let Some(subcommand) = command.find_subcommand(name) else { return Ok(Vec::new()) };
    let is_given = |arg: &Arg| {
        let id = arg.get_id().as_str();
        let source = given.try_contains_id(id).ok().and_then(|_| given.value_source(id));
        matches!(source, Some(ValueSource::CommandLine | ValueSource::EnvVariable))
    };
    let mut flags = Vec::new();
    for (key, value) in read(path)? {
        let long = key.replace('_', "-");
        let find = |command: &'_ Command| {
            command.get_arguments().find(|arg| arg.get_long() == Some(&long)).cloned()
        };
        let Some(arg) = find(subcommand) else {
            if command.get_subcommands().any(|other| find(other).is_some()) {
                continue;
            }
            return Err(format!(
                "unknown setting {key:?}; keys are the flags of `ocdl {name} --help`, without sections"
            ));
        };
        if is_given(&arg) || subcommand.get_arg_conflicts_with(&arg).into_iter().any(is_given) {
            continue;
        }
        let values = match value {
            Value::Array(values) if matches!(arg.get_action(), ArgAction::Append) => values,
            value => vec![value],
        };
        for value in values {
            match (value, is_switch(&arg)) {
                (Value::Boolean(set), true) => flags.extend(set.then(|| format!("--{long}"))),
                (_, true) => return Err(format!("{key} must be true or false")),
                (Value::String(text), _) => flags.push(format!("--{long}={text}")),
                (Value::Integer(number), _) => flags.push(format!("--{long}={number}")),
                (Value::Float(number), _) => flags.push(format!("--{long}={number}")),
                _ => return Err(format!("{key} must be one number or string")),
            }
        }
    }
    Ok(flags)
}

fn read(path: &Path) -> Result<Table, String> {
    let mut bytes = Vec::new();
    let reader = std::fs::File::open(path).and_then(text_reader);
    reader
        .and_then(|reader| reader.take(MAX_CONFIG_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|e| e.to_string())?;
    if bytes.len() as u64 > MAX_CONFIG_BYTES {
        return Err("larger than the limit of 1 MiB".into());
    }
    let text = String::from_utf8(bytes).map_err(|_| "not UTF-8 or UTF-16; save it as UTF-8")?;
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // The parser's own display quotes the line, which may hold a misplaced secret.
    text.parse().map_err(|error: toml::de::Error| {
        let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
        format!("line {line} is not TOML: {}", error.message())
    })
}
