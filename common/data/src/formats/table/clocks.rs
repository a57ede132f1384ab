//! The columns of a table that say where its rows are, and not what they hold.

use super::body::Kind;
use super::columns::{Table, misfit};
use super::stamps::Style;
use super::times::{Fault, Timing};
use crate::formats::dataset::seconds_in;
use crate::formats::format::Opened;
use crate::reading::unsuitable;

/// A column with such a word in its name has times, if it never falls. It must not, under the first
/// two.
const TIMES: [&str; 13] = [
    "time",
    "timestamp",
    "t",
    "datetime",
    "date",
    "elapsed",
    "epoch",
    "unix",
    "utc",
    "zeit",
    "temps",
    "tiempo",
    "xvalue",
];
/// One with such a name counts the rows.
const COUNTERS: [&str; 4] = ["index", "counter", "idx", "unnamed"];
/// Times without a unit are seconds if they have fractions and begin below this. Days since 1900,
/// as spreadsheets count them, do not.
const EARLY: f64 = 20_000.0;

/// A column that may be the table's times, with the seconds that one of its units is, if that is
/// known.
pub(super) struct Clock {
    column: usize,
    times: Vec<f64>,
    unit: Option<f64>,
}

impl Table<'_> {
    /// The words of a column's name, in lower case. A capital after a small letter begins one.
    fn words(&self, column: usize) -> Vec<String> {
        let mut text = String::new();
        for own in self.name(column).chars() {
            if own.is_uppercase() && text.ends_with(char::is_lowercase) {
                text.push(' ');
            }
            text.push(own);
        }
        let words =
            text.split(|own: char| !own.is_alphabetic() && own != char::REPLACEMENT_CHARACTER);
        words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
    }

    /// Whether a column counts the rows. It may wrap around, and pandas' index may skip some.
    pub fn is_counter(&self, column: usize, is_first: bool) -> bool {
        let is_named = self.words(column).iter().any(|word| COUNTERS.contains(&word.as_str()));
        let Some(numbers) = (is_named || is_first).then(|| self.numbers(column).ok()).flatten()
        else {
            return false;
        };
        let steps = || numbers.windows(2).map(|pair| pair[1] - pair[0]);
        let ones = steps().filter(|&step| step == 1.0).count();
        numbers.iter().all(|number| number.fract() == 0.0)
            && numbers.len() > 2
            && (10 * ones >= if is_named { 5 } else { 9 } * (numbers.len() - 1)
                || self.body.has_header
                    && self.name(column).is_empty()
                    && steps().all(|step| step > 0.0))
    }

    /// A column of dates or clock times, in each style that all of them fit.
    pub fn stamps(&self, column: usize) -> Opened<Vec<Clock>> {
        let text = |row: usize| self.body.cells.text(row, column);
        let has_dates = self.body.kinds.iter().filter(|&&kind| kind == Kind::Stamps).count() > 1;
        let read = |style: Style| {
            let (mut last, mut turns) = (f64::MIN, 0.0);
            let seconds = |&row: &usize| {
                let own = style.seconds(&text(row)).ok_or(row)?;
                turns +=
                    style.period(last).filter(|period| own < last - period / 2.0).unwrap_or(0.0);
                last = own;
                Ok(own + turns)
            };
            let times = self.rows.iter().map(seconds).collect::<Result<_, usize>>()?;
            Ok(Clock {
                column,
                times,
                unit: if style == Style::Pair { has_dates.then_some(60.0) } else { Some(1.0) },
            })
        };
        let (first, mut found, mut failed) = (text(self.rows[0]), Vec::new(), self.rows[0]);
        for style in Style::all_of(&first) {
            read(style)
                .map_or_else(|row: usize| failed = failed.max(row), |clock| found.push(clock));
        }
        if found.is_empty() { Err(misfit(self.body, (failed, column), "times")) } else { Ok(found) }
    }

    /// A column of numbers as times, if it is named so, or comes first among the `numeric` ones and
    /// rises evenly.
    pub fn numbered_times(&self, column: usize, numeric: &[usize]) -> Opened<Option<Clock>> {
        let (words, name, is_first) = (self.words(column), self.name(column), column == numeric[0]);
        let is_certain =
            is_first && words.first().is_some_and(|word| TIMES[..2].contains(&word.as_str()));
        let is_named = words
            .iter()
            .chain([&words.concat()])
            .any(|word| TIMES.contains(&word.as_str()) || word.contains("time"))
            || words.len() == 1 && seconds_in(name).is_some();
        let times = match (is_named || is_first).then(|| self.numbers(column)) {
            Some(Ok(times)) if times.len() > 1 => times,
            Some(Err(row)) if is_certain => return Err(misfit(self.body, (row, column), "times")),
            _ => return Ok(None),
        };
        let is_even = |times: &[f64]| {
            times.is_sorted_by(|one, next| one < next)
                && Timing::of(times).is_ok_and(|own| name.is_empty() || own.frames.is_none())
        };
        let is_alone = || {
            !numeric[1..].iter().all(|&other| self.numbers(other).is_ok_and(|own| is_even(&own)))
        };
        let are_times = match is_named {
            true => is_certain || times.is_sorted() && times.first() < times.last(),
            false => is_even(&times) && is_alone() && !self.is_counter(column, true),
        };
        // Under another name, such as depth or wavelength, it is no channel and gives no rate.
        let unit = (is_named || name.is_empty()).then(|| self.unit_of(column, &times)).flatten();
        Ok(are_times.then_some(Clock { column, times, unit }))
    }

    /// The seconds in the unit of a column of `times`.
    fn unit_of(&self, column: usize, times: &[f64]) -> Option<f64> {
        let below = self.body.names.as_ref().map_or("", |all| &all[column].1);
        // Times since 1970 show their unit by their size.
        let since_1970 = || {
            [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| (6e8..5e9).contains(&(times[0] * unit)))
        };
        let has_other_unit = self.name(column).contains(['(', '[']);
        let are_seconds =
            times.iter().any(|time| time.fract() != 0.0) && times[0] < EARLY && !has_other_unit;
        seconds_in(&format!("{} {below}", self.words(column).join(" ")))
            .or_else(since_1970)
            .or(are_seconds.then_some(1.0))
    }

    /// What the finest of the `clocks` says.
    pub fn timing(&self, mut clocks: Vec<Clock>) -> Opened<Timing> {
        let ticks =
            |clock: &Clock| clock.times.windows(2).filter(|pair| pair[0] != pair[1]).count();
        clocks.sort_by_cached_key(|clock| (std::cmp::Reverse(ticks(clock)), clock.unit.is_none()));
        let Some(finest) =
            clocks.first().filter(|clock| ticks(clock) > 0).map(|clock| clock.column)
        else {
            return Ok(Timing { rate: None, frames: None });
        };
        let timing = |Clock { times, unit, .. }: &Clock| {
            let seconds: Vec<f64> =
                times.iter().map(|time| (time - times[0]) * unit.unwrap_or(1.0)).collect();
            Timing::of(&seconds)
                .map(|own| Timing { rate: own.rate.filter(|_| unit.is_some()), ..own })
        };
        // Of days and months in the wrong order, the one that needs no gaps is right.
        let all = clocks.iter().filter(|clock| clock.column == finest).map(timing);
        let best =
            all.min_by_key(|own| own.as_ref().map_or(2, |own| u8::from(own.frames.is_some())));
        best.expect("the finest is among them").map_err(|fault| {
            let (at, what, remedy) = match fault {
                Fault::GoesBack(at) => (at, "go back", "sort its rows, or split it there"),
                Fault::Uneven(at) => (
                    at,
                    "are uneven, most of all",
                    "resample it, split it there, or take out that column",
                ),
            };
            let line = self.body.cells.line(self.rows[at]);
            unsuitable(format!(
                "the times in column {} {what} at line {line}; {remedy}",
                finest + 1
            ))
        })
    }
}
