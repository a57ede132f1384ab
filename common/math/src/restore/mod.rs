//! Denoising and inpainting with a learned dictionary.
//!
//! Both code the highpass part with an open boundary, and average over those of the image's mirror
//! images that suit the dictionary. Both bring the data to a fixed scale first, so that scaling the
//! input just scales the result.

mod autoregression;
mod colour;
mod denoise;
mod filters;
mod gaps;
mod inpaint;
mod leftover;
mod mirrors;
mod refit;
mod residual;
mod smoothing;
mod spikes;
#[cfg(test)]
mod tests;
mod wiener;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::ArrayView3;

use crate::{
    Boundary, CanSpare, ChannelScales, Coder, Coding, CodingError, Dictionary, Effort, Simd,
    Splitter,
};

/// Long filters overlap much, and so take many rounds to leave a sparse code.
const SPARSE_SIGNAL_ROUNDS: usize = 8;

/// A dictionary made ready for restoring images.
///
/// A grey dictionary takes each channel on its own, and a colour one is seen in grey for a grey image.
#[derive(Clone, Debug)]
pub struct Restorer {
    /// With filters of unit norm, so that λ follows from the data alone.
    dictionary: Dictionary,
    splitter: Splitter,
    scales: Option<ChannelScales>,
    simd: Simd,
    stop: Arc<AtomicBool>,
    can_spare: CanSpare,
}

impl Restorer {
    /// `splitter` is the one that the dictionary was learned with.
    pub fn new(dictionary: &Dictionary, splitter: Splitter, simd: Simd) -> Self {
        Self {
            dictionary: dictionary.clone().normalised(),
            splitter,
            scales: None,
            simd,
            stop: Arc::default(),
            can_spare: |_| true,
        }
    }

    /// The same restorer, for a dictionary that was learned on channels divided by `scales`. Images
    /// and results stay in the data's own units. Scales that do not fit the dictionary are ignored.
    #[must_use]
    pub fn with_scales(self, scales: Option<ChannelScales>) -> Self {
        Self { scales: scales.filter(|scales| scales.fit(self.dictionary.shape())), ..self }
    }

    /// The same restorer, which gives up soon after `flag` is set.
    #[must_use]
    pub fn stopped_by(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// The same restorer, whose coder is [asking](Coder::asking) `can_spare` for its memory.
    #[must_use]
    pub fn asking(self, can_spare: CanSpare) -> Self {
        Self { can_spare, ..self }
    }

    /// The dictionary for so many `channels`.
    fn in_grey_for(&self, channels: usize) -> Cow<'_, Dictionary> {
        match (channels, self.dictionary.shape().channels) {
            (1, 3) => Cow::Owned(colour::grey_filters(&self.dictionary)),
            _ => Cow::Borrowed(&self.dictionary),
        }
    }

    fn coder<'a>(&'a self, dictionary: &'a Dictionary, lambda: f32, rounds: usize) -> Coder<'a> {
        let (boundary, effort) = (Boundary::Open, Effort::Iterations(rounds));
        Coder::new(dictionary, Coding { boundary, effort, simd: self.simd, ..Coding::new(lambda) })
            .stopped_by(&self.stop)
            .asking(self.can_spare)
    }
}

fn peak(image: ArrayView3<'_, f32>) -> Result<f32, CodingError> {
    let peak = image.fold(0.0, |peak, value| value.abs().max(peak));
    if peak <= 1e10 { Ok(peak) } else { Err(CodingError::NotFinite) }
}
