//! Writing other values into an EDF or BDF file, whose header, annotations and other signals stay.

use std::io::Cursor;

use super::header::Header;
use crate::array::RawArray;
use crate::image::Template;
use crate::{FormatError, Original};

pub(super) fn encode(
    array: RawArray,
    (first, _): (&Original, Option<usize>),
) -> Result<Vec<u8>, FormatError> {
    let Some(Template::Edf { rest, signals }) = &first.storage.metadata.stated.template else {
        unreachable!("the format has checked")
    };
    let values = array.form.element.read(&array.data, |value| value);
    let file = filled(rest, signals, &values);
    file.ok_or_else(|| {
        FormatError::new("the result does not fit the records of its file; write .npy")
    })
}

/// The `values` are those of one of the `signals` after the other.
fn filled(mut rest: &[u8], signals: &[usize], values: &[f64]) -> Option<Vec<u8>> {
    let header = Header::read(&mut Cursor::new(rest)).ok()?;
    let mut file = rest.split_off(..header.start_of(0) as usize)?.to_vec();
    let samples = header.signals.get(*signals.first()?)?.samples as usize;
    let records = values.len().checked_div(signals.len() * samples)?;
    (values.len() == records * samples * signals.len()).then_some(())?;
    for record in 0..records {
        for signal in 0..header.signals.len() {
            match signals.iter().position(|&own| own == signal) {
                Some(row) => {
                    let own = &values[(row * records + record) * samples..][..samples];
                    own.iter().for_each(|&value| header.push(signal, value, &mut file));
                }
                None => file.extend_from_slice(rest.split_off(..header.bytes_of(signal).len())?),
            }
        }
    }
    rest.is_empty().then_some(file)
}
