//! What stands above the data of a table: a title, the names of the columns, and their units.

use std::collections::BTreeSet;

use ocdl_settings::Rate;

use super::body::{Body, Kind};
use super::numbers::Cell;
use super::separator::Separator;
use crate::array::choice::is_rate;

const UNITS: &str = "- -- s ms sec second seconds hh:mm:ss.mmm v volt mv uv µv μv ma mg pa hpa % °c \
    mm m/s hz counts";

impl Body {
    /// Whether it names at least half of the columns that have numbers or times.
    pub fn is_header(&self, row: usize) -> bool {
        let is_rate_note = self.rate_in(row).is_some();
        let named = self.kinds_in(row).filter(|&kind| kind != Kind::Blank).count();
        let spans = self.cells.width(row) + 1 >= self.kinds.len();
        spans && 2 * named >= self.kinds_in(row).count() && !is_rate_note
    }

    /// Whether a `row` above the data is one of theirs with a fault. A header may have numbers too,
    /// such as wavelengths beside "time", but then the row `before` it is no header.
    pub fn is_damaged(&self, row: usize, before: Option<usize>) -> bool {
        let (first, width) = (self.cells.text(row, 0).to_lowercase(), self.kinds.len());
        let is_number = |column| {
            self.kinds[column] >= Kind::Stamps && matches!(self.cell(row, column), Cell::Number(_))
        };
        let has_fraction = (0..width)
            .any(|column| is_number(column) && self.cells.text(row, column).contains(['.', ',']));
        let follows_header =
            before.is_some_and(|row| self.kinds_in(row).all(|kind| kind == Kind::Text));
        let begins_so = self.kinds_in(row).next() == Some(Kind::Stamps) || is_number(0);
        let has_data = begins_so
            || follows_header && (0..width).any(is_number)
            || has_fraction && !first.contains("time");
        let fits = self.cells.width(row) == width
            && !self.cells.is_comment(row)
            && self.rate_in(row).is_none();
        fits && (has_data && width > 1 || first.starts_with('#'))
    }

    /// Whether it has the numbers that pandas gives columns without names: beside the empty name of
    /// its index, or from 0 on above its floats.
    pub fn is_numbered_header(&self, row: usize, sample: &[usize]) -> bool {
        let columns = 0..self.cells.width(row);
        if self.cell(row, 0) == Cell::Empty {
            let rises = |pair: &[usize]| match [pair[0], pair[1]].map(|row| self.cell(row, 0)) {
                [Cell::Number(one), Cell::Number(next)] => one < next,
                _ => self.kinds[0] == Kind::Stamps,
            };
            return sample.len() > 1 && sample.windows(2).all(rises);
        }
        let is_float = |row, column| {
            matches!(self.cell(row, column), Cell::Empty | Cell::Gap)
                || self.cells.text(row, column).contains(['.', ',', 'e'])
        };
        columns.clone().all(|column| self.cells.text(row, column) == column.to_string())
            && (columns.len() > 2
                || sample.iter().all(|&row| columns.clone().all(|column| is_float(row, column))))
    }

    /// The names in the one of some `rows` that tells most columns apart, with what stands below
    /// them.
    pub fn names_in(&self, rows: &[usize]) -> Option<Vec<(String, String)>> {
        let width = self.kinds.len();
        let rows: Vec<Vec<String>> = rows.iter().map(|&row| self.names_of(row)).collect();
        let score = |&at: &usize| {
            let names: Vec<_> =
                rows[at].iter().take(width).filter(|cell| !cell.is_empty()).collect();
            let are_units =
                at > 0 && 2 * names.iter().filter(|cell| is_unit(cell)).count() > names.len();
            let has_room = rows[at].iter().skip(width).all(String::is_empty);
            (!are_units, has_room, BTreeSet::from_iter(names).len())
        };
        let best = (0..rows.len()).max_by_key(score)?;
        let is_title = self.cells.separator == Separator::Blanks && rows[best].len() != width;
        let cell = |at: usize, column| {
            rows.get(at).and_then(|row: &Vec<String>| row.get(column)).cloned().unwrap_or_default()
        };
        (!is_title).then(|| {
            (0..width).map(|column| (cell(best, column), cell(best + 1, column))).collect()
        })
    }

    fn names_of(&self, row: usize) -> Vec<String> {
        let (width, text) = (self.kinds.len(), |column| {
            self.cells.text(row, column).replace(char::is_control, " ")
        });
        let mut all: Vec<String> = (0..self.cells.width(row)).map(text).collect();
        all[0] = all[0].trim_start_matches(['#', '%']).trim().into();
        // A comment's sign is a word of its own, and R gives the column of its rows' names none.
        if all[0].is_empty() && all.len() == width + 1 {
            all.remove(0);
        } else if all.len() + 1 == width && self.kinds[width - 1] != Kind::Blank {
            all.insert(0, String::new());
        }
        all
    }

    /// That of a `row` such as "Sampling rate: 1.5 kHz".
    pub fn rate_in(&self, row: usize) -> Option<Rate> {
        let cells: Vec<_> =
            (0..self.cells.width(row)).map(|column| self.cells.text(row, column)).collect();
        let line = cells.join(" ").to_lowercase();
        let (name, rest) = line.split_at(line.find(|own: char| own.is_ascii_digit())?);
        let (number, unit) = rest.split_at(
            rest.find(|own: char| !own.is_ascii_digit() && !".,".contains(own))
                .unwrap_or(rest.len()),
        );
        let (name, unit) = name.split_once(['(', '[']).unwrap_or((name, unit));
        let factor = match unit.trim_matches(|own: char| !own.is_alphabetic()) {
            "" | "hz" | "sa/s" => 1.0,
            "khz" | "ksa/s" => 1e3,
            "mhz" | "msa/s" => 1e6,
            _ => return None,
        };
        let Cell::Number(number) = self.mark.read(number) else { return None };
        Rate::new(number * factor)
            .filter(|_| is_rate(name) && !unit.contains(|own: char| own.is_ascii_digit()))
    }
}

fn is_unit(cell: &str) -> bool {
    cell.starts_with(['(', '[']) || UNITS.split(' ').any(|own| own == cell.to_lowercase())
}
