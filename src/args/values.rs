//! Parsers for the values of flags.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ocdl_math::{Boundary, Solver, StatisticsKind};

/// A value, or `None` for `auto`. Spelled out, clap would take it for a flag with an optional value.
pub type AutoOr<T> = Option<T>;

/// A choice among named values.
pub fn one_of<T: Clone + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<_> = choices.into_iter().collect();
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).map(move |chosen| {
        choices.iter().find(|(name, _)| *name == chosen).expect("clap checked the name").1.clone()
    })
}

pub fn solver() -> impl TypedValueParser<Value = Solver> {
    one_of([("auto", Solver::Auto), ("cd", Solver::Cd), ("admm", Solver::Admm)])
}

pub fn boundary() -> impl TypedValueParser<Value = Boundary> {
    one_of([("circular", Boundary::Circular), ("open", Boundary::Open)])
}

pub fn statistics() -> impl TypedValueParser<Value = AutoOr<StatisticsKind>> {
    one_of([
        ("auto", None),
        ("full", Some(StatisticsKind::Full)),
        ("diagonal", Some(StatisticsKind::Diagonal)),
    ])
}

pub fn auto_or_count(text: &str) -> Result<AutoOr<usize>, &'static str> {
    (text != "auto")
        .then(|| text.parse())
        .transpose()
        .map_err(|_| "expected auto, or a whole number")
}

/// A number from `low` to `high`.
pub fn between(low: f32, high: f32) -> impl Fn(&str) -> Result<f32, String> + Clone + Send + Sync {
    move |text| {
        let value = text.parse().ok().filter(|value| (low..=high).contains(value));
        value.ok_or_else(|| format!("expected a number from {low:?} to {high:?}"))
    }
}

pub fn positive(text: &str) -> Result<f32, String> {
    between(1e-20, 1e20)(text)
}

pub fn ratio(text: &str) -> Result<f32, String> {
    between(1e-9, 1.0)(text)
}

pub fn highpass(text: &str) -> Result<f32, String> {
    between(0.0, 1e6)(text)
}

/// `8` or `8x12`: the height, if it is given, and the width.
pub fn filter_size(text: &str) -> Result<(Option<usize>, usize), &'static str> {
    let number = |text: &str| text.trim().parse().ok();
    let size = match text.split_once(['x', 'X', '×']) {
        Some((height, width)) => number(height).map(Some).zip(number(width)),
        None => Some(None).zip(number(text)),
    };
    size.ok_or("expected a side such as 8, or HxW such as 1x64")
}

/// Seconds, or a number followed by `ms`, `s`, `m` or `h`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = scaled(text, &[("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0)]);
    seconds
        .filter(|s| (0.0..=1e9).contains(s))
        .map(Duration::from_secs_f64)
        .ok_or("expected seconds, or a time such as 500ms, 30s, 5m or 2h")
}

/// Bytes, or a number followed by a decimal or binary unit.
pub fn bytes(text: &str) -> Result<u64, &'static str> {
    let units = [
        ("KiB", 1024.0),
        ("MiB", 1048576.0),
        ("GiB", 1073741824.0),
        ("kB", 1e3),
        ("MB", 1e6),
        ("GB", 1e9),
    ];
    scaled(text, &units)
        .filter(|b| (1.0..=1e15).contains(b))
        .map(|b| b as u64)
        .ok_or("expected bytes, or a size such as 500MB or 2GiB")
}

fn scaled(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let with_unit =
        units.iter().find_map(|&(unit, factor)| Some((text.strip_suffix(unit)?, factor)));
    let (number, factor) = with_unit.unwrap_or((text, 1.0));
    Some(number.trim().parse::<f64>().ok()? * factor)
}
