//! Tables of events, as CSV. A large one waits in a temporary file.

use std::fs::File;
use std::io::{self, Seek, Write};

use bytes::Bytes;
use ocdl_data::{Corpus, Holds, Search, is_dataset};
use ocdl_math::Event;
use ocdl_settings::axes::Y;
use ocdl_settings::flag::AXES;
use tempfile::{SpooledData, SpooledTempFile};

use super::input::Sink;
use crate::data::no_room;
use crate::{Error, Model, Result};

const HELD_BYTES: usize = 8 << 20;
/// So many files are asked whether they state a rate, if the model has none.
const RATES_LOOKED_FOR: usize = 4;

/// Which columns the tables of one call have, besides those that all have.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Columns {
    /// Signals have no `y`.
    pub y: bool,
    /// They have a `time` if their rate is known.
    pub time: bool,
}

impl Columns {
    pub(crate) async fn of(model: &Model, corpus: &Corpus, search: &Search) -> Self {
        let is_picture = |key| matches!(Holds::of(key), Some(Holds::Picture | Holds::Pages));
        let y = !model.settings.expected(model.dictionary().shape()).is_signal
            || search.layout.axes.is_some_and(|axes| axes.has(Y))
            || corpus.manifest.keys().any(is_picture);
        let is_wav = |key| Holds::of(key) == Some(Holds::Recording) && !is_dataset(key);
        let mut time = !y && (search.reading.rate.is_some() || corpus.manifest.keys().any(is_wav));
        let (loader, some) = (corpus.loader(search), corpus.manifest.spread().collect::<Vec<_>>());
        for address in some.iter().step_by(some.len().div_ceil(RATES_LOOKED_FOR).max(1)) {
            time = time || !y && loader.states_rate(address).await;
        }
        Self { y, time }
    }

    /// Those of the `cells` of all columns that these have.
    fn pick<T>(self, cells: [T; 7]) -> impl Iterator<Item = T> {
        let are_there = [true, true, self.y, true, self.time, true, true];
        cells.into_iter().zip(are_there).filter_map(|(cell, is_there)| is_there.then_some(cell))
    }
}

/// A table, or some of its rows.
pub(crate) struct Table {
    columns: Columns,
    text: SpooledTempFile,
    pub rows: u64,
}

/// The contents of a [`Table`].
pub(crate) enum Contents {
    Held(Bytes),
    /// A temporary file, and its length.
    Spooled(File, usize),
}

impl Table {
    pub fn without_header(columns: Columns) -> Self {
        Self { columns, text: SpooledTempFile::new(HELD_BYTES), rows: 0 }
    }

    pub fn new(columns: Columns) -> Self {
        let names = columns.pick(["key", "pattern", "y", "x", "time", "amplitude", "fit"]);
        let mut table = Self::without_header(columns);
        writeln!(table.text, "{}", names.collect::<Vec<_>>().join(",")).expect("it is in memory");
        table
    }

    pub fn append(&mut self, mut other: Self) -> Result<()> {
        self.rows += other.rows;
        other
            .text
            .rewind()
            .and_then(|()| io::copy(&mut other.text, &mut self.text))
            .map(drop)
            .map_err(no_room)
    }

    pub fn finish(mut self) -> Result<Contents> {
        let len = self.text.stream_position().map_err(no_room)?;
        Ok(match self.text.into_inner() {
            SpooledData::InMemory(text) => Contents::Held(text.into_inner().into()),
            SpooledData::OnDisk(file) => Contents::Spooled(file, len as usize),
        })
    }
}

impl Sink for Table {
    fn push(&mut self, key: &str, rate: Option<f64>, events: &[Event]) -> Result<()> {
        if !self.columns.y && events.iter().any(|event| event.row > 0) {
            return Err(Error::invalid(format!(
                "it has rows, and the model is for signals; name its {AXES}"
            )));
        }
        let (key, mut writer) = (as_text(key), csv::Writer::from_writer(&mut self.text));
        // Two digits more than tell one value from the next.
        let decimals = rate.map_or(0, |rate| (rate.log10().ceil() + 2.0).max(0.0) as usize);
        for &Event { pattern, row, column, amplitude, fit } in events {
            let time =
                rate.map(|rate| format!("{:.decimals$}", column as f64 / rate)).unwrap_or_default();
            let [pattern, y, x] = [pattern, row, column].map(|number| number.to_string());
            let cells =
                [&key, &pattern, &y, &x, &time, &format!("{amplitude:.4}"), &format!("{fit:.4}")];
            writer.write_record(self.columns.pick(cells)).map_err(|error| no_room(error.into()))?;
        }
        self.rows += events.len() as u64;
        writer.flush().map_err(no_room)
    }
}

/// An apostrophe keeps a spreadsheet from taking a `key` for a formula, a number or a date.
fn as_text(key: &str) -> String {
    let is_formula = key.trim_start().starts_with(['=', '+', '-', '@', '\'']);
    let is_number = !key.contains(char::is_alphabetic) || key.parse::<f64>().is_ok();
    if is_formula || is_number { format!("'{key}") } else { key.into() }
}
