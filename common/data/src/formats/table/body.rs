//! The rows of a table that hold its data, and the header above them.

use std::collections::BTreeMap;

use ocdl_settings::Rate;

use super::cells::Cells;
use super::numbers::{Cell, Mark};
use super::separator::Separator;
use super::stamps::Style;
use crate::array::choice::is_rate;
use crate::formats::format::Opened;
use crate::reading::unsuitable;

/// The columns are judged by so many rows from the later half, which no title reaches.
const SAMPLE: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Blank,
    Text,
    /// Dates or clock times.
    Stamps,
    Numbers,
}

pub(super) struct Body {
    pub cells: Cells,
    pub mark: Mark,
    pub kinds: Vec<Kind>,
    /// Some may be empty.
    pub rows: Vec<usize>,
    /// That of each column, if there is a header, and what any further rows of it say, such as a unit.
    pub names: Option<Vec<(String, String)>>,
    /// The one that a title states.
    pub rate: Option<Rate>,
}

impl Body {
    pub fn of(cells: Cells) -> Opened<Self> {
        let filled: Vec<usize> = cells.rows().filter(|&row| !cells.is_empty(row)).collect();
        let plain: Vec<usize> =
            filled.iter().copied().filter(|&row| !cells.is_comment(row)).collect();
        let later = &plain[plain.len() / 2..];
        let sample: Vec<usize> =
            later.iter().copied().step_by(later.len().div_ceil(SAMPLE).max(1)).collect();
        let width = commonest(sample.iter().map(|&row| cells.width(row))).unwrap_or(0);
        let each =
            sample.iter().flat_map(|&row| (0..cells.width(row)).map(move |column| (row, column)));
        let each = each.map(|(row, column)| (cells.line(row), cells.text(row, column)));
        let mark = Mark::of(each, cells.separator == Separator::Byte(b';'))?;
        let mut body =
            Self { cells, mark, kinds: Vec::new(), rows: Vec::new(), names: None, rate: None };
        let kind = |column| {
            commonest(
                sample
                    .iter()
                    .map(|&row| body.kind(row, column))
                    .filter(|&kind| kind != Kind::Blank),
            )
        };
        body.kinds = (0..width).map(|column| kind(column).unwrap_or(Kind::Blank)).collect();

        let none = || unsuitable("it is a table with no column of numbers");
        let mut first = *plain.iter().find(|&&row| body.is_data(row)).ok_or_else(none)?;
        let last = *plain.iter().rfind(|&&row| body.has_data(row)).ok_or_else(none)?;
        let is_numbered = body.is_numbered_header(first, &sample);
        let above =
            &filled[..filled.partition_point(|&row| row < first + usize::from(is_numbered))];
        let (title, header) = above
            .split_at(above.iter().rposition(|&row| !body.is_header(row)).map_or(0, |at| at + 1));
        if is_numbered {
            first += 1;
        } else if let Some(&row) = header
            .iter()
            .chain(title.last().filter(|_| header.is_empty()))
            .find(|&&row| body.is_damaged(row))
        {
            first = row;
        } else {
            body.names = body.names_in(header);
        }
        // Empty rows right below a header may be gaps, as those among the data may.
        if let Some(&row) =
            above.last().filter(|&&row| row < first && (is_numbered || body.names.is_some()))
        {
            first = row + 1;
        }
        body.rate = above.iter().find_map(|&row| body.rate_in(row));
        body.rows = (first..=last).filter(|&row| !body.cells.is_comment(row)).collect();
        body.check_widths().map(|()| body)
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell {
        self.mark.read(&self.cells.text(row, column))
    }

    fn kind(&self, row: usize, column: usize) -> Kind {
        match self.cell(row, column) {
            Cell::Empty => Kind::Blank,
            Cell::Gap | Cell::Number(_) => Kind::Numbers,
            Cell::Text if Style::all_of(&self.cells.text(row, column)).next().is_some() => {
                Kind::Stamps
            }
            Cell::Text => Kind::Text,
        }
    }

    /// The kinds of a row's cells in the columns that have numbers or times.
    fn kinds_in(&self, row: usize) -> impl Iterator<Item = Kind> {
        let columns = (0..self.kinds.len()).filter(|&column| self.kinds[column] >= Kind::Stamps);
        columns.map(move |column| self.kind(row, column))
    }

    fn has_data(&self, row: usize) -> bool {
        self.kinds_in(row).any(|kind| kind >= Kind::Stamps)
    }

    /// A title such as "Rate,250" has text where data have none, or fewer cells.
    fn is_data(&self, row: usize) -> bool {
        let is_complete = |column: usize| {
            self.kinds[column] < Kind::Stamps || self.kind(row, column) != Kind::Blank
        };
        let is_note = self.kinds[0] == Kind::Text && is_rate(&self.cells.text(row, 0));
        self.has_data(row)
            && self.kinds_in(row).all(|kind| kind != Kind::Text)
            && (self.cells.width(row) >= self.kinds.len() || (0..self.kinds.len()).all(is_complete))
            && !is_note
    }

    /// Whether it names at least half of the columns that have numbers or times.
    fn is_header(&self, row: usize) -> bool {
        let is_rate_note = self.rate_in(row).is_some();
        let named = self.kinds_in(row).filter(|&kind| kind != Kind::Blank).count();
        let spans = self.cells.width(row) + 1 >= self.kinds.len();
        spans && 2 * named >= self.kinds_in(row).count() && !is_rate_note
    }

    /// Whether it begins as data do, and so is data with a fault rather than a header.
    fn is_damaged(&self, row: usize) -> bool {
        !self.cells.is_comment(row)
            && self.kinds_in(row).next().is_some_and(|kind| kind >= Kind::Stamps)
            && self.cells.width(row) > 1
    }

    /// Whether it has the numbers 0, 1, 2 that pandas gives columns without names, above its floats.
    fn is_numbered_header(&self, row: usize, sample: &[usize]) -> bool {
        let first = usize::from(self.cells.text(row, 0).is_empty());
        let columns = first..self.cells.width(row);
        let is_float = |row, column| {
            matches!(self.cell(row, column), Cell::Empty | Cell::Gap)
                || self.cells.text(row, column).contains(['.', ',', 'e'])
        };
        columns.clone().all(|column| self.cells.text(row, column) == (column - first).to_string())
            && (first == 1
                || columns.len() > 2
                || sample.iter().all(|&row| columns.clone().all(|column| is_float(row, column))))
    }

    /// The names in the last of some `rows` that are not units, with the units below them.
    fn names_in(&self, rows: &[usize]) -> Option<Vec<(String, String)>> {
        let width = self.kinds.len();
        let cells = |row: usize| {
            let mut all: Vec<String> = (0..self.cells.width(row))
                .map(|at| self.cells.text(row, at).replace(char::is_control, " "))
                .collect();
            all[0] = all[0].trim_start_matches(['#', '%']).trim().into();
            // A comment's sign is a word of its own, and R gives the column of its rows' names none.
            if all[0].is_empty() && all.len() == width + 1 {
                all.remove(0);
            } else if all.len() + 1 == width && self.kinds[width - 1] != Kind::Blank && width > 1 {
                all.insert(0, String::new());
            }
            all
        };
        let (names, units) = match *rows {
            [.., names, units] if are_units(&cells(units)) => (cells(names), cells(units)),
            [.., names] => (cells(names), Vec::new()),
            [] => return None,
        };
        let is_title = self.cells.separator == Separator::Blanks && names.len() != width;
        let at = |all: &[String], column| all.get(column).cloned().unwrap_or_default();
        (!is_title)
            .then(|| (0..width).map(|column| (at(&names, column), at(&units, column))).collect())
    }

    /// That of a `row` such as "Sampling rate: 1.5 kHz".
    fn rate_in(&self, row: usize) -> Option<Rate> {
        let cells: Vec<_> =
            (0..self.cells.width(row)).map(|column| self.cells.text(row, column)).collect();
        let line = cells.join(" ").to_lowercase();
        let (name, rest) = line.split_at(line.find(|own: char| own.is_ascii_digit())?);
        let (number, unit) = rest.split_at(
            rest.find(|own: char| !own.is_ascii_digit() && !".,".contains(own))
                .unwrap_or(rest.len()),
        );
        let factor = match unit.trim() {
            "" | "hz" => 1.0,
            "khz" => 1e3,
            _ => return None,
        };
        let Cell::Number(number) = self.mark.read(number) else { return None };
        Rate::new(number * factor).filter(|_| is_rate(name))
    }

    fn check_widths(&self) -> Opened<()> {
        let width = self.kinds.len();
        let is_wide = |&&row: &&usize| {
            (width..self.cells.width(row)).any(|column| self.cell(row, column) != Cell::Empty)
        };
        self.rows.iter().find(is_wide).map_or(Ok(()), |&row| {
            Err(unsuitable(format!(
                "line {} has {} cells, and most have {width}; mend that line",
                self.cells.line(row),
                self.cells.width(row)
            )))
        })
    }
}

/// Whether a header's second row is one of units, which are usual ones or stand in brackets.
fn are_units(cells: &[String]) -> bool {
    const USUAL: &str =
        "s ms sec seconds v mv uv µv μv a ma g mg pa hpa % °c m mm m/s hz counts hh:mm:ss.mmm";
    let is_unit = |cell: &&String| {
        cell.starts_with(['(', '[']) || USUAL.split(' ').any(|own| own == cell.to_lowercase())
    };
    2 * cells.iter().filter(is_unit).count() > cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// Of those that are as common, it is the largest.
fn commonest<T: Ord>(all: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::new();
    all.for_each(|one| *counts.entry(one).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(one, _)| one)
}
