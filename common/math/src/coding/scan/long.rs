//! The scan for long filters of one row, by FFT.
//!
//! In double precision its errors are below those of the direct scan, so it counts as exact. As in
//! the [other scan by FFT](super::spectral), two filters make one complex filter. That one has a
//! filter in each lane, which wastes most lanes on a few filters, and leaves the cache on long
//! ones.

use std::sync::{Arc, OnceLock};

use num_complex::Complex;
use rustfft::num_traits::{AsPrimitive, Zero};
use rustfft::{Fft, FftNum, FftPlanner};

use super::direct::Direct;
use super::spectral::error_within;
use super::{Bank, Gains, Match, Patches};
use crate::Shape;
use crate::coding::tiles::window::WindowLayout;

/// The most memory for the spectra of the filters.
const MOST_BYTES: usize = 128 << 20;
/// What each point costs in a level of a transform, in a product, and when the best filter is
/// chosen, in double precision.
const LEVEL_COST: usize = 15;
const PRODUCT_COST: usize = 60;
const CHOICE_COST: usize = 40;

#[derive(Default)]
pub(super) struct Buffers<T> {
    /// The conjugate spectra of a window and of any guide, by channel.
    spectra: [Vec<Complex<T>>; 2],
    /// Their correlations with a pair of filters.
    lines: [Vec<Complex<T>>; 2],
    scratch: Vec<Complex<T>>,
    /// By position.
    scores: Vec<f32>,
    filters: Vec<u32>,
}

pub(super) struct Long<T> {
    layout: WindowLayout,
    len: usize,
    fft: OnceLock<Arc<dyn Fft<T>>>,
    /// The spectra of each pair of filters, by channel.
    pairs: Vec<OnceLock<Vec<Complex<T>>>>,
}

impl<T: FftNum + From<f32> + AsPrimitive<f32>> Long<T> {
    /// Unless the windows have several rows, or the spectra would be too large.
    pub fn new(layout: WindowLayout) -> Option<Self> {
        let WindowLayout { shape, largest_tile: (rows, columns), .. } = layout;
        let least = columns + shape.width - 1;
        let len = least.next_power_of_two().min(3 * least.div_ceil(3).next_power_of_two());
        let pairs = shape.filters.div_ceil(2);
        let fits = pairs * shape.channels * len * size_of::<Complex<T>>() <= MOST_BYTES;
        (fits && rows * shape.height == 1).then(|| Self {
            layout,
            len,
            fft: OnceLock::new(),
            pairs: (0..pairs).map(|_| OnceLock::new()).collect(),
        })
    }

    /// That of one scan, however few its patches.
    pub fn cost(&self) -> usize {
        let (pairs, channels) = (self.pairs.len(), self.layout.shape.channels);
        let transforms = (pairs + channels) * LEVEL_COST * self.len.ilog2() as usize;
        self.len * (transforms + pairs * (channels * PRODUCT_COST + CHOICE_COST)) * size_of::<T>()
            / size_of::<f64>()
    }

