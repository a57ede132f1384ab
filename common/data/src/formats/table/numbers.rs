//! The numbers of a table, which have a decimal point or a decimal comma.

use std::borrow::Cow;

use crate::formats::format::Opened;
use crate::reading::unsuitable;

const GAPS: [&str; 12] =
    ["nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--", "?"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Empty,
    /// It says that there is no value.
    Gap,
    Number(f64),
    Text,
}

/// What parts a number's fraction from the rest. The other of the two parts its thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// The one that some `cells` show. Tables with semicolons have those to leave the comma free.
    pub fn of<'a>(
        cells: impl Iterator<Item = (u32, Cow<'a, str>)>,
        has_semicolons: bool,
    ) -> Opened<Self> {
        let (mut point, mut comma, mut either, mut has_points) = (None, None, None, false);
        for (line, cell) in cells {
            let seen = match (Self::Point.read(&cell), Self::Comma.read(&cell)) {
                (Cell::Number(_), Cell::Text) => &mut point,
                (Cell::Text, Cell::Number(_)) => &mut comma,
                (Cell::Number(_), _) if cell.contains(',') => &mut either,
                (own, _) => {
                    has_points |= own != Cell::Text && cell.contains('.');
                    continue;
                }
            };
            seen.get_or_insert((line, cell));
        }
        match (point, comma, either) {
            (Some((one, point)), Some((other, comma)), _) => Err(unsuitable(format!(
                "line {one} has {point:?} and line {other} has {comma:?}; save it with one decimal mark"
            ))),
            (None, Some(_), _) => Ok(Self::Comma),
            (None, None, Some(_)) if has_semicolons && !has_points => Ok(Self::Comma),
            (None, None, Some((line, cell))) => Err(unsuitable(format!(
                "line {line} has {cell:?}, whose comma may mark thousands or a fraction; save it with \
                 decimal points, and no marks for thousands"
            ))),
            _ => Ok(Self::Point),
        }
    }

    pub fn read(self, text: &str) -> Cell {
        let (decimal, thousands) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let number = match text.parse::<f64>() {
            Ok(number) if self == Self::Point || !text.contains('.') => Some(number),
            _ if text.is_empty() => return Cell::Empty,
            _ => {
                let text = text.replace('−', "-");
                let (whole, fraction) = text.split_once(decimal).unwrap_or((&text, ""));
                let whole = ungrouped(whole, &[thousands, '\'', '\u{a0}', '\u{202f}']);
                let point = if text.contains(decimal) { "." } else { "" };
                whole.and_then(|whole| format!("{whole}{point}{fraction}").parse().ok())
            }
        };
        match number {
            Some(number) if !number.is_nan() => Cell::Number(number),
            _ if GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(text)) => Cell::Gap,
            _ => Cell::Text,
        }
    }
}

/// A `whole` number without these `marks`, unless they are not where thousands end.
fn ungrouped(whole: &str, marks: &[char]) -> Option<String> {
    let mut groups = whole.split(marks);
    let first = groups.next()?.trim_start_matches(['+', '-']);
    let is_sound = !whole.contains(marks)
        || (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups
                .all(|group| group.len() == 3 && group.bytes().all(|own| own.is_ascii_digit()));
    is_sound.then(|| whole.replace(marks, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_is_taken_only_where_the_cells_show_it() {
        let first = |cells: &str, has_semicolons| {
            let mark =
                Mark::of(cells.split(' ').map(|cell| (1, cell.into())), has_semicolons).ok()?;
            Some(mark.read(cells.split(' ').next()?))
        };
        for (cells, number) in [
            ("1,234 0,5", 1.234),
            ("1,234 0.5", 1234.0),
            ("1.234 2,5", 1234.0),
            ("1.234 7", 1.234),
            ("−1.234,5e1", -12345.0),
        ] {
            assert_eq!(first(cells, false), Some(Cell::Number(number)), "{cells}");
        }
        assert_eq!(first("1,234 5,678", true), Some(Cell::Number(1.234)));
        assert_eq!([first("1,234 5,678", false), first("0.5 0,5", true)], [None, None]);
        assert_eq!(
            ["", "NaN", "#N/A", "1.2.3", "1 V"].map(|text| Mark::Point.read(text)),
            [Cell::Empty, Cell::Gap, Cell::Gap, Cell::Text, Cell::Text]
        );
    }
}
