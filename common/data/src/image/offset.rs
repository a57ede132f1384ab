//! Offsets beside which single precision would lose what varies, as in counts around a billion.

use ndarray::{ArrayView1, ArrayView3, Axis};
use ocdl_settings::Axes;

use super::{Decoded, Samples};
use crate::ImageError;
use crate::array::RawArray;

/// Single precision has 32 to 64 steps for a span of this share of the values.
const FAINT: f64 = 1.0 / (1 << 18) as f64;
/// A channel is judged by so many of its values, without the tenth at each end, nor the zeros of any gaps.
const JUDGED: usize = 1000;

impl Decoded {
    /// Takes any such offset out of each channel of the `array` that it was made of.
    pub fn without_offsets(mut self, array: &RawArray, axes: Axes) -> Result<Self, ImageError> {
        let (Samples::F32(samples), channels) = (&self.samples, self.size.2) else {
            return Ok(self);
        };
        let rounded = ArrayView3::from_shape(self.size, samples).expect("it has just been made");
        let rounded =
            rounded.into_shape_with_order((samples.len() / channels, channels)).expect("so has it");
        let is_wide = array.form.element.size() == 8
            || array.form.element.size() == 4 && !array.form.is_float();
        let may_have_alpha = channels > 1 && !self.are_bands;
        if !is_wide
            || may_have_alpha
            || !rounded.columns().into_iter().any(|own| faint(own).is_some())
        {
            return Ok(self);
        }
        let exact = axes.arrange(array.read(|value| value)?);
        let mut exact = exact.to_shape(rounded.dim()).expect("the same values").into_owned();
        for mut channel in exact.axis_iter_mut(Axis(1)) {
            let offset = faint(channel.view())
                .filter(|&(_, span)| span > 0.0)
                .map_or(0.0, |own| own.0 as f32);
            channel -= f64::from(offset);
            self.offsets.push(offset);
        }
        self.offsets.truncate(if self.offsets.iter().any(|&offset| offset != 0.0) {
            channels
        } else {
            0
        });
        self.samples = Samples::F32(exact.iter().map(|&value| value as f32).collect());
        Ok(self)
    }
}

/// The median of `values` and their span, if that is faint beside it.
fn faint<T: Copy + Into<f64>>(values: ArrayView1<'_, T>) -> Option<(f64, f64)> {
    let some = values.iter().step_by(values.len().div_ceil(JUDGED)).map(|&value| value.into());
    let mut some: Vec<f64> = some.filter(|value| value.is_finite() && *value != 0.0).collect();
    some.sort_by(f64::total_cmp);
    let (last, end) = (some.len().checked_sub(1)?, some.len() / 10);
    let (median, span) = (some[last / 2], some[last - end] - some[end]);
    (span < FAINT * median.abs()).then_some((median, span))
}
