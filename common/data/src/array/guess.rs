//! The axes of an array for which none are named: as a model reads such data, or as its shape says.

use ocdl_math::Shape;
use ocdl_settings::axes::{C, N, X};
use ocdl_settings::flag::AXES;
use ocdl_settings::{Axes, Expected};

use super::Form;
use crate::ImageError;
use crate::reading::unsuitable;

/// No picture is so many times as long as it is wide, for each pixel of its width, or in all.
const RECORDING: (u64, u64) = (50, 1000);
/// The axes of what is known to be a recording can be told apart from this ratio on.
const KNOWN_RECORDING: u64 = 4;

impl Form {
    /// Its axes, and whether they are certain. Otherwise they are those of one picture.
    pub(super) fn guess(&self, expected: Option<Expected>) -> Result<(Axes, bool), ImageError> {
        let is_matlab = self.class.is_some();
        let of_picture = match self.shape[..] {
            [_] => return Ok((Axes::SIGNAL, false)),
            // MATLAB has no arrays of one axis.
            [1, _] | [_, 1] if is_matlab => return Ok((Axes::SIGNAL, false)),
            [1, _] => return Ok((Axes::GREY, false)),
            [a, b] if expected.is_none_or(|model| model.is_signal) => {
                return match (self.of_signal([a, b], expected), expected) {
                    (Some(axes), _) => Ok((axes, true)),
                    (None, None) => Ok((Axes::GREY, false)),
                    (None, Some(_)) => Err(several_readings([a, b])),
                };
            }
            [_, _] => Some(Axes::GREY),
            [_, _, 1 | 3 | 4] => Some(Axes::COLOUR),
            _ => None,
        };
        // A stack whose last axis is so short is more likely one picture in colour.
        let may_stand =
            |axes: &Axes| of_picture != Some(Axes::COLOUR) || axes.position(C) == Some(2);
        let known = expected.and_then(|model| self.as_model(model)).filter(may_stand);
        (known.map(|axes| (axes, true)).or(of_picture.map(|axes| (axes, false))))
            .ok_or_else(|| self.ambiguous())
    }

    /// Its axes if it is known to be a recording, has several channels, and is plainly longer than wide.
    pub fn as_recording(&self) -> Option<Axes> {
        let [a, b] = self.shape[..] else { return None };
        let fits = (2..=Shape::MAX_CHANNELS as u64).contains(&a.min(b))
            && a.max(b) / a.min(b) >= KNOWN_RECORDING;
        fits.then_some(if a > b { Axes::FRAMES } else { Axes::CHANNELS_APART })
    }

    /// The axes of the `model`, or those of one of its images, if they fit.
    fn as_model(&self, model: Expected) -> Option<Axes> {
        let fits = |axes: &Axes| {
            axes.len() == self.shape.len()
                && [1, axes.extent(C, &self.shape)].contains(&(model.channels as u64))
        };
        model.axes.into_iter().flat_map(|axes| [axes, axes.of_one()]).find(fits)
    }

    fn of_signal(&self, [a, b]: [u64; 2], expected: Option<Expected>) -> Option<Axes> {
        let (width, length) = (a.min(b), a.max(b));
        let is_recording = width <= Shape::MAX_CHANNELS as u64
            && length >= width * (RECORDING.0 * width).min(RECORDING.1);
        let by_shape = is_recording.then_some(match (a > b, width) {
            (_, 1) => Axes::SIGNAL,
            (true, _) => Axes::FRAMES,
            (false, _) => Axes::CHANNELS_APART,
        });
        let Some(model) = expected else { return by_shape };
        let is_along_it = |axes: &Axes| !is_recording || axes.extent(X, &self.shape) == length;
        let by_channels = match model.channels as u64 {
            1 => (b == 1).then_some(Axes::SIGNAL),
            channels if b == channels && a != b => Some(Axes::FRAMES),
            channels => (a == channels && a != b).then_some(Axes::CHANNELS_APART),
        };
        let own = self.as_model(model).filter(is_along_it);
        own.filter(|axes| axes.has(N) || b > 1).or(by_channels).or(by_shape)
    }

    fn ambiguous(&self) -> ImageError {
        let hint = match self.shape[..] {
            [a, b, c] if b != c && (a == b || self.is_fortran) => format!(
                "{AXES} yxn for {c} images of {a}x{b}, or yxc for one of {c} channels; \
                 nyx, cyx and ncx are other choices"
            ),
            [a, b, c] => format!(
                "{AXES} nyx for {a} images of {b}x{c}, or cyx for one of {a} channels; \
                 yxn, yxc and ncx are other choices"
            ),
            [_, _, _, _] => format!("{AXES}, such as nyxc, ncyx or yxcn"),
            _ => format!("an array of one to four axes, and {AXES}"),
        };
        unsuitable(format!("the shape {:?} is no single picture; pass {hint}", self.shape))
    }
}

fn several_readings([a, b]: [u64; 2]) -> ImageError {
    let (count, apart, together) = if a <= b { (a, "nx", "cx") } else { (b, "xn", "xc") };
    unsuitable(format!(
        "the shape [{a}, {b}] can be read in several ways; pass {AXES} {apart} for {count} separate \
         signals, {AXES} {together} for one of {count} channels, or {AXES} yx for a picture"
    ))
}
