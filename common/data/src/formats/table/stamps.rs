//! Dates and clock times, as seconds.

use chrono::{Datelike, NaiveDate};

/// The ways to write a date. Those with slashes may both fit.
const DATES: [&str; 9] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d-%m-%Y",
    "%d-%B-%Y",
    "%d %B %Y",
    "%B %d, %Y",
];
const DAY: f64 = 86_400.0;

/// A way to write times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Style {
    /// A date in this format, and perhaps a clock time.
    Dated(&'static str),
    /// Hours, minutes and seconds, perhaps after so many days, as pandas writes them.
    Clock,
    /// Minutes, and seconds with a fraction.
    Minutes,
    /// Hours and minutes, or minutes and seconds.
    Pair,
}

impl Style {
    /// Those that a `text` may be in.
    pub fn all_of(text: &str) -> impl Iterator<Item = Self> {
        let all =
            DATES.into_iter().map(Self::Dated).chain([Self::Clock, Self::Minutes, Self::Pair]);
        all.filter(move |style| style.seconds(text).is_some())
    }

    pub fn seconds(self, text: &str) -> Option<f64> {
        let text = text.trim_matches(['[', ']']);
        match self {
            Self::Dated(format) => {
                let (date, rest) = NaiveDate::parse_and_remainder(text, format).ok()?;
                let time = match rest.strip_prefix([' ', 'T', '_']) {
                    Some(rest) => clock(rest.trim(), true)?,
                    None => rest.is_empty().then_some(0.0)?,
                };
                // Days from about now leave double precision room for microseconds.
                Some(f64::from(date.num_days_from_ce() - 738_000) * DAY + time)
            }
            Self::Clock => {
                let (days, rest) = text.split_once(" days ").unwrap_or(("0", text));
                Some(f64::from(days.parse::<u32>().ok()?) * DAY + clock(rest, false)?)
            }
            Self::Minutes | Self::Pair => {
                let (minutes, seconds) = text.split_once(':')?;
                (self == Self::Pair || seconds.contains(['.', ','])).then_some(())?;
                Some(60.0 * f64::from(minutes.parse::<u32>().ok()?) + fraction(seconds)?)
            }
        }
    }

    /// After so many seconds its times begin again, if the `last` before that is this.
    pub fn period(self, last: f64) -> Option<f64> {
        match self {
            Self::Dated(_) => None,
            Self::Pair if last < DAY / 60.0 => Some(DAY / 60.0),
            Self::Clock => Some(DAY),
            Self::Minutes | Self::Pair => Some(3600.0),
        }
    }
}

fn fraction(text: &str) -> Option<f64> {
    text.starts_with(|own: char| own.is_ascii_digit())
        .then(|| text.replace(',', ".").parse().ok())?
}

/// The seconds of a clock time, which may have AM or PM or a zone, and `may_lack_seconds`.
fn clock(text: &str, may_lack_seconds: bool) -> Option<f64> {
    let (time, rest) = text.split_at(
        text.find(|own: char| !own.is_ascii_digit() && !":.,".contains(own)).unwrap_or(text.len()),
    );
    let mut parts = time.splitn(3, ':');
    let mut whole = || parts.next()?.parse::<u32>().ok().map(f64::from);
    let (hours, minutes) = (whole()?, whole()?);
    let seconds = parts.next().map_or(may_lack_seconds.then_some(0.0), fraction)?;
    let hours = match rest.trim().to_ascii_uppercase().as_str() {
        "" | "Z" | "UTC" => hours,
        "AM" => hours % 12.0,
        "PM" => hours % 12.0 + 12.0,
        zone => {
            let zone = zone.replace(':', "");
            let own: f64 = zone.parse::<i32>().ok().filter(|_| zone.len() == 5)?.into();
            hours - (own / 100.0).trunc() - own % 100.0 / 60.0
        }
    };
    Some(3600.0 * hours + 60.0 * minutes + seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_style_gives_the_seconds_between_two_times() {
        for (one, other, seconds) in [
            ("2024-02-28 23:59:59.5", "2024-03-01", 86_400.5),
            ("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00", 60.0),
            ("31.12.2023 23:59", "01.01.2024 00:00:00,25", 60.25),
            ("12/31/2023 11:59:00 PM", "1/1/2024 12:00:00 AM", 60.0),
            ("0 days 23:59:59", "1 days 00:00:01.000000", 2.0),
            ("[0:59.500]", "[1:00.000]", 0.5),
        ] {
            let style = Style::all_of(one).next().unwrap();
            assert_eq!(
                style.seconds(other).unwrap() - style.seconds(one).unwrap(),
                seconds,
                "{one}"
            );
        }
        assert!(
            ["12.5", "a:b", "Rate: 250", "1-2"]
                .iter()
                .all(|text| Style::all_of(text).next().is_none())
        );
    }
}
