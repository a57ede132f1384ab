//! The `--config` file, as flags that remember their lines.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read};
use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};
use ocdl_data::{NUL_IN_TEXT, open_text};
use toml::{Spanned, Value};

const MAX_BYTES: u64 = 1 << 20;

/// The settings of a file that are in force.
#[derive(Default)]
pub struct ConfigFile {
    /// Each as a word such as `--seed=1`, with the file and the line that it came from.
    flags: Vec<(String, String)>,
}

impl ConfigFile {
    /// Takes those for the subcommand called `name` that nothing `given` overrides. One file may serve
    /// several subcommands.
    pub fn read(
        path: &Path,
        command: &Command,
        name: &str,
        given: &ArgMatches,
    ) -> Result<Self, String> {
        let Some(subcommand) = command.find_subcommand(name) else { return Ok(Self::default()) };
        let file = format!("--config {}", path.display());
        let text = text_of(path).map_err(|error| format!("{file}: {error}"))?;
        let origin = |at: usize| format!("{file}: line {}", text[..at].matches('\n').count() + 1);
        // The parser's own display quotes the line, which may hold a misplaced secret.
        let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
            format!(
                "{} is not TOML: {}",
                origin(error.span().unwrap_or_default().start),
                error.message()
            )
        })?;
        let is_given = |arg: &Arg| {
            let id = arg.get_id().as_str();
            let source = given.try_contains_id(id).ok().and_then(|_| given.value_source(id));
            matches!(source, Some(ValueSource::CommandLine | ValueSource::EnvVariable))
        };
        let mut flags = Vec::new();
        for (key, value) in table {
            let (origin, key) = (origin(key.span().start), key.into_inner());
            let is_named = |arg: &&Arg| names_of(arg).any(|name| name == key.replace('_', "-"));
            let Some(arg) = subcommand.get_arguments().find(is_named) else {
                if command
                    .get_subcommands()
                    .flat_map(Command::get_arguments)
                    .any(|arg| is_named(&arg))
                {
                    continue;
                }
                let keys = format!("keys are the flags of `ocdl {name} --help`, without sections");
                return Err(format!("{origin}: unknown setting {key:?}; {keys}"));
            };
            if !is_given(arg) && !subcommand.get_arg_conflicts_with(arg).into_iter().any(is_given) {
                let words = words_for(arg, value)
                    .map_err(|kind| format!("{origin}: {key} must be {kind}"))?;
                flags.extend(words.into_iter().map(|word| (word, origin.clone())));
            }
        }
        Ok(Self { flags })
    }

    /// As they would be typed.
    pub fn words(&self) -> impl Iterator<Item = OsString> {
        self.flags.iter().map(|(word, _)| word.into())
    }

    /// The file and the line that gave `flag`, such as `--seed`, if any did.
    pub fn origin_of(&self, flag: &str) -> Option<&str> {
        let found = self.flags.iter().find(|(word, _)| word.split('=').next() == Some(flag));
        found.map(|(_, origin)| origin.as_str())
    }
}

/// All long spellings of a flag, with its own first.
pub fn names_of(flag: &Arg) -> impl Iterator<Item = &str> {
    flag.get_long().into_iter().chain(flag.get_all_aliases().unwrap_or_default())
}

pub fn is_switch(flag: &Arg) -> bool {
    !flag.get_action().takes_values() || flag.get_num_args() == Some(0.into())
}

/// An error is the kind of value that `flag` needs.
fn words_for(flag: &Arg, value: Value) -> Result<Vec<String>, &'static str> {
    let long = flag.get_long().unwrap_or_default();
    let values = match value {
        Value::Array(values) if matches!(flag.get_action(), ArgAction::Append) => values,
        value => vec![value],
    };
    let word = |value| match (value, is_switch(flag)) {
        (Value::Boolean(set), true) => set.then(|| Ok(format!("--{long}"))),
        (_, true) => Some(Err("true or false")),
        (Value::String(text), _) => Some(Ok(format!("--{long}={text}"))),
        (Value::Integer(number), _) => Some(Ok(format!("--{long}={number}"))),
        (Value::Float(number), _) => Some(Ok(format!("--{long}={number}"))),
        _ => Some(Err("one number or string")),
    };
    values.into_iter().filter_map(word).collect()
}

fn text_of(path: &Path) -> io::Result<String> {
    let explained = |error: io::Error| match error.kind() {
        io::ErrorKind::InvalidData => io::Error::other("not UTF-8 or UTF-16; save it as UTF-8"),
        _ => error,
    };
    match io::read_to_string(open_text(path)?.take(MAX_BYTES + 1)).map_err(explained)? {
        text if text.len() as u64 > MAX_BYTES => {
            Err(io::Error::other("larger than the limit of 1 MiB"))
        }
        text if text.contains('\0') => Err(io::Error::other(format!("it {NUL_IN_TEXT}"))),
        text => Ok(text),
    }
}
