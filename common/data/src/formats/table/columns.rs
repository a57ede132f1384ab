//! Which columns of a table are channels, and the frame that each of its rows is.

use ocdl_settings::Rate;
use ocdl_settings::flag::ARRAY;

use super::body::{Body, Kind};
use super::numbers::Cell;
use super::times::Timing;
use crate::formats::dataset::{Wanted, choose_channels};
use crate::formats::format::{Holds, Opened};
use crate::reading::{unsuitable, zeroed};
use crate::{ImageError, Note};

/// A column is one of numbers if more than one in so many rows has one.
const NUMBERS: usize = 4;
/// So many empty rows in a row are a gap, and not spacing.
const EMPTY_ROWS: usize = 3;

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

impl Columns {
    pub fn of(body: &Body, wanted: Wanted<'_>) -> Opened<Self> {
        let filled: Vec<usize> =
            body.rows.iter().copied().filter(|&row| !body.cells.is_empty(row)).collect();
        let table = Table { body, rows: &filled };
        table.check_labels()?;
        let numeric: Vec<usize> =
            (0..body.kinds.len()).filter(|&column| table.has_numbers(column, wanted)).collect();
        let (mut clocks, mut channels) = (Vec::new(), Vec::new());
        for column in 0..body.kinds.len() {
            let own = match body.kinds[column] {
                Kind::Stamps => table.stamps(column)?,
                _ if numeric.len() > 1 && numeric.contains(&column) => {
                    Vec::from_iter(table.numbered_times(column, &numeric)?)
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
            return Err(super::no_numbers());
        }
        let are_named = channels.iter().all(|&column| !table.name(column).is_empty());
        let label = |&column: &usize| {
            if are_named { table.name(column).into() } else { (column + 1).to_string() }
        };
        let labels: Vec<String> = channels.iter().map(label).collect();
        let chosen = choose_channels(&labels, wanted)?;
        let names = chosen.iter().filter(|_| are_named).map(|&at| labels[at].clone()).collect();
        let channels: Vec<usize> = chosen.iter().map(|&at| channels[at]).collect();

        let has_times = !clocks.is_empty();
        let timing = match table.timing(clocks) {
            // A recorder that states its rate may note only when its values arrived.
            Err(_) if body.rate.is_some() => Timing { rate: None, frames: None },
            timing => timing?,
        };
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
        Ok(Self { channels, names, rows, has_times, rate: body.rate.or(timing.rate), note })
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

pub(super) fn misfit(body: &Body, (row, column): (usize, usize), others: &str) -> ImageError {
    let text: String = body.cells.text(row, column).chars().take(40).collect();
    let line = body.cells.line(row);
    unsuitable(format!(
        "line {line} has {text:?} in column {}, among {others}; mend it, take out the line, or \
         choose other columns with {ARRAY}",
        column + 1
    ))
}

/// The `rows` of a body that are not empty.
pub(super) struct Table<'a> {
    pub body: &'a Body,
    pub rows: &'a [usize],
}

impl Table<'_> {
    pub fn name(&self, column: usize) -> &str {
        self.body.names.as_ref().map_or("", |all| &all[column].0)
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

    /// One that is empty throughout is a channel of gaps only for a model that is `wanted` to have
    /// it.
    fn has_numbers(&self, column: usize, wanted: Wanted<'_>) -> bool {
        let mut cells = self.rows.iter().map(|&row| self.body.cell(row, column));
        match self.body.kinds[column] {
            Kind::Blank => match cells.find(|&cell| cell != Cell::Empty) {
                Some(cell) => cell != Cell::Text,
                None => wanted.channels.iter().any(|name| name == self.name(column)),
            },
            // One that has text in its later rows only is a channel with a fault.
            Kind::Text => {
                NUMBERS * cells.filter(|cell| matches!(cell, Cell::Number(_))).count()
                    > self.rows.len()
            }
            kind => kind == Kind::Numbers,
        }
    }

    /// Those of a column, unless it has a gap.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>, usize> {
        let number = |&row: &usize| {
            if let Cell::Number(own) = self.body.cell(row, column) { Ok(own) } else { Err(row) }
        };
        self.rows.iter().map(number).collect()
    }
}
