//! The noise in a few numbers, for people to read.

use std::f32::consts::PI;

use ndarray::{Array1, Array2, Axis};

use super::{Gaussian, Kind, Law, Noise};

/// What was found of the noise, in the units of the image.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NoiseSummary {
    /// Its standard deviation in each channel, as a root mean square over the image.
    pub sigmas: Vec<f32>,
    /// The first channel in which it depends on brightness, with the brightness and the standard
    /// deviation where it is least and where it is most.
    pub by_brightness: Option<(usize, [(f32, f32); 2])>,
    /// Its correlation between neighbours, unless it is white.
    pub between_neighbours: Option<f32>,
    /// The strongest correlation between two channels.
    pub between_channels: f32,
    /// Whether it is that of counts so sparse that most are zero.
    pub is_of_sparse_counts: bool,
}

impl Noise {
    /// Sums it up.
    pub fn summary(&self) -> NoiseSummary {
        let Gaussian { laws, basis, spectra, .. } = match &self.0 {
            Kind::Gaussian(gaussian) => gaussian,
            &Kind::Counts(sigma) => {
                return NoiseSummary {
                    sigmas: vec![sigma],
                    is_of_sparse_counts: true,
                    ..Default::default()
                };
            }
        };
        let covariance = basis.unmixing.dot(&basis.unmixing.t());
        let gains = covariance.diag().sqrt();
        let between = covariance.indexed_iter().filter(|((i, j), value)| i < j && **value != 0.0);
        let between = between.map(|((i, j), value)| value / gains[i] / gains[j]);
        let extremes = |(channel, (law, &gain)): (usize, (&Law, &f32))| {
            let ends = law.extremes().filter(|_| gain > 0.0)?;
            Some((channel, ends.map(|(brightness, sigma)| (brightness, sigma * gain))))
        };
        let (shares, neighbours) =
            (basis.unmixing.pow2().sum_axis(Axis(0)), spectra.iter().map(neighbours));
        NoiseSummary {
            sigmas: laws.iter().zip(&gains).map(|(law, gain)| law.usual() * gain).collect(),
            by_brightness: laws.iter().zip(&gains).enumerate().find_map(extremes),
            between_neighbours: (spectra.iter().any(|spectrum| spectrum.len() > 1))
                .then(|| Array1::from_iter(neighbours).dot(&shares) / shares.sum()),
            between_channels: between.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0),
            is_of_sparse_counts: false,
        }
    }
}

impl NoiseSummary {
    /// The standard deviation over all channels.
    pub fn sigma(&self) -> f32 {
        let sum: f64 = self.sigmas.iter().map(|&sigma| f64::from(sigma).powi(2)).sum();
        (sum / self.sigmas.len().max(1) as f64).sqrt() as f32
    }
}

/// The correlation of neighbours in a row, under a `spectrum` whose mean is one.
fn neighbours(spectrum: &Array2<f32>) -> f32 {
    let cosine = |band: usize| (PI * (band as f32 + 0.5) / spectrum.ncols() as f32).cos();
    spectrum.indexed_iter().map(|((_, j), level)| level * cosine(j)).sum::<f32>()
        / spectrum.len() as f32
}
