//! Writing other values into a FITS file, whose headers and other units stay.

use crate::array::RawArray;
use crate::image::{Packing, Template};
use crate::{FormatError, Original};

const CARD: usize = 80;
const BLOCK: usize = 2880;

pub(super) fn encode(
    array: RawArray,
    (first, _): (&Original, Option<usize>),
) -> Result<Vec<u8>, FormatError> {
    let Some(Template::Fits { before, after, values, packing }) =
        &first.storage.metadata.stated.template
    else {
        unreachable!("the format has checked")
    };
    if array.form.values() != *values {
        return Err(FormatError::new(
            "the result has another shape than its FITS file; write .npy",
        ));
    }
    let mut file = before.to_vec();
    drop_checksums(&mut file);
    let (start, element) = (file.len(), packing.element);
    match (array.form.element == element.little_endian(), packing.factor, packing.offset) {
        (true, 1.0, 0.0) => file.extend_from_slice(&array.data),
        _ => {
            file.append(&mut element.write(
                array.form.element.read(&array.data, |own| stored(own, packing)).into_iter(),
            ))
        }
    }
    file[start..].chunks_exact_mut(element.size()).for_each(<[u8]>::reverse);
    file.extend_from_slice(after);
    file.resize(file.len().next_multiple_of(BLOCK), 0);
    Ok(file)
}

/// A known value never turns into the number of a gap.
fn stored(value: f64, &Packing { element, factor, offset, blank }: &Packing) -> f64 {
    let number = (value - offset) / factor;
    let mut bytes = [0; 8];
    let mut nearest = |number| {
        element.set(&mut bytes[..element.size()], number);
        element.get(&bytes[..element.size()])
    };
    match blank {
        Some(blank) if value.is_nan() => blank,
        Some(blank) if nearest(number) == blank => {
            let step = 1f64.copysign(number - blank);
            if nearest(blank + step) == blank { blank - step } else { blank + step }
        }
        _ => number,
    }
}

/// Blanks those of the last header in `file`, which would no longer hold.
fn drop_checksums(file: &mut [u8]) {
    for card in file.as_chunks_mut::<CARD>().0.iter_mut().rev() {
        match &card[..9] {
            b"CHECKSUM=" | b"DATASUM =" => card.fill(b' '),
            b"XTENSION=" => break,
            _ => {}
        }
    }
}
