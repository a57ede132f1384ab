//! What parts the cells of a table, as the lines at its end show.

use super::numbers::{Cell, Mark};
use crate::formats::format::Opened;
use crate::reading::unsuitable;

/// The lines within so many bytes are looked at, or the last one.
const SAMPLE_BYTES: usize = 1 << 18;
/// Among so many fractions, one would begin with a zero.
const TELLING: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum Separator {
    Byte(u8),
    /// Any run of them.
    Blanks,
    /// There is one column.
    None,
}

pub(super) fn lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.trim_ascii().is_empty())
}

pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

impl Separator {
    pub fn of(text: &[u8]) -> Opened<Self> {
        let mut bytes = 0;
        let is_near = |line: &&[u8]| {
            (bytes < SAMPLE_BYTES.min(text.len() / 2 + 1), bytes += line.len() + 1).0
        };
        let last: Vec<&[u8]> = lines(text).rev().take_while(is_near).collect();
        let most = |is_so: &dyn Fn(&[u8]) -> bool| {
            2 * last.iter().filter(|line| is_so(line)).count() > last.len()
        };
        let has = |line: &[u8], byte: u8| {
            line.split(|&own| own == b'"').step_by(2).any(|part| part.contains(&byte))
        };
        let is_number = |word: &[u8]| {
            let is_read =
                |mark: Mark| matches!(mark.read(&String::from_utf8_lossy(word)), Cell::Number(_));
            !word.ends_with(b",") && (is_read(Mark::Comma) || is_read(Mark::Point))
        };
        let has_blanks = |line: &[u8]| words(line).nth(1).is_some();
        match b"\t;|,".iter().copied().find(|&byte| most(&|line| has(line, byte))) {
            Some(b',') if most(&|line| has_blanks(line) && words(line).all(is_number)) => {
                Ok(Self::Blanks)
            }
            Some(b',') if most(&|line| halves(line).is_some()) => one_column_or_two(text, &last),
            Some(byte) => Ok(Self::Byte(byte)),
            None if most(&has_blanks) => Ok(Self::Blanks),
            None => Ok(Self::None),
        }
    }
}

/// Those of a `line` that is two whole numbers, or one with a decimal comma.
fn halves(line: &[u8]) -> Option<(&str, &str)> {
    let (whole, rest) = str::from_utf8(line).ok()?.trim().split_once(',')?;
    let fraction = rest.split(['e', 'E']).next()?;
    let are_digits =
        |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    (are_digits(whole.trim_start_matches('-'))
        && are_digits(fraction)
        && rest.parse::<f64>().is_ok())
    .then_some((whole, fraction))
}

/// The separator of a `text` whose `last` lines mostly have such halves.
fn one_column_or_two(text: &[u8], last: &[&[u8]]) -> Opened<Separator> {
    let pairs = || last.iter().filter_map(|line| halves(line));
    let has_fractions =
        pairs().any(|(whole, rest)| whole == "-0" || rest.len() > 1 && rest.starts_with('0'));
    let has_no_fraction = |line: &&[u8]| {
        line.contains(&b',') && halves(line).is_none() && line.iter().any(u8::is_ascii_digit)
    };
    let has_columns = pairs().count() >= TELLING && pairs().any(|(_, rest)| rest.len() > 1)
        || last.iter().take(last.len() - 1).any(has_no_fraction);
    let is_data = |line: &[u8]| line.iter().all(|byte| b"0123456789+-,eE \t".contains(byte));
    let header = lines(text).take_while(|line| !is_data(line)).last();
    match (header.map(|line| line.contains(&b',')), has_fractions) {
        (Some(false) | None, true) => Ok(Separator::None),
        (Some(true), false) => Ok(Separator::Byte(b',')),
        (_, false) if has_columns => Ok(Separator::Byte(b',')),
        (Some(false), false) => Ok(Separator::None),
        _ => Err(unsuitable(format!(
            "a line such as {:?} may be two columns, or one number with a decimal comma; give it a \
             header with one name for each column, or save it with decimal points",
            String::from_utf8_lossy(last[0])
        ))),
    }
}
