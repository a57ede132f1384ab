//! The cross-correlations of filters of one row, which are the entries of `DᵀD`.

use std::sync::OnceLock;

use num_complex::Complex32;

use super::Bank;
use crate::Shape;
use crate::fft::{Fft2, Spectrum};

/// Each filter's are computed when they are first needed, without the pool.
pub(crate) struct Overlaps {
    /// By filter and channel.
    spectra: OnceLock<(Fft2, Vec<Vec<Spectrum>>)>,
    rows: Vec<OnceLock<Vec<f32>>>,
}

impl Overlaps {
    pub(super) fn new(shape: Shape) -> Self {
        Self {
            spectra: OnceLock::new(),
            rows: (0..shape.filters).map(|_| OnceLock::new()).collect(),
        }
    }

    /// The inner products of one `filter` with each filter, by the distance at which that starts
    /// after it. Those go from one less than the length before it to as many after.
    pub(super) fn of(&self, bank: &Bank, filter: usize) -> &[f32] {
        self.rows[filter].get_or_init(|| {
            let shape = bank.layout.shape;
            let (len, reach) = ((2 * shape.width).next_power_of_two(), shape.width - 1);
            let (fft, spectra) = self.spectra.get_or_init(|| {
                let fft = Fft2::new((1, len));
                let spectra = bank.filters().map(|own| fft.of_filter(own, shape)).collect();
                (fft, spectra)
            });
            let (mut row, mut line, mut scratch) = (Vec::new(), vec![0.0; len], fft.scratch());
            for other in spectra {
                let mut sums = vec![Complex32::ZERO; fft.bins()];
                bank.simd.vectorize(
                    #[inline(always)]
                    || {
                        for (own, other) in spectra[filter].iter().zip(other) {
                            let products = own.iter().zip(other).map(|(a, b)| a * b.conj());
                            sums.iter_mut()
                                .zip(products)
                                .for_each(|(sum, product)| *sum += product);
                        }
                    },
                );
                fft.inverse(&mut sums, &mut line, &mut scratch);
                row.extend(line[len - reach..].iter().chain(&line[..=reach]));
            }
            row
        })
    }
}
