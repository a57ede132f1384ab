//! Refusing an image before the process would run out of memory for it. The coder asks for its own.

use ocdl_math::CodingError;

use crate::{Image, Model, Result};

/// For each value of an image: the highpass and its two parts.
const SPLIT_BYTES: usize = 32;
/// For each value of an image, and for each value that is coded at once.
const RESTORE_BYTES: [usize; 2] = [40, 56];

impl Model {
    /// For the highpass of `image`, as seen with so many `channels`.
    pub(super) fn ask_to_split(image: &Image, channels: usize) -> Result<()> {
        ask(image, channels * SPLIT_BYTES)
    }

    pub(super) fn ask_to_restore(&self, image: &Image) -> Result<()> {
        let (channels, [held, coded]) = (self.channels_of(image), RESTORE_BYTES);
        ask(image, channels * held + channels.min(self.dictionary.shape().channels()) * coded)
    }
}

fn ask(image: &Image, pixel_bytes: usize) -> Result<()> {
    let (rows, columns) = image.raster.size();
    let bytes = (rows * columns * pixel_bytes) as u64;
    if ocdl_platform::can_spare(bytes) {
        Ok(())
    } else {
        Err(CodingError::OutOfMemory(bytes).into())
    }
}
