//! Which of the arrays of a file is meant, and which of its numbers is that array's rate.

use globset::Glob;
use ocdl_settings::flag::ARRAY;

use crate::ImageError;
use crate::reading::unsuitable;

pub(super) const NAMES_SHOWN: usize = 12;
/// An array is small beside one with so many times its values,
const SMALL_SHARE: u64 = 16;
/// if it has fewer axes too, or fewer values than this.
const SMALL: u64 = 1 << 16;

/// The names under which a file keeps the times of its values, without case and separators.
pub(crate) const TIMES: [&str; 5] = ["timestamps", "time", "times", "t", "timestamp"];
/// The same for a sample rate,
const RATES: &str = "rate samplerate samplingrate samplefrequency samplingfrequency samplingfreq \
    fs fsample sfreq srate sr sampleratehz samplingratehz samplingfrequencyhz";
/// and for what is said about data.
const LABELS: [&str; 4] = ["label", "labels", "target", "targets"];

/// An array of a file, by the name that chooses it.
pub(crate) struct Candidate {
    pub name: String,
    /// It has none if its header cannot be read.
    pub shape: Option<Vec<u64>>,
}

impl Candidate {
    pub fn values(&self) -> u64 {
        self.shape.iter().flatten().fold(1, |values, &len| values.saturating_mul(len))
    }

    fn axes(&self) -> usize {
        self.shape.iter().flatten().filter(|&&len| len > 1).count()
    }

    /// Whether it has one value at most.
    pub fn is_a_number(&self) -> bool {
        self.shape.is_some() && self.values() <= 1
    }

    /// Whether nobody would mean it, where there is the `other`.
    pub fn is_minor_beside(&self, other: &Self) -> bool {
        let is_small = self.values() < other.values() / SMALL_SHARE
            && (self.values() < SMALL || self.axes() < other.axes());
        self.is_a_number() || self.shape.is_some() && is_small || self.describes(other)
    }

    /// Whether it has the times or the labels of an `other`.
    pub fn describes(&self, other: &Self) -> bool {
        let name = plain(last_part(&self.name).split('{').next().unwrap_or_default());
        self.axes() == 1
            && self.name != other.name
            && TIMES.iter().chain(&LABELS).any(|known| *known == name)
            && other.shape.as_ref().is_some_and(|shape| shape.contains(&self.values()))
    }
}

/// The place of the array that is `wanted` by its name or a glob, or else of the only large one.
pub(crate) fn choose(all: &[Candidate], wanted: Option<&str>) -> Result<usize, ImageError> {
    let everything = || (0..all.len()).collect::<Vec<_>>();
    let (among, fault) = match wanted {
        _ if all.is_empty() => return Err(unsuitable("it holds no array of real numbers")),
        None => (everything(), "it holds several arrays".into()),
        Some(name) => match matching(all.iter().map(|one| one.name.as_str()), name) {
            none if none.is_empty() => (everything(), format!("it has no array {name:?}")),
            some => match some[..] {
                [only] => return Ok(only),
                _ => (some, format!("{name:?} matches several of its arrays")),
            },
        },
    };
    let mut large = among;
    large.sort_by_key(|&index| std::cmp::Reverse(all[index].values()));
    let largest: Vec<usize> = large.iter().copied().take(2).collect();
    let is_minor = |index: usize| {
        largest.iter().any(|&other| other != index && all[index].is_minor_beside(&all[other]))
    };
    if large.iter().any(|&index| !is_minor(index)) {
        large.retain(|&index| !is_minor(index));
    }
    match large[..] {
        [only] if wanted.is_none() => Ok(only),
        _ => Err(unsuitable(format!("{fault}; choose one with {}", listed(all, &large)))),
    }
}

fn listed(all: &[Candidate], among: &[usize]) -> String {
    let one = |&index: &usize| {
        let Candidate { name, shape } = &all[index];
        let lens =
            |shape: &Vec<u64>| shape.iter().map(u64::to_string).collect::<Vec<_>>().join("x");
        format!("{ARRAY} {} ({})", quoted(name), shape.as_ref().map_or("unreadable".into(), lens))
    };
    let shown: Vec<_> = among.iter().take(NAMES_SHOWN).map(one).collect();
    match among.len() - shown.len() {
        0 => shown.join(" or "),
        more => format!("{}, or one of {more} more", shown.join(" or ")),
    }
}

