//! Writing other values into a table, whose title, header, times and other columns stay.

use std::io::Write;

use super::body::Body;
use super::cells::NO_SEPARATOR;
use super::columns::Columns;
use super::numbers::{Cell, Mark};
use super::separator::Separator;
use crate::array::RawArray;
use crate::image::Template;
use crate::{FormatError, Original};

/// What stands for the next value, and for one of a frame that the table has no row for. No table
/// has such bytes of its own.
const VALUE: u8 = 1;
const LEFT_OUT: u8 = 2;

pub(super) fn template(body: &Body, columns: &Columns) -> Template {
    let (cells, count) = (&body.cells, columns.channels.len());
    let delimiter = match cells.separator {
        Separator::Byte(byte) => byte,
        Separator::Blanks => b' ',
        Separator::None => NO_SEPARATOR,
    };
    let line_end = if cells.has_carriage_returns {
        csv::Terminator::CRLF
    } else {
        csv::Terminator::Any(b'\n')
    };
    let start = if cells.has_byte_order_mark { "\u{feff}" } else { "" };
    let mut writer = csv::WriterBuilder::new()
        .delimiter(delimiter)
        .terminator(line_end)
        .flexible(true)
        .from_writer(Vec::from(start));
    let (mut data, mut next) = (columns.rows.iter().peekable(), 0);
    for row in cells.rows() {
        let mut record: Vec<Vec<u8>> =
            (0..cells.width(row)).map(|column| cells.bytes(row, column).into()).collect();
        if let Some(&(_, frame)) = data.next_if(|(own, _)| *own == row) {
            record.resize(record.len().max(columns.channels[count - 1] + 1), Vec::new());
            columns.channels.iter().for_each(|&column| record[column] = vec![VALUE]);
            record[columns.channels[0]]
                .splice(..0, vec![LEFT_OUT; (frame - next) as usize * count]);
            next = frame + 1;
        }
        writer.write_record(record).expect("writing to memory cannot fail");
    }
    let mut all = columns
        .rows
        .iter()
        .flat_map(|&(row, _)| columns.channels.iter().map(move |&column| (row, column)));
    let gap = match all.find(|&(row, column)| !matches!(body.cell(row, column), Cell::Number(_))) {
        Some((row, column)) if body.cell(row, column) == Cell::Gap => {
            cells.text(row, column).into()
        }
        Some(_) if body.kinds.len() == 1 => "\"\"".into(),
        Some(_) if cells.separator != Separator::Blanks => String::new(),
        _ => "NaN".into(),
    };
    let text = writer.into_inner().expect("writing to memory cannot fail").into();
    let has_decimal_comma = body.mark == Mark::Comma;
    Template::Table {
        text,
        has_decimal_comma,
        quotes_numbers: has_decimal_comma && delimiter == b',',
        gap,
    }
}

pub(super) fn encode(
    array: RawArray,
    (first, _): (&Original, Option<usize>),
) -> Result<Vec<u8>, FormatError> {
    let Some(Template::Table { text, has_decimal_comma, quotes_numbers, gap }) =
        &first.storage.metadata.stated.template
    else {
        unreachable!("the format has checked")
    };
    if text.iter().filter(|byte| [VALUE, LEFT_OUT].contains(byte)).count() as u64
        != array.form.values()
    {
        return Err(FormatError::new("the result has another shape than its table; write .npy"));
    }
    let (mut values, mut file) =
        (array.form.element.read(&array.data, |value| value).into_iter(), Vec::new());
    let (mark, quote) =
        (if *has_decimal_comma { "," } else { "." }, if *quotes_numbers { "\"" } else { "" });
    for &byte in text {
        match (byte, [VALUE, LEFT_OUT].contains(&byte).then(|| values.next()).flatten()) {
            (_, None) => file.push(byte),
            (LEFT_OUT, _) => {}
            (_, Some(value)) if value.is_nan() => file.extend_from_slice(gap.as_bytes()),
            (_, Some(value)) => {
                write!(file, "{quote}{}{quote}", shortest(value).replace('.', mark))
                    .map_err(FormatError::new)?
            }
        }
    }
    Ok(file)
}

/// A value that was computed has no more digits than single precision does.
fn shortest(value: f64) -> String {
    if f64::from(value as f32) == value && value.abs() < 1e7 {
        format!("{:?}", value as f32)
    } else {
        format!("{value:?}")
    }
}
