//! The scan by FFT, whose cost does not grow with the size of the filters.
//!
//! Two filters a and b make one complex filter g = a + ib, and each lane of a vector has one such
//! pair. With F the DFT on a grid of N values that holds the window w,
//!
//! ```text
//! (a ⋆ w) + i (b ⋆ w) = F[ conj(F w) · F g ] / N
//! ```
//!
//! The patches of a tile lie within its window, so none wraps round.

mod fft;
mod window;

use std::sync::OnceLock;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use num_complex::Complex32;
use pulp::WithSimd;
use rayon::prelude::*;

use self::fft::{Complex, Fft, plus, times};
use super::bank::{FILTERS_AT_ONCE, INDEX_BITS, top_score};
use super::{Bank, Match, Patches};
use crate::coding::tiles::window::WindowLayout;
use crate::dictionary::dot;
use crate::simd::{Aligned, Simd};

/// The most memory for the spectra of the filters.
const MOST_BYTES: usize = 16 << 20;
/// What a point of a pass or of a product costs for each filter.
const POINT_COST: usize = 4;
/// A signal with so many channels has those in the lanes while its window is transformed.
const MANY_CHANNELS: usize = 8;
/// The error of a correlation, as a share of the norms of the filter and of the window: as it
/// usually is, and at worst for each pass (after Percival, 2003).
const USUAL_ERROR: f32 = f32::EPSILON;
const ERROR_OF_A_PASS: f32 = 40.0 * f32::EPSILON;

#[derive(Default)]
pub(super) struct Buffers {
    /// Two lines for a transform to work in.
    lines: Aligned,
    /// What has been transformed along one axis.
    halfway: Aligned,
    /// The conjugate spectrum of the window, ordered like a [`Spectral::block`].
    window: Vec<Complex32>,
}

/// The spectra of a dictionary.
pub(super) struct Spectral {
    down: Fft,
    across: Fft,
    blocks: Vec<OnceLock<Aligned>>,
    layout: WindowLayout,
    simd: Simd,
    norm: f32,
}

impl Spectral {
    pub fn new(bank: &Bank, largest_norm: f32) -> Self {
        let Bank { layout, simd, .. } = *bank;
        let (shape, (rows, columns)) = (layout.shape, layout.largest_tile);
        let blocks = shape.filters.div_ceil(2 * simd.wide_lanes());
        Self {
            down: Fft::at_least(rows + shape.height - 1),
            across: Fft::at_least(columns + shape.width - 1),
            blocks: (0..blocks).map(|_| OnceLock::new()).collect(),
            layout,
            simd,
            norm: largest_norm,
        }
    }

    /// Whether the spectra would be small enough.
    pub fn fits(&self) -> bool {
        self.bins() * self.lanes() * size_of::<f32>() <= MOST_BYTES
    }

    /// Makes the spectra that are still missing. Solves that do so at once share the work.
    pub fn prepare(&self, bank: &Bank) {
        let is_missing = |&index: &usize| self.blocks[index].get().is_none();
        let missing: Vec<usize> = (0..self.blocks.len()).filter(is_missing).collect();
        missing.into_par_iter().for_each(|index| _ = self.block(bank, index));
    }

    /// The spectra of one block of filters, by frequency across, channel, and frequency down.
    fn block(&self, bank: &Bank, index: usize) -> &[f32] {
        self.blocks[index].get_or_init(|| {
            let count = 2 * self.simd.wide_lanes();
            let mut blocks = bank.values.chunks(count * self.layout.shape.taps());
            let filters = blocks.nth(index).expect("each block has a filter");
            let mut spectra = Aligned::zeroed(self.bins() * count);
            self.simd.wide(Transform { own: self, filters, spectra: &mut spectra });
            spectra
        })
    }

    /// Those of all channels.
    fn bins(&self) -> usize {
        self.down.len * self.across.len * self.layout.shape.channels
    }

    /// The filters, with those that fill the widest vectors.
    fn lanes(&self) -> usize {
        self.layout.shape.filters.next_multiple_of(2 * FILTERS_AT_ONCE)
    }

    /// That of one scan, however few its patches.
    pub fn cost(&self) -> usize {
        let Self { down, across, layout, .. } = self;
        let down_each_column = across.len * down.len * (down.passes() + 1);
        let across_each_row = layout.largest_tile.0 * across.len * across.passes();
        let of_filters = self.lanes() * (self.bins() + down_each_column + across_each_row);
        let of_window = 2 * FILTERS_AT_ONCE * (2 * self.bins()).max(across.len * across.passes());
        POINT_COST * (of_filters + of_window)
    }

    /// Returns a bound on its error, unless its usual error would be beyond `tolerance`.
    pub fn scan(
        &self,
        bank: &Bank,
        patches: Patches,
        tolerance: f32,
        matches: &mut [Match],
        buffers: &mut Buffers,
    ) -> Option<f32> {
        let passes = self.down.passes() + self.across.passes() + self.layout.shape.channels;
        let error = error_within(tolerance, self.norm, patches.window, passes)?;
        self.simd.wide(Scan { own: self, bank, patches, matches, buffers });
        Some(error)
    }

    fn longest_line(&self) -> usize {
        self.down.len.max(self.across.len)
    }
}

/// A bound on the error of so many `passes` for a `window` and filters of at most this `norm`,
/// unless the usual error would be beyond `tolerance`.
pub(super) fn error_within(
    tolerance: f32,
    norm: f32,
    window: &[f32],
    passes: usize,
) -> Option<f32> {
    let norms = norm * dot(window, window).sqrt() as f32;
    (USUAL_ERROR * norms <= tolerance).then_some(ERROR_OF_A_PASS * passes as f32 * norms)
}

