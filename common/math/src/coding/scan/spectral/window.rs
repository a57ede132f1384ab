//! The conjugate spectrum of the window that is scanned.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use num_complex::Complex32;

use super::fft::Complex;
use super::{Scan, Spectral};

impl Scan<'_> {
    /// The lanes hold neighbouring values of a row at first, and then neighbouring frequencies
    /// down.
    #[inline(always)]
    pub(super) fn transform_window<S: pulp::Simd>(&mut self, simd: S) {
        let (own @ Spectral { down, across, layout, .. }, window) = (self.own, self.patches.window);
        let (lanes, channels, stride) = (S::F32_LANES, layout.shape.channels, layout.stride);
        let width = stride.min(across.len * channels);
        let lines = self.buffers.lines.vectors::<Complex<S>>(2 * own.longest_line());
        let (line, spare) = lines.split_at_mut(own.longest_line());
        // Its transforms across, of which there is one for each frequency down and channel.
        let count = down.len * channels;
        let halfway =
            self.buffers.halfway.vectors::<Complex<S>>(count.div_ceil(lanes) * across.len);
        halfway.fill(Zeroable::zeroed());
        let scalars: &mut [f32] = cast_slice_mut(halfway);
        for left in (0..width).step_by(lanes) {
            let used = lanes.min(width - left);
            for (row, point) in line[..down.len].iter_mut().enumerate() {
                let values = window.get(row * stride + left..row * stride + left + used);
                *point = [simd.partial_load_f32s(values.unwrap_or_default()), Zeroable::zeroed()];
            }
            let spectra: &[f32] = cast_slice(down.apply(simd, line, spare));
            for lane in 0..used {
                let (column, channel) = ((left + lane) / channels, (left + lane) % channels);
                for (row, parts) in spectra.chunks_exact(2 * lanes).enumerate() {
                    let index = channel * down.len + row;
                    let at = (index / lanes * across.len + column) * 2 * lanes + index % lanes;
                    (scalars[at], scalars[at + lanes]) = (parts[lane], parts[lanes + lane]);
                }
            }
        }
        self.buffers.window.resize(own.bins(), Complex32::ZERO);
        for (group, points) in halfway.chunks_exact_mut(across.len).enumerate() {
            let spectra: &[f32] = cast_slice(across.apply(simd, points, spare));
            let columns = self.buffers.window.chunks_exact_mut(count);
            for (bins, parts) in columns.zip(spectra.chunks_exact(2 * lanes)) {
                for (bin, lane) in bins[group * lanes..].iter_mut().zip(0..lanes) {
                    *bin = Complex32::new(parts[lane], -parts[lanes + lane]);
                }
            }
        }
    }

    /// For one row, the lanes hold neighbouring channels throughout.
    #[inline(always)]
    pub(super) fn transform_channels<S: pulp::Simd>(&mut self, simd: S) {
        let (own @ Spectral { across, layout, .. }, window) = (self.own, self.patches.window);
        let (lanes, channels) = (S::F32_LANES, layout.shape.channels);
        let lines = self.buffers.lines.vectors::<Complex<S>>(2 * across.len);
        let (line, spare) = lines.split_at_mut(across.len);
        self.buffers.window.resize(own.bins(), Complex32::ZERO);
        for first in (0..channels).step_by(lanes) {
            let mut pixels = window[..layout.stride].chunks_exact(channels);
            for point in &mut *line {
                let values = pixels.next().map_or(&[][..], |pixel| &pixel[first..]);
                *point = [simd.partial_load_f32s(values), Zeroable::zeroed()];
            }
            let spectra: &[f32] = cast_slice(across.apply(simd, line, spare));
            for (bins, parts) in
                self.buffers.window.chunks_exact_mut(channels).zip(spectra.chunks_exact(2 * lanes))
            {
                let (re, im) = parts.split_at(lanes);
                for (bin, (&re, &im)) in bins[first..].iter_mut().zip(re.iter().zip(im)) {
                    *bin = Complex32::new(re, -im);
                }
            }
        }
    }
}
