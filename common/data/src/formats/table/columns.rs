//! Which columns of a table are channels, and the frame that each of its rows is.

use ocdl_settings::Rate;

use super::body::{Body, Kind};
use super::numbers::Cell;
use super::stamps::Style;
use super::times::{Fault, Timing};
use crate::formats::dataset::{Wanted, choose_channels, seconds_in};
use crate::formats::format::{Holds, Opened};
use crate::reading::{unsuitable, zeroed};
use crate::{ImageError, Note};

/// A column with such a word in its name has times, if it never falls. It must not, under the first two.
const TIMES: [&str; 14] = [
    "time",
    "timestamp",
    "t",
    "times",
    "timestamps",
    "datetime",
    "date",
    "elapsed",
    "epoch",
    "unix",
    "utc",
    "zeit",
    "temps",
    "tiempo",
];
/// One with such a name counts the rows.
const COUNTERS: [&str; 4] = ["index", "counter", "idx", "unnamed"];
/// One that is empty is a channel of gaps, unless it has such a name.
const REMARKS: [&str; 8] =
    ["", "comment", "note", "event", "marker", "label", "annotation", "remark"];
/// So many empty rows in a row are a gap, and not spacing.
const EMPTY_ROWS: usize = 3;
/// Times without a unit are seconds if they have fractions and begin below this. Days since 1900, as
/// spreadsheets count them, do not.
const EARLY: f64 = 20_000.0;

pub(super) struct Columns {
    pub channels: Vec<usize>,
    /// Those of the channels, if the table names all.
    pub names: Vec<String>,
    /// Each row of data, and its frame.
    pub rows: Vec<(usize, u64)>,
    pub has_times: bool,
    pub rate: Option<Rate>,
    pub note: Option<Note>,
}

/// A column that may be the table's times, with the seconds that one of its units is, if that is known.
struct Clock {
    column: usize,
    times: Vec<f64>,
    unit: Option<f64>,
}

impl Columns {
    pub fn of(body: &Body, wanted: Wanted<'_>) -> Opened<Self> {
        let filled: Vec<usize> =
            body.rows.iter().copied().filter(|&row| !body.cells.is_empty(row)).collect();
        let table = Table { body, rows: &filled };
        table.check_labels()?;
        let numeric: Vec<usize> =
            (0..body.kinds.len()).filter(|&column| table.has_numbers(column)).collect();
        let (mut clocks, mut channels) = (Vec::new(), Vec::new());
        for column in 0..body.kinds.len() {
            let own = match body.kinds[column] {
                Kind::Stamps => table.stamps(column)?,
                _ if numeric.len() > 1 && numeric.contains(&column) => {
                    table.numbered_times(column, &numeric)?
                }
                _ => Vec::new(),
            };
            let is_counter = numeric.len() > 1 && table.is_counter(column, column == numeric[0]);
            channels.extend(
                (own.is_empty() && !is_counter && numeric.contains(&column)).then_some(column),
            );
            clocks.extend(own);
        }
        if channels.is_empty() {
            return Err(unsuitable("it is a table with no column of numbers, besides times"));
        }
        let are_named = channels.iter().all(|&column| !table.name(column).is_empty());
        let label = |&column: &usize| {
            if are_named { table.name(column).into() } else { (column + 1).to_string() }
        };
        let labels: Vec<String> = channels.iter().map(label).collect();
        let chosen = choose_channels(&labels, wanted)?;
        let names = chosen.iter().filter(|_| are_named).map(|&at| labels[at].clone()).collect();
        let channels: Vec<usize> = chosen.iter().map(|&at| channels[at]).collect();

        let (has_times, timing) = (!clocks.is_empty(), table.timing(clocks)?);
        let has_gaps = body
            .rows
            .windows(EMPTY_ROWS)
            .any(|rows| rows.iter().all(|&row| body.cells.is_empty(row)))
            || body.kinds.len() == 1
            || filled
                .iter()
                .any(|&row| channels.iter().any(|&column| body.cell(row, column) == Cell::Empty));
        let rows = if has_times || !has_gaps { &filled } else { &body.rows };
        let note = (!has_times && rows.len() < body.rows.len()).then_some(Note::EmptyRows);
        let rows = match timing.frames {
            Some(frames) => rows.iter().copied().zip(frames).collect(),
            None => rows.iter().copied().zip(0..).collect(),
        };
        Ok(Self { channels, names, rows, has_times, rate: timing.rate.or(body.rate), note })
    }

