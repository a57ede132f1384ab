//! The rows of a table that hold its data, and the header above them.

use std::collections::BTreeMap;

use ocdl_settings::Rate;

use super::cells::Cells;
use super::no_numbers;
use super::numbers::{Cell, Mark};
use super::separator::Separator;
use super::stamps::Style;
use crate::array::choice::is_rate;
use crate::formats::format::Opened;
use crate::reading::unsuitable;

/// The columns are judged by so many rows from the later half, which no title reaches.
const SAMPLE: usize = 1000;
/// So many rows that fill their columns with text are no footer.
const MAX_FOOTER: usize = 4;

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
    /// That of each column, if there is a header, and what any further rows of it say, such as a
    /// unit.
    pub names: Option<Vec<(String, String)>>,
    /// It may have one without names.
    pub has_header: bool,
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
        let mut body = Self {
            cells,
            mark,
            kinds: Vec::new(),
            rows: Vec::new(),
            names: None,
            has_header: false,
            rate: None,
        };
        let kind = |column| {
            commonest(
                sample
                    .iter()
                    .map(|&row| body.kind(row, column))
                    .filter(|&kind| kind != Kind::Blank),
            )
        };
        body.kinds = (0..width).map(|column| kind(column).unwrap_or(Kind::Blank)).collect();

        let mut first = *plain.iter().find(|&&row| body.is_data(row)).ok_or_else(no_numbers)?;
        let mut end =
            1 + plain.iter().rposition(|&row| body.has_data(row)).ok_or_else(no_numbers)?;
        let is_full = |row: &&usize| body.kinds_in(**row).all(|kind| kind == Kind::Text);
        if let run @ MAX_FOOTER.. = plain[end..].iter().take_while(is_full).count() {
            end += run;
        }
        let (last, is_numbered) = (plain[end - 1], body.is_numbered_header(first, &sample));
        first += usize::from(is_numbered);
        let mut above = &filled[..filled.partition_point(|&row| row < first)];
        while let [rest @ .., row] = above
            && !is_numbered
            && body.is_damaged(*row, rest.last().copied())
        {
            (first, above) = (*row, rest);
        }
        let header = above.iter().rposition(|&row| !body.is_header(row)).map_or(0, |at| at + 1);
        body.names = body.names_in(&above[header..]).filter(|_| !is_numbered);
        body.has_header = is_numbered || body.names.is_some();
        // Empty rows right below a header may be gaps, as those among the data may.
        if let Some(&row) = above.last().filter(|&&row| row < first && body.has_header) {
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
    pub fn kinds_in(&self, row: usize) -> impl Iterator<Item = Kind> {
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
        // A row of units has a dash where there is none.
        let has_more_than_dashes = (0..self.kinds.len())
            .any(|column| !matches!(&*self.cells.text(row, column), "" | "-" | "--"));
        self.has_data(row)
            && has_more_than_dashes
            && self.kinds_in(row).all(|kind| kind != Kind::Text)
            && (self.cells.width(row) >= self.kinds.len() || (0..self.kinds.len()).all(is_complete))
            && !is_note
    }

    /// Between blanks, nothing shows which cell a short row lacks.
    fn check_widths(&self) -> Opened<()> {
        let width = self.kinds.len();
        let least = self
            .kinds
            .iter()
            .rposition(|&kind| kind == Kind::Numbers)
            .filter(|_| self.cells.separator == Separator::Blanks);
        let is_odd = |&&row: &&usize| {
            least.is_some_and(|last| self.cells.width(row) <= last)
                || (width..self.cells.width(row))
                    .any(|column| self.cell(row, column) != Cell::Empty)
        };
        self.rows.iter().find(is_odd).map_or(Ok(()), |&row| {
            let (line, own) = (self.cells.line(row), self.cells.width(row));
            Err(unsuitable(format!(
                "line {line} has {own} cells, and most have {width}; mend that line"
            )))
        })
    }
}

/// Of those that are as common, it is the largest.
fn commonest<T: Ord>(all: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::new();
    all.for_each(|one| *counts.entry(one).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(one, _)| one)
}
