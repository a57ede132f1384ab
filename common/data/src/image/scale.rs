//! Which stored values stand for 0 and 1.

use ocdl_settings::flag::WHITE_LEVEL;

use super::{Decoded, Range, Samples};
use crate::ImageError;
use crate::reading::unsuitable;

/// An image fills a wide type if most of its values are within so many bits of that.
const SPARE_BITS: f32 = 6.0;
/// Under plain reading, its span must be within this many.
const PLAIN_SPARE_BITS: f32 = 12.0;

/// Those of `decoded`, whose range becomes that of bytes if they would hold its wide integers.
pub(super) fn ends(
    decoded: &mut Decoded,
    white_level: Option<f32>,
    is_plain: bool,
) -> Result<(f32, f32), ImageError> {
    let own_white = match white_level {
        Some(white) => decoded.range.is_wider_than_a_byte().then_some(white),
        None => white_of_wide_integers(decoded, is_plain)?,
    };
    Ok(match (own_white, decoded.range.ends()) {
        (Some(white), _) => (0.0, white),
        // In a signal of signed integers, silence is zero.
        (None, (black, white)) if black < 0.0 && decoded.is_signal() => (0.0, white - black),
        (None, ends) => ends,
    })
}

/// NumPy's default integers are wide, and scaling from their range would round most data to one value.
/// So a signal of them keeps its units, and a picture is on the scale of bytes. Neither depends on how
/// large its values happen to be, or the files of one corpus would differ in scale.
fn white_of_wide_integers(
    decoded: &mut Decoded,
    is_plain: bool,
) -> Result<Option<f32>, ImageError> {
    let (
        Range::Signed { bits: bits @ 32.. } | Range::Unsigned { bits: bits @ 64 },
        Samples::F32(values),
    ) = (decoded.range, &decoded.samples)
    else {
        return Ok(None);
    };
    let fills_its_type = || {
        let full = (bits as f32 - SPARE_BITS).exp2();
        2 * values.iter().filter(|value| value.abs() >= full).count() >= values.len()
    };
    if decoded.is_signal() && !is_plain {
        return Ok((bits == 32 || !fills_its_type()).then_some(1.0));
    }
    let (low, high) = values.iter().fold((0.0, 0.0), |(low, high), &v| (v.min(low), v.max(high)));
    if low >= 0.0 && high <= 255.0 && decoded.offsets.is_empty() {
        decoded.range = Range::Unsigned { bits: 8 };
        Ok(None)
    } else if !is_plain {
        Ok((!fills_its_type()).then_some(255.0))
    } else if high - low < (bits as f32 - PLAIN_SPARE_BITS).exp2() {
        Err(unsuitable(format!(
            "its {bits}-bit integers lie within {low}..{high}, a sliver of their range; \
             set {WHITE_LEVEL} to the value of white"
        )))
    } else {
        Ok(None)
    }
}