    pub fn frames(&self) -> u64 {
        self.rows.last().map_or(0, |&(_, frame)| frame + 1)
    }

    /// Those of each frame in turn, as the bytes of floats.
    pub fn values(&self, body: &Body) -> Opened<Vec<u8>> {
        let mut values: Vec<[u8; 8]> = zeroed(self.frames() as usize * self.channels.len())?;
        values.fill(f64::NAN.to_le_bytes());
        for &(row, frame) in &self.rows {
            for (value, &column) in
                values[frame as usize * self.channels.len()..].iter_mut().zip(&self.channels)
            {
                match body.cell(row, column) {
                    Cell::Number(number) => *value = number.to_le_bytes(),
                    Cell::Empty | Cell::Gap => {}
                    Cell::Text => return Err(misfit(body, (row, column), "numbers")),
                }
            }
        }
        Ok(values.into_flattened())
    }
}

fn misfit(body: &Body, (row, column): (usize, usize), others: &str) -> ImageError {
    let text: String = body.cells.text(row, column).chars().take(40).collect();
    let line = body.cells.line(row);
    unsuitable(format!(
        "line {line} has {text:?} in column {}, among {others}; mend it, or take out the line",
        column + 1
    ))
}

/// The `rows` of a body that are not empty.
struct Table<'a> {
    body: &'a Body,
    rows: &'a [usize],
}