/// Makes the `spectra` of one block of `filters`.
struct Transform<'a> {
    own: &'a Spectral,
    filters: &'a [f32],
    spectra: &'a mut [f32],
}

impl WithSimd for Transform<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let Spectral { down, across, layout: WindowLayout { shape, .. }, .. } = self.own;
        let (zero, channels) = (Complex::<S>::zeroed(), shape.channels);
        let spectra: &mut [Complex<S>] = cast_slice_mut(self.spectra);
        let [mut line, mut spare] = [(); 2].map(|()| vec![zero; self.own.longest_line()]);
        let scale = ((down.len * across.len) as f32).recip();
        for channel in 0..channels {
            let bin = |column: usize, row: usize| (column * channels + channel) * down.len + row;
            for row in 0..shape.height {
                line.fill(zero);
                for (m, filter) in self.filters.chunks_exact(shape.taps()).enumerate() {
                    let taps = filter[row * shape.row() + channel..].iter().step_by(channels);
                    for (point, tap) in line[..shape.width].iter_mut().zip(taps) {
                        cast_slice_mut(point)[m % 2 * S::F32_LANES + m / 2] = scale * tap;
                    }
                }
                for (column, &point) in across.apply(simd, &mut line, &mut spare).iter().enumerate()
                {
                    spectra[bin(column, row)] = point;
                }
            }
            for column in 0..across.len {
                (0..down.len).for_each(|row| line[row] = spectra[bin(column, row)]);
                for (row, &point) in down.apply(simd, &mut line, &mut spare).iter().enumerate() {
                    spectra[bin(column, row)] = point;
                }
            }
        }
    }
}

struct Scan<'a> {
    own: &'a Spectral,
    bank: &'a Bank,
    patches: Patches<'a>,
    matches: &'a mut [Match],
    buffers: &'a mut Buffers,
}

impl WithSimd for Scan<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) {
        match self.own.down.len {
            1 if self.own.layout.shape.channels >= MANY_CHANNELS => self.transform_channels(simd),
            _ => self.transform_window(simd),
        }
        let Self { own, bank, patches, matches, buffers } = self;
        let Spectral { down, across, layout, .. } = own;
        let (rows, channels) = (layout.largest_tile.0, layout.shape.channels);
        let lines = buffers.lines.vectors::<Complex<S>>(2 * own.longest_line());
        let (line, spare) = lines.split_at_mut(own.longest_line());
        // The odd length keeps a column from falling into one set of the cache.
        let pitch = across.len | 1;
        let halfway = buffers.halfway.vectors::<Complex<S>>(rows * pitch);
        for index in 0..own.blocks.len() {
            let block: &[Complex<S>] = cast_slice(own.block(bank, index));
            let (first, len) = (index * 2 * S::F32_LANES, down.len * channels);
            let columns = block.chunks_exact(len).zip(buffers.window.chunks_exact(len));
            for (column, (filters, window)) in columns.enumerate() {
                multiply(simd, filters, window, &mut line[..down.len]);
                for (row, &point) in down.apply(simd, line, spare)[..rows].iter().enumerate() {
                    halfway[row * pitch + column] = point;
                }
            }
            let mut indices = [S::u32s::zeroed(); 2];
            for (lane, index) in cast_slice_mut::<_, u32>(&mut indices).iter_mut().enumerate() {
                *index =
                    (first + lane % S::F32_LANES * 2 + lane / S::F32_LANES) as u32 & INDEX_BITS;
            }
            let (mut done, magnitude) = (0, simd.splat_u32s(bank.magnitude_bits()));
            for (row, points) in halfway.chunks_exact_mut(pitch).enumerate() {
                let (rest, start) = (&patches.offsets[done..], (row * layout.stride) as u32);
                let offsets =
                    &rest[..rest.partition_point(|&at| at < start + layout.stride as u32)];
                if offsets.is_empty() {
                    continue;
                }
                let correlations = across.apply(simd, points, spare);
                for (&offset, best) in offsets.iter().zip(&mut matches[done..]) {
                    let column = if channels == 1 {
                        offset - start
                    } else {
                        (offset - start) / channels as u32
                    };
                    let score =
                        top_score(simd, &correlations[column as usize], &indices, magnitude);
                    best.improve(score, first as u32);
                }
                done += offsets.len();
            }
        }
    }
}

/// The products of two spectra, summed over the channels.
#[inline(always)]
fn multiply<S: pulp::Simd>(
    simd: S,
    filters: &[Complex<S>],
    window: &[Complex32],
    products: &mut [Complex<S>],
) {
    let len = products.len();
    if let [product] = products {
        // In memory, each sum would wait for the store of the last.
        let mut sum = Zeroable::zeroed();
        for (&filter, bin) in filters.iter().zip(window) {
            sum = plus(simd, sum, times(simd, filter, bin.re, bin.im));
        }
        *product = sum;
        return;
    }
    for (channel, at) in (0..filters.len() / len).map(|channel| (channel, channel * len)) {
        let (filters, window) = (&filters[at..][..len], &window[at..][..len]);
        for bin in 0..len {
            let product = times(simd, filters[bin], window[bin].re, window[bin].im);
            products[bin] = if channel == 0 { product } else { plus(simd, products[bin], product) };
        }
    }
}