    pub fn scan(
        &self,
        (bank, direct): (&Bank, &Direct),
        Patches { window, offsets }: Patches,
        gains: Gains,
        matches: &mut [Match],
        Buffers { spectra, lines, scratch, scores, filters }: &mut Buffers<T>,
    ) {
        let Shape { filters: count, channels, .. } = self.layout.shape;
        let guide = if let Gains::Guide(guide) = gains { Some(guide) } else { None };
        let windows = || [Some(window), guide].into_iter().flatten();
        for (window, spectra) in windows().zip(&mut *spectra) {
            self.transform([&window[..self.layout.stride], &[]], spectra, scratch);
            spectra
                .iter_mut()
                .for_each(|bin| *bin = bin.conj() * T::from((self.len as f32).recip()));
        }
        let positions = offsets.last().map_or(0, |&last| last as usize / channels + 1);
        scores.clear();
        scores.resize(positions, 0.0);
        filters.clear();
        filters.resize(positions, 0);
        for pair in 0..self.pairs.len() {
            for (spectra, line) in spectra.iter().zip(&mut *lines).take(windows().count()) {
                self.correlate(bank, pair, spectra, line, scratch);
            }
            let [line, guides] = lines;
            for (position, own) in
                line[..positions].iter_mut().enumerate().filter(|_| !matches!(gains, Gains::None))
            {
                let (re, im) = match gains {
                    Gains::Each(all) => {
                        let at = direct.slot((position * channels) as u32) + 2 * pair;
                        (all[at].into(), all[at + 1].into())
                    }
                    _ => (
                        guides[position].re * guides[position].re,
                        guides[position].im * guides[position].im,
                    ),
                };
                *own = Complex::new(own.re * re, own.im * im);
            }
            // Where the last pair has one filter, rounding must not make a second.
            let has_second = f32::from(2 * pair + 1 < count);
            bank.simd.vectorize(
                #[inline(always)]
                || {
                    for ((own, best), filter) in line.iter().zip(&mut *scores).zip(&mut *filters) {
                        for (part, own) in
                            [own.re.as_(), own.im.as_() * has_second].into_iter().enumerate()
                        {
                            let score = if bank.nonnegative { own } else { own.abs() };
                            *filter =
                                if score > *best { (2 * pair + part) as u32 } else { *filter };
                            *best = if score > *best { score } else { *best };
                        }
                    }
                },
            );
        }
        for (best, &offset) in matches.iter_mut().zip(offsets) {
            let position = if channels == 1 { offset } else { offset / channels as u32 } as usize;
            *best = Match { score: scores[position], filter: filters[position] };
        }
    }

    /// Sets `line` to the correlations of a `pair` of filters with the window that has these
    /// `spectra`.
    fn correlate(
        &self,
        bank: &Bank,
        pair: usize,
        spectra: &[Complex<T>],
        line: &mut Vec<Complex<T>>,
        scratch: &mut Vec<Complex<T>>,
    ) {
        let filters = self.pairs[pair].get_or_init(|| {
            let (mut two, mut own) = (bank.filters().skip(2 * pair), Vec::new());
            self.transform([(); 2].map(|()| two.next().unwrap_or_default()), &mut own, scratch);
            own
        });
        line.clear();
        line.resize(self.len, Complex::zero());
        bank.simd.vectorize(
            #[inline(always)]
            || {
                for (filters, window) in
                    filters.chunks_exact(self.len).zip(spectra.chunks_exact(self.len))
                {
                    line.iter_mut()
                        .zip(filters)
                        .zip(window)
                        .for_each(|((sum, a), b)| *sum = *sum + a * b);
                }
            },
        );
        self.apply(line, scratch);
    }

    /// Sets `spectra` to those of each channel of the signal with these real and imaginary `parts`.
    fn transform(
        &self,
        parts: [&[f32]; 2],
        spectra: &mut Vec<Complex<T>>,
        scratch: &mut Vec<Complex<T>>,
    ) {
        let channels = self.layout.shape.channels;
        spectra.clear();
        spectra.resize(channels * self.len, Complex::zero());
        for (channel, line) in spectra.chunks_exact_mut(self.len).enumerate() {
            let [re, im] = parts
                .map(|part| part.chunks_exact(channels).map(move |pixel| T::from(pixel[channel])));
            line.iter_mut().zip(re).for_each(|(point, value)| point.re = value);
            line.iter_mut().zip(im).for_each(|(point, value)| point.im = value);
        }
        self.apply(spectra, scratch);
    }

    fn apply(&self, lines: &mut [Complex<T>], scratch: &mut Vec<Complex<T>>) {
        let fft = self.fft.get_or_init(|| FftPlanner::new().plan_fft_forward(self.len));
        scratch.resize(fft.get_inplace_scratch_len(), Complex::zero());
        fft.process_with_scratch(lines, scratch);
    }
}

impl Long<f32> {
    /// For filters of at most this `norm`. Returns a bound on its error, unless its usual error
    /// would be beyond `tolerance`.
    pub fn scan_within(
        &self,
        packed: (&Bank, &Direct),
        patches: Patches,
        (norm, tolerance): (f32, f32),
        matches: &mut [Match],
        buffers: &mut Buffers<f32>,
    ) -> Option<f32> {
        let passes = self.len.ilog2() as usize + self.layout.shape.channels;
        let error = error_within(tolerance, norm, patches.window, passes)?;
        self.scan(packed, patches, Gains::None, matches, buffers);
        Some(error)
    }
}
