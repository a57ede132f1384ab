//! New patterns, from unexplained peaks that have twins.

use super::{ALIKE, Chance, FEWEST_EXAMPLES, Kind, Lens, split};
use crate::fft::Spectrum;
use crate::patterns::align::{Aligner, highest};
use crate::patterns::evidence::Example;
use crate::patterns::window::{Place, Window};

/// The search ends when so many peaks have led to nothing.
const FAILURES: usize = 16;
/// A peak is first averaged with so many of its closest twins.
const CLOSEST: usize = 8;
/// How often twins are then chosen again, by their mean.
const ROUNDS: usize = 2;
/// Without its noise, a window is taken to have so many standard deviations of the noise's energy at least.
const LEAST_ENERGY: f32 = 2.0;

/// A peak, whitened.
struct Peak<'a> {
    example: &'a Example,
    spectra: Vec<Spectrum>,
    /// That of its pixels' energies.
    energies: Vec<Spectrum>,
    is_taken: bool,
    is_tried: bool,
}

struct Search<'a> {
    lens: Lens,
    aligner: Aligner,
    peaks: Vec<Peak<'a>>,
}

/// A peak's index, its correlation with something, and the shift at which it has that.
type Twin = (usize, f32, Place);

/// Up to the `most` patterns that `peaks` give, which are tried in their order . Their examples are taken
/// out of the `peaks`.
pub(in crate::patterns) fn births(
    peaks: &mut Vec<Example>,
    chance: &Chance<'_>,
    most: usize,
    lens: Lens,
) -> Vec<Kind> {
    let (mut search, mut born, mut failures) = (Search::new(peaks, lens), Vec::new(), 0);
    for seed in 0..search.peaks.len() {
        if failures == FAILURES || born.len() >= most {
            break;
        } else if !search.peaks[seed].is_tried {
            let kinds = search.kinds_around(seed, chance);
            failures += usize::from(kinds.is_empty());
            born.extend(kinds.into_iter().map(|kind| Kind { is_new: true, ..kind }));
        }
    }
    let mut are_taken =
        search.peaks.iter().map(|peak| peak.is_taken).collect::<Vec<_>>().into_iter();
    peaks.retain(|_| are_taken.next() == Some(false));
    born
}

impl<'a> Search<'a> {
    fn new(peaks: &'a [Example], lens: Lens) -> Self {
        let aligner = Aligner::new(lens.frame, lens.frame.margin());
        let peak = |example: &'a Example| {
            let white = lens.background.whiten(example.window.clone());
            let (spectra, energies) = (aligner.spectra(&white), aligner.spectra(&white.energies()));
            Peak { example, spectra, energies, is_taken: false, is_tried: false }
        };
        let peaks = peaks.iter().map(peak).collect();
        Self { lens, aligner, peaks }
    }

    fn kinds_around(&mut self, seed: usize, chance: &Chance<'_>) -> Vec<Kind> {
        let (lens, taper) = (self.lens, self.lens.frame.taper());
        let first = lens.core(&self.peaks[seed].example.window);
        let mut twins = self.twins(&first, &taper.clone().map(|weight| weight * weight), true);
        twins.truncate(CLOSEST);
        for _ in 0..ROUNDS {
            let Some(kind) = self.kind_of(&twins) else { return Vec::new() };
            let template = lens.template(&kind.filter);
            twins = self.twins(&template, &lens.frame.support(&template).weighted(&taper), false);
        }
        twins.iter().for_each(|twin| self.peaks[twin.0].is_tried = true);
        let mut kinds = self.kind_of(&twins).map_or(Vec::new(), |kind| split(kind, lens));
        kinds.retain(|kind| kind.is_viable(lens) && !chance.explains_peaks(kind, lens));
        for Example { rank, .. } in kinds.iter().flat_map(|kind| &kind.examples) {
            self.peaks.iter_mut().for_each(|peak| peak.is_taken |= peak.example.rank == *rank);
        }
        kinds
    }

    fn kind_of(&self, twins: &[Twin]) -> Option<Kind> {
        let examples =
            twins.iter().map(|&(index, _, shift)| self.peaks[index].example.shifted(shift));
        (twins.len() >= FEWEST_EXAMPLES)
            .then(|| Kind::of(examples.collect(), twins.len() as f64, self.lens))
    }

    /// The free peaks that are like `model` under these `weights`, with the closest first. The known share of
    /// the noise is discounted, also in the model if that `has_noise`.
    fn twins(&mut self, model: &Window, weights: &Window, has_noise: bool) -> Vec<Twin> {
        let (variance, channels) = (self.lens.background.variance, self.lens.frame.channels as f32);
        let noise = variance * weights.sum() * channels;
        let least = LEAST_ENERGY * variance * (2.0 * weights.energy() * channels).sqrt();
        let norm = |energy: f32| (energy - noise).max(least).max(f32::MIN_POSITIVE).sqrt();
        let own = model.energies().dot(weights);
        let own = if has_noise { norm(own) } else { own.sqrt() };
        let Self { aligner, peaks, .. } = self;
        let model = aligner.spectra(&model.clone().weighted(weights).map(|value| value / own));
        let weights = aligner.spectra(weights);
        let twin = |(index, peak): (usize, &Peak<'_>)| {
            let products = aligner.correlations(&peak.spectra, &model);
            let energies = aligner.correlations(&peak.energies, &weights);
            // Rounding errors would decide where a window holds next to nothing.
            let floor =
                noise.max(1e-4 * energies.iter().copied().fold(f32::MIN_POSITIVE, f32::max));
            let best =
                highest(products.iter().zip(&energies).map(|(p, e)| p / e.max(floor).sqrt()));
            let correlation = products[best] / norm(energies[best].max(floor));
            (correlation > ALIKE).then(|| (index, correlation, aligner.shift(best)))
        };
        let free = peaks.iter().enumerate().filter(|(_, peak)| !peak.is_taken);
        let mut twins: Vec<Twin> = free.filter_map(twin).collect();
        twins.sort_by(|a, b| b.1.total_cmp(&a.1));
        twins
    }
}
