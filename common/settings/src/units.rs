//! Counts, times and sizes, as people write them.

use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};

/// The size of a filter. It parses from `8`, `8x12`, `0.7s` or `40ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterSize {
    /// The side of a square, or for signals a length.
    Side(usize),
    /// The height and the width.
    Both(usize, usize),
    /// The length of a filter for signals.
    Time(Duration),
}

impl FromStr for FilterSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok();
        let size = match text.split_once(['x', 'X', '×']) {
            Some((height, width)) => {
                number(height).zip(number(width)).map(|(h, w)| Self::Both(h, w))
            }
            None if text.trim_end().ends_with(['s', 'S']) => duration(text).ok().map(Self::Time),
            None => number(text).map(Self::Side),
        };
        size.ok_or("expected a side such as 8, HxW such as 1x64, or a time such as 0.7s or 40ms")
    }
}

/// How many samples one step takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BatchSize {
    /// A share of the samples so far, which depends on the method.
    Auto,
    /// Always this many.
    #[serde(untagged)]
    Fixed(NonZeroU64),
}

impl FromStr for BatchSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text
                .parse()
                .map(Self::Fixed)
                .map_err(|_| "expected auto, or a whole number of at least 1"),
        }
    }
}

/// A whole number, which may be written like `1e6`, `50k` or `1_000`.
pub(crate) fn count(text: &str) -> Result<u64, &'static str> {
    let text = text.replace('_', "");
    let whole = || {
        let value = scaled(&text, &[("k", 1e3), ("m", 1e6)])?;
        ((0.0..9e15).contains(&value) && (value - value.round()).abs() < 1e-6)
            .then(|| value.round() as u64)
    };
    text.parse().ok().or_else(whole).ok_or("expected a whole number, such as 400, 50k or 1e6")
}

/// Seconds, or a number followed by `ms`, `s`, `m` or `h`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = scaled(text, &[("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0)]);
    seconds
        .filter(|s| (0.0..=1e9).contains(s))
        .map(Duration::from_secs_f64)
        .ok_or("expected seconds, or a time such as 500ms, 30s, 5m or 2h")
}

/// Bytes, or a number followed by a unit. `4GB` is decimal, and `4GiB`, `4Gi` and `4G` are binary.
pub fn bytes(text: &str) -> Result<u64, &'static str> {
    let with_prefix = |(power, prefix): (i32, char)| {
        let units = [("ib", 1024.0), ("i", 1024.0), ("", 1024.0), ("b", 1000.0f64)];
        units.map(|(rest, base)| (format!("{prefix}{rest}"), base.powi(power)))
    };
    let units: Vec<_> = (1..).zip("kmgt".chars()).flat_map(with_prefix).collect();
    scaled(text, &units)
        .filter(|b| (1.0..=1e15).contains(b))
        .map(|b| b as u64)
        .ok_or("expected bytes, or a size such as 500MB or 4G")
}

fn scaled(text: &str, units: &[(impl AsRef<str>, f64)]) -> Option<f64> {
    let text = text.to_ascii_lowercase();
    let with_unit =
        units.iter().find_map(|(unit, factor)| Some((text.strip_suffix(unit.as_ref())?, *factor)));
    let (number, factor) = with_unit.unwrap_or((&text, 1.0));
    Some(number.trim().parse::<f64>().ok()? * factor)
}

/// Reads a number or a text with the `parse` of a flag.
fn parsed<'de, D: Deserializer<'de>, T>(
    source: D,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<Option<T>, D::Error> {
    let text = match serde_json::Value::deserialize(source)? {
        serde_json::Value::Null => return Ok(None),
        serde_json::Value::String(text) => text,
        other => other.to_string(),
    };
    parse(&text).map(Some).map_err(serde::de::Error::custom)
}

pub(crate) fn as_count<'de, D: Deserializer<'de>>(source: D) -> Result<Option<u64>, D::Error> {
    parsed(source, count)
}

/// Deserialises a [`duration`].
pub fn as_duration<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Duration>, D::Error> {
    parsed(source, duration)
}

/// Deserialises [`bytes`].
pub fn as_bytes<'de, D: Deserializer<'de>>(source: D) -> Result<Option<u64>, D::Error> {
    parsed(source, bytes)
}

pub(crate) fn as_text<'de, D: Deserializer<'de>, T: FromStr<Err = &'static str>>(
    source: D,
) -> Result<Option<T>, D::Error> {
    parsed(source, str::parse)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_and_sizes_are_read_as_people_write_them() {
        let counts =
            ["1e6", "1.1k", "1_000", "2M", "18446744073709551615"].map(|text| count(text).ok());
        assert_eq!(counts, [1_000_000, 1100, 1000, 2_000_000, u64::MAX].map(Some));
        assert!(["1.5", "-1", "1e30", "nan", ""].iter().all(|text| count(text).is_err()));
        let sizes = ["4G", "4gi", "4GiB", "4 GB", "512k", "100"].map(|text| bytes(text).ok());
        assert_eq!(sizes, [4 << 30, 4 << 30, 4 << 30, 4_000_000_000, 512 << 10, 100].map(Some));
        assert!(["0", "G", "4X"].iter().all(|text| bytes(text).is_err()));
    }
}