/// A `name` as a shell takes it.
pub(crate) fn quoted(name: &str) -> String {
    match name.chars().all(|own| own.is_alphanumeric() || "_-./,".contains(own)) {
        true => name.into(),
        false => format!("'{}'", name.replace('\'', r"'\''")),
    }
}

/// The place of the one of `names` that is `wanted`, or else those of all that match it as a glob.
pub(crate) fn matching<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Vec<usize> {
    if let Some(index) = names.clone().position(|own| own == wanted) {
        return vec![index];
    }
    let Ok(glob) = Glob::new(wanted).map(|glob| glob.compile_matcher()) else { return Vec::new() };
    names.enumerate().filter(|(_, name)| glob.is_match(name)).map(|(index, _)| index).collect()
}

/// A `name` in lower case, with nothing but its letters and digits.
pub(crate) fn plain(name: &str) -> String {
    name.chars().filter(|own| own.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a number with this `name` is a sample rate.
pub(crate) fn is_rate(name: &str) -> bool {
    let name = plain(name);
    RATES.split(' ').any(|known| known == name)
}

/// The one of MATLAB's `numbers` that is the rate of the variable called `name`: the nearest, in
/// its own struct or in one around that.
pub(crate) fn rate_beside<'a, T>(
    name: &str,
    numbers: impl Iterator<Item = (&'a str, T)>,
) -> Option<T> {
    let scope = |own: &str| own.len() - last_part(own).len();
    let rates =
        numbers.filter(|(own, _)| is_rate(last_part(own)) && name.starts_with(&own[..scope(own)]));
    rates.max_by_key(|(own, _)| scope(own)).map(|(_, number)| number)
}

fn last_part(name: &str) -> &str {
    name.rsplit(['/', '.']).next().unwrap_or(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(all: &[(&str, &[u64])], wanted: Option<&str>) -> Result<String, String> {
        let one = |(name, shape): &(&str, &[u64])| Candidate {
            name: (*name).into(),
            shape: Some(shape.to_vec()),
        };
        let all: Vec<_> = all.iter().map(one).collect();
        choose(&all, wanted).map(|index| all[index].name.clone()).map_err(|error| error.to_string())
    }

    #[test]
    fn the_only_large_array_is_taken_beside_times_labels_and_small_ones() {
        let all: [(_, &[_]); 4] =
            [("Time", &[9000]), ("a/x", &[9000]), ("fs", &[1, 1]), ("events", &[50, 3])];
        assert_eq!(chosen(&all, None).unwrap(), "a/x");
        assert_eq!(chosen(&all, Some("ev*")).unwrap(), "events");
        assert_eq!(chosen(&[("y", &[70_000]), ("x", &[70_000, 8, 8])], None).unwrap(), "x");
    }

    #[test]
    fn several_large_arrays_are_listed_with_what_chooses_each() {
        let all: [(_, &[_]); 3] = [("lfp one", &[50_000, 4]), ("raw", &[5_000_000, 4]), ("n", &[])];
        let listed = "choose one with --array raw (5000000x4) or --array 'lfp one' (50000x4)";
        assert_eq!(chosen(&all, None).unwrap_err(), format!("it holds several arrays; {listed}"));
        assert_eq!(
            chosen(&all, Some("b")).unwrap_err(),
            format!("it has no array \"b\"; {listed}")
        );
    }

    #[test]
    fn the_nearest_rate_counts() {
        let numbers = [("Fs", 1), ("a.srate", 2), ("b.fs", 3), ("a.b.gain", 4)];
        let found = ["x", "a.b.x", "ab.x"].map(|name| rate_beside(name, numbers.into_iter()));
        assert_eq!(found, [Some(1), Some(2), Some(1)]);
    }
}
