//! Filling in missing values.

use std::sync::atomic::Ordering::Relaxed;

use ndarray::{Array3, ArrayView2, ArrayView3, azip, s};

use super::gaps::{Gaps, best_share};
use super::{Restorer, SPARSE_SIGNAL_ROUNDS, autoregression, mirrors, peak, spikes};
use crate::{CodingError, Split};

/// λ for a highpass part of unit variance.
const INPAINTING_LAMBDA: f32 = 0.2;
/// Further rounds lower the functional, but not the error.
const INPAINTING_ROUNDS: usize = 4;
/// Beside the largest value, anything smaller is rounding error.
const ROUNDING: f32 = 1e-6;

impl Restorer {
    /// Fills in the values of `image` that are missing or that `mask` marks, and keeps the others.
    ///
    /// # Panics
    ///
    /// If the mask does not have the rows and columns of the image.
    pub fn inpaint(
        &self,
        image: ArrayView3<'_, f32>,
        mask: Option<ArrayView2<'_, bool>>,
    ) -> Result<Array3<f32>, CodingError> {
        let mut known = image.to_owned();
        if let Some(mask) = mask {
            azip!((mut pixel in known.rows_mut(), &is_missing in mask) if is_missing { pixel.fill(f32::NAN) });
        }
        peak(known.view())?;
        if !known.iter().any(|value| value.is_nan()) {
            return Ok(known);
        }
        let scales = self.scales.as_ref().filter(|scales| scales.values().len() == image.dim().2);
        let mut balanced = known.clone();
        scales.inspect(|scales| scales.balance(&mut balanced));
        let is_signal = image.dim().0 == 1;
        let mut filled = if is_signal { self.fill_signal(balanced) } else { self.fill(balanced) }?;
        scales.inspect(|scales| scales.restore(&mut filled));
        azip!((value in &mut filled, &known in &known) if !known.is_nan() { *value = known });
        for line in (0..image.dim().2).filter(|_| is_signal).map(|channel| s![0, .., channel]) {
            let known = known.slice(line);
            Gaps::of(known).respect_clipping(image.slice(line), known, filled.slice_mut(line));
        }
        Ok(filled)
    }

    /// Blends what the filters give with linear prediction, as is best for values that are known.
    fn fill_signal(&self, known: Array3<f32>) -> Result<Array3<f32>, CodingError> {
        let lines = (0..known.dim().2).map(|channel| s![0, .., channel]);
        let gaps: Vec<Gaps> = lines.clone().map(|line| Gaps::of(known.slice(line))).collect();
        let mut hidden = known.clone();
        lines.clone().zip(&gaps).for_each(|(line, gaps)| gaps.add_trials(hidden.slice_mut(line)));
        let (trial, mut filled) = (self.fill(hidden.clone())?, self.fill(known.clone())?);
        for (line, gaps) in lines.zip(&gaps) {
            let predicted = |known: &Array3<f32>, start: &Array3<f32>| {
                autoregression::interpolated(
                    known.slice(line),
                    start.slice(line),
                    gaps.usual_length(),
                    &self.stop,
                )
            };
            let share = best_share(
                known.slice(line),
                hidden.slice(line),
                trial.slice(line),
                &predicted(&hidden, &trial),
            );
            if share > 0.0 {
                let other = predicted(&known, &filled);
                azip!((value in filled.slice_mut(line), other in &other) *value += share * (other - *value));
            }
        }
        if self.stop.load(Relaxed) { Err(CodingError::Stopped) } else { Ok(filled) }
    }

    /// The filters' estimate of every value, from the `known` ones.
    fn fill(&self, mut known: Array3<f32>) -> Result<Array3<f32>, CodingError> {
        let dictionary = self.in_grey_for(known.dim().2);
        let rounds = if known.dim().0 == 1 { SPARSE_SIGNAL_ROUNDS } else { INPAINTING_ROUNDS };
        let coder = self.coder(&dictionary, INPAINTING_LAMBDA, rounds);
        let mut split = self.splitter.split(known.view());
        let spikes = spikes::find(known.view(), split.high.view());
        if !spikes.is_empty() {
            spikes.into_iter().for_each(|place| known[place] = f32::NAN);
            split = self.splitter.split(known.view());
        }
        let Split { low, high } = split;
        let least = ROUNDING * peak(known.view())?;
        let scale = spread(high.view()).max(least).max(f32::MIN_POSITIVE);
        let detail = mirrors::mean(
            &coder,
            (high / scale).view(),
            |high| coder.solve(high),
            |_, found| found.code.synthesise(&dictionary),
        )?;
        Ok(low + detail * scale)
    }
}

/// The standard deviation of the known values.
fn spread(values: ArrayView3<'_, f32>) -> f32 {
    let known = || values.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let count = known().count().max(1) as f64;
    let mean = known().sum::<f64>() / count;
    (known().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt() as f32
}