impl Table<'_> {
    fn name(&self, column: usize) -> &str {
        self.body.names.as_ref().map_or("", |all| &all[column].0)
    }

    /// The words of that name, in lower case.
    fn words(&self, column: usize) -> Vec<String> {
        let words = self.name(column).split(|own: char| !own.is_alphabetic());
        words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
    }

    /// Refuses a table that says something of each of some files.
    fn check_labels(&self) -> Opened<()> {
        let is_file =
            |column, row: &usize| Holds::of(&self.body.cells.text(*row, column)).is_some();
        let ends = || [self.rows.first(), self.rows.last()].into_iter().flatten();
        let differ = |column| {
            ends().map(|&row| self.body.cells.bytes(row, column)).is_sorted_by(|a, b| a != b)
        };
        match (0..self.body.kinds.len())
            .any(|column| ends().all(|row| is_file(column, row)) && differ(column))
        {
            true => Err(unsuitable(
                "it is a table about other files, and no recording; give ocdl those files",
            )),
            false => Ok(()),
        }
    }

    fn has_numbers(&self, column: usize) -> bool {
        let mut cells = self.rows.iter().map(|&row| self.body.cell(row, column));
        match self.body.kinds[column] {
            Kind::Blank => match cells.find(|&cell| cell != Cell::Empty) {
                Some(cell) => cell != Cell::Text,
                None => !REMARKS.contains(
                    &self.words(column).first().map_or("", |word| word.trim_end_matches('s')),
                ),
            },
            kind => kind == Kind::Numbers,
        }
    }

    /// Those of a column, unless it has a gap.
    fn numbers(&self, column: usize) -> Result<Vec<f64>, usize> {
        let number = |&row: &usize| {
            if let Cell::Number(own) = self.body.cell(row, column) { Ok(own) } else { Err(row) }
        };
        self.rows.iter().map(number).collect()
    }

    fn is_counter(&self, column: usize, is_first: bool) -> bool {
        let is_named = self.words(column).iter().any(|word| COUNTERS.contains(&word.as_str()));
        let Some(numbers) = (is_named || is_first).then(|| self.numbers(column).ok()).flatten()
        else {
            return false;
        };
        let steps = || numbers.windows(2).map(|pair| pair[1] - pair[0]);
        let has_header = self.body.names.is_some()
            || self.body.cells.text(self.body.rows[0].saturating_sub(1), column).is_empty();
        // One may wrap around, and pandas' may skip rows.
        numbers.iter().all(|number| number.fract() == 0.0)
            && numbers.len() > 2
            && (steps().all(|step| step == 1.0)
                || is_named && 2 * steps().filter(|&step| step == 1.0).count() > numbers.len()
                || has_header && self.name(column).is_empty() && steps().all(|step| step > 0.0))
    }

    /// A column of dates or clock times, in each style that all of them fit.
    fn stamps(&self, column: usize) -> Opened<Vec<Clock>> {
        let text = |row: usize| self.body.cells.text(row, column);
        let read = |style: Style| {
            let (mut last, mut turns) = (f64::MIN, 0.0);
            let seconds = |&row: &usize| {
                let own = style.seconds(&text(row)).ok_or(row)?;
                turns += style.period().filter(|period| own < last - period / 2.0).unwrap_or(0.0);
                last = own;
                Ok(own + turns)
            };
            let times = self.rows.iter().map(seconds).collect::<Result<_, usize>>()?;
            Ok(Clock { column, times, unit: (style != Style::Pair).then_some(1.0) })
        };
        let (first, mut found, mut failed) = (text(self.rows[0]), Vec::new(), self.rows[0]);
        for style in Style::all_of(&first) {
            read(style)
                .map_or_else(|row: usize| failed = failed.max(row), |clock| found.push(clock));
        }
        if found.is_empty() { Err(misfit(self.body, (failed, column), "times")) } else { Ok(found) }
    }

    /// A column of numbers as times, if it is named so, or comes first without a name and rises evenly.
    fn numbered_times(&self, column: usize, numeric: &[usize]) -> Opened<Vec<Clock>> {
        let (words, name) = (self.words(column), self.name(column));
        let unit = self
            .body
            .names
            .as_ref()
            .and_then(|all| seconds_in(&format!("{name} {}", all[column].1)));
        let is_certain = column == numeric[0]
            && words.first().is_some_and(|word| TIMES[..2].contains(&word.as_str()));
        let is_named =
            words.iter().any(|word| TIMES.contains(&word.as_str()) || word.contains("time"))
                || words.len() == 1 && seconds_in(name).is_some();
        if !is_named && (column != numeric[0] || !name.is_empty()) {
            return Ok(Vec::new());
        }
        let times = match self.numbers(column) {
            Err(row) if is_certain => return Err(misfit(self.body, (row, column), "times")),
            found => found.unwrap_or_default(),
        };
        let rises = |times: &[f64]| times.is_sorted() && times.first() < times.last();
        let is_even = |times: &[f64]| rises(times) && Timing::of(times).is_ok();
        let is_alone = || {
            !numeric[1..].iter().all(|&other| self.numbers(other).is_ok_and(|own| is_even(&own)))
        };
        let are_whole = times.iter().all(|time| time.fract() == 0.0);
        let are_times = match is_named {
            true => is_certain && times.len() > 1 || rises(&times),
            false => {
                is_even(&times) && is_alone() && times.windows(2).all(|pair| pair[0] < pair[1])
            }
        };
        // Times since 1970 show their unit by their size.
        let since_1970 = |first: &f64| {
            [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| (6e8..5e9).contains(&(first * unit)))
        };
        let unit = unit
            .or(times.first().and_then(since_1970))
            .or((!are_whole && times.first() < Some(&EARLY)).then_some(1.0));
        let only_counts = !is_named && are_whole && unit.is_none() && self.is_counter(column, true);
        Ok(if are_times && !only_counts { vec![Clock { column, times, unit }] } else { Vec::new() })
    }

    /// What the finest of the `clocks` says.
    fn timing(&self, mut clocks: Vec<Clock>) -> Opened<Timing> {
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
