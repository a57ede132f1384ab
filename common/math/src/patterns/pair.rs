//! Two events that overlap so much that the best single one is neither of them.

use super::Template;
use super::align::{Aligner, highest};
use super::frame::Frame;
use super::greedy::Hit;
use super::moves::ALIKE;
use super::window::{Size, Window, maxima, minus, plus};
use crate::fft::Spectrum;

/// So many of the best single events are tried as one of the two.
const FIRSTS: usize = 8;
/// Two events of one pattern that correlate by more than this are one long object.
const RESOLVED: f32 = 0.3;

/// Looks for pairs in windows of twice a filter's size.
pub(super) struct Pairs<'a> {
    margin: Size,
    aligner: Aligner,
    /// Each with its index and its spectra.
    templates: Vec<(usize, &'a Template, Vec<Spectrum>)>,
}

impl<'a> Pairs<'a> {
    /// For events of these `templates`, each of which comes with its index.
    pub fn new(frame: Frame, templates: impl Iterator<Item = (usize, &'a Template)>) -> Self {
        let (margin, aligner) = (Self::margin(frame), Aligner::new(frame, Self::margin(frame)));
        let templates =
            templates.map(|(index, own)| (index, own, aligner.spectra(&own.values))).collect();
        Self { margin, aligner, templates }
    }

    /// What a window has on each side of a filter.
    pub fn margin(frame: Frame) -> Size {
        frame.part(2)
    }

    /// The local maxima of all correlations with `window`, from the highest down.
    fn singles(&mut self, window: &Window) -> Vec<Hit> {
        let (shifts, mut firsts) = (self.margin.map(|own| 2 * own + 1), Vec::new());
        for (pattern, sizes) in self.correlations(window).into_iter().enumerate() {
            let hit = |corner: [isize; 2]| Hit {
                corner,
                pattern,
                size: sizes[corner[0] as usize * shifts[1] + corner[1] as usize],
            };
            firsts
                .extend(maxima(&sizes, shifts, [1, 1], |at| sizes[at] > 0.0).into_iter().map(hit));
        }
        firsts.sort_by(|a, b| b.size.total_cmp(&a.size));
        firsts
    }

    /// The one event that leaves least of a whitened `window`, and what it leaves.
    pub fn best_alone(&mut self, window: &Window) -> Option<(Hit, Window)> {
        let hit = *self.singles(window).first()?;
        Some((Hit { pattern: self.templates[hit.pattern].0, ..hit }, self.without(window, &[hit])))
    }

    /// The same for two.
    pub fn best(&mut self, window: &Window) -> Option<([Hit; 2], Window)> {
        let firsts = self.singles(window);
        let with_partner = |first: Hit| {
            let [_, second] = self.partnered(window, first)?;
            let pair = self.partnered(window, second)?;
            let is_event = |hit: &Hit| hit.size >= self.templates[hit.pattern].1.habit.least;
            pair.iter().all(is_event).then(|| (pair, self.without(window, &pair)))
        };
        let all = firsts.into_iter().take(FIRSTS).filter_map(with_partner);
        let (pair, rest) = all.min_by(|a, b| a.1.energy().total_cmp(&b.1.energy()))?;
        Some((pair.map(|hit| Hit { pattern: self.templates[hit.pattern].0, ..hit }), rest))
    }

    /// `first` and the best event beside it, with the sizes that suit both.
    fn partnered(&mut self, window: &Window, first: Hit) -> Option<[Hit; 2]> {
        let all = self.correlations(&self.without(window, &[first])).concat();
        let (best, shifts) = (highest(all.iter().copied()), all.len() / self.templates.len());
        let corner = plus(self.aligner.shift(best % shifts), self.margin.map(|own| own as isize));
        let second = Hit { corner, pattern: best / shifts, size: 0.0 };
        let [one, other] = [first, second].map(|hit| &self.templates[hit.pattern].1.values);
        let shared = one.dot_at(minus(second.corner, first.corner), other);
        let (a, b) = (window.dot_at(first.corner, one), window.dot_at(second.corner, other));
        let sized = |hit: Hit, own: f32, other: f32| Hit {
            size: (own - shared * other) / (1.0 - shared * shared),
            ..hit
        };
        let most = if first.pattern == second.pattern { RESOLVED } else { ALIKE };
        (shared.abs() < most).then(|| [sized(first, a, b), sized(second, b, a)])
    }

    fn correlations(&mut self, window: &Window) -> Vec<Vec<f32>> {
        let spectra = self.aligner.spectra(window);
        self.templates.iter().map(|own| self.aligner.correlations(&spectra, &own.2)).collect()
    }

    fn without(&self, window: &Window, hits: &[Hit]) -> Window {
        let mut rest = window.clone();
        hits.iter().for_each(|hit| {
            rest.add_at(hit.corner, &self.templates[hit.pattern].1.values, -hit.size)
        });
        rest
    }
}
