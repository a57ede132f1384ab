//! The memory for an image, and refusing one before the process would run out. The coder asks for
//! its own.

use ocdl_math::{CodingError, Finder, Region, Shape};
use ocdl_pool::Pool;

use crate::{CodingOptions, Image, Model, Result};

/// For each value of an image: the highpass and its two parts.
const SPLIT_BYTES: usize = 32;
/// For each value of an image, and for each value that is coded at once.
const RESTORE_BYTES: [usize; 2] = [40, 56];
/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;

/// About how much memory it takes to work on an image.
#[derive(Clone, Copy)]
pub(crate) struct Appetite {
    pixel_bytes: u64,
    /// That of the filters, if a long signal is worked on in pieces.
    pieces_for: Option<Shape>,
}

impl Appetite {
    /// For an image of this size.
    pub fn bytes(self, (rows, columns): (u64, u64)) -> u64 {
        let at_once = self.pieces_for.map(|shape| {
            at_once(&shape.pieces((rows as usize, columns as usize)), Pool::current().threads())
        });
        let (all, at_once) = (rows * columns, at_once.map_or(rows * columns, |own| own as u64));
        let channels = self.pieces_for.map_or(1, Shape::channels) as u64;
        at_once
            .saturating_mul(self.pixel_bytes)
            .saturating_add((all - at_once) * channels * COPIES_PER_PIXEL)
    }
}

impl Model {
    /// That of coding with these `options`, which this checks, or of restoring.
    pub(crate) fn appetite(&self, options: &CodingOptions) -> Result<Appetite> {
        let (coding, shape) = (self.coding(options)?, self.dictionary.shape());
        let pixel_bytes = coding.bytes_per_pixel(shape) + COPIES_PER_PIXEL;
        Ok(Appetite { pixel_bytes, pieces_for: coding.allows_pieces().then_some(shape) })
    }

    pub(crate) fn appetite_to_find(&self) -> Appetite {
        Appetite { pixel_bytes: Finder::bytes_per_pixel(self.dictionary.shape()), pieces_for: None }
    }

    /// For the highpass of these `pieces` of an image, as seen with so many `channels`.
    pub(super) fn ask_to_split(pieces: &[Region], channels: usize) -> Result<()> {
        ask(at_once(pieces, rayon::current_num_threads()) * channels * SPLIT_BYTES)
    }

    pub(super) fn ask_to_restore(&self, image: &Image, pieces: &[Region]) -> Result<()> {
        let (channels, [held, coded]) = (self.channels_of(image), RESTORE_BYTES);
        ask(at_once(pieces, rayon::current_num_threads())
            * (channels * held + channels.min(self.dictionary.shape().channels()) * coded))
    }

    /// For a result of this size.
    pub(super) fn ask_for_result((rows, columns, channels): (usize, usize, usize)) -> Result<()> {
        ask(rows * columns * channels * COPIES_PER_PIXEL as usize / 2)
    }
}

/// The pixels of those `pieces` that are worked on by so many `threads`, and of one that waits for
/// its neighbour.
fn at_once(pieces: &[Region], threads: usize) -> usize {
    let sizes = pieces.iter().map(|piece| piece.height * piece.width);
    let most = sizes.clone().max().unwrap_or(0) * (threads + 1);
    sizes.sum::<usize>().min(most)
}

fn ask(bytes: usize) -> Result<()> {
    match ocdl_platform::can_spare(bytes as u64) {
        true => Ok(()),
        false => Err(CodingError::OutOfMemory(bytes as u64).into()),
    }
}
