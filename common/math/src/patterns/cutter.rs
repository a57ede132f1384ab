//! Cutting windows from a residual, for the evidence.

use super::align::{Aligner, highest};
use super::evidence::Example;
use super::greedy::{Hit, Residual};
use super::moves::ALIKE;
use super::shade::Shade;
use super::sieve::neighbours;
use super::window::{Place, Window, maxima, minus, plus};
use super::{Finder, Origin};
use crate::quantile::quantile;
use crate::{Coefficient, Observation, SparseCode};

/// A peak's energy exceeds that of the noise by so many of its standard deviations. It is drawn the more
/// likely the more it has, and beyond the second number by the root of that, so that junk does not fill the draw.
const STANDING_OUT: (f32, f32) = (3.0, 100.0);
/// The share of the data's energy that is left at a peak.
const UNEXPLAINED: f32 = 0.3;
/// A window has this share of the known values that the next share of all windows do not exceed. What an
/// edge or a gap cuts off would pass for a pattern.
const WHOLE: f32 = 0.97;
const USUAL: f64 = 0.7;
/// One is partly flat if this share of its pixels are.
const PARTLY_FLAT: f32 = 0.4;
/// Windows of ground overlap about so many times.
const GROUND_DENSITY: usize = 4;

/// The energy of a pixel, averaged over the middle of a filter around it.
pub(super) fn local_energies(residual: &Residual<'_>) -> Window {
    let reach = residual.frame.size.map(|side| side / 6);
    residual.values.energies().smoothed(reach).smoothed(reach)
}

/// A residual that has not been whitened, at the places of one that has.
pub(super) struct Cutter<'a> {
    finder: &'a Finder<'a>,
    signal: &'a Window,
    has_gaps: bool,
    origin: Origin,
    /// Where the signal begins.
    start: Place,
    values: Window,
}

impl<'a> Cutter<'a> {
    pub fn new(
        finder: &'a Finder<'a>,
        like: &Residual<'_>,
        signal: &'a Window,
        origin: Origin,
    ) -> Self {
        let values = signal.middle(like.values.size());
        let has_gaps = signal.values().iter().any(|value| value.is_nan());
        Self { finder, signal, has_gaps, origin, start: like.origin, values }
    }

    /// The factor on the filter of `hit`.
    fn factor(&self, hit: Hit) -> f32 {
        hit.size / self.finder.patterns.templates[hit.pattern].gain
    }

    pub fn add(&mut self, hit: Hit, sign: f32) {
        let filter = &self.finder.patterns.templates[hit.pattern].filter;
        self.values.add_at(hit.corner, filter, sign * self.factor(hit));
    }

    /// Sets what lies in a gap or beyond an edge to zero.
    pub fn forget_unknown(&mut self) {
        let (size, inside) = (self.values.size(), self.values.middle(self.signal.size()));
        self.values = inside.map(|value| if value.is_nan() { 0.0 } else { value }).middle(size);
    }

    /// Gives each lone missing value the mean of those beside it. As a zero, it would be a notch that sets
    /// apart the events that have it at one place.
    pub fn bridge_lone_gaps(&mut self) {
        if !self.has_gaps {
            return;
        }
        let (size, mut inside) = (self.values.size(), self.values.middle(self.signal.size()));
        let (channels, width) = (inside.channels(), inside.size()[1] * inside.channels());
        let rows = inside.values_mut().chunks_exact_mut(width);
        for (row, given) in rows.zip(self.signal.values().chunks_exact(width)) {
            for at in channels..width.saturating_sub(channels) {
                let (left, right) = (at - channels, at + channels);
                if given[at].is_nan() && !(given[left] + given[right]).is_nan() {
                    row[at] = (row[left] + row[right]) / 2.0;
                }
            }
        }
        self.values = inside.middle(size);
    }

    fn rank(&self, corner: Place) -> u64 {
        self.origin.rank(minus(corner, self.start))
    }

    /// The window around a filter at `corner`.
    fn example(&self, corner: Place, rank: u64, shade: Shade) -> Example {
        let frame = self.finder.patterns.frame();
        let window =
            self.values.cut(minus(corner, frame.margin().map(|own| own as isize)), frame.wide());
        Example {
            rank,
            source: self.origin.source,
            place: self.origin.in_image(minus(corner, self.start)),
            shade,
            window,
        }
    }

    /// What fills the gaps in the events of a `pattern`: the commonest filter like its own, in line with that.
    /// Its own would confirm whatever it has where all of its events have a gap, and so keep it from merging.
    fn filling(&self, pattern: usize) -> Option<Window> {
        if !self.has_gaps {
            return None;
        }
        let (frame, templates) = (self.finder.patterns.frame(), &self.finder.patterns.templates);
        let (own, mut aligner) = (&templates[pattern], Aligner::new(frame, frame.margin()));
        let spectra = aligner.spectra(&own.filter);
        let commoner = templates.iter().filter(|other| other.habit.count > own.habit.count);
        let alike = commoner.filter_map(|other| {
            let wide = aligner.spectra(&other.filter.middle(frame.wide()));
            let correlations = aligner.correlations(&wide, &spectra);
            let best = highest(correlations.iter().copied());
            (correlations[best] > ALIKE).then(|| (other, aligner.shift(best)))
        });
        let (other, shift) = alike.max_by(|a, b| a.0.habit.count.total_cmp(&b.0.habit.count))?;
        Some(other.filter.shifted(shift))
    }

    /// How many of the `hits` have this `pattern`, and the `most` examples of them.
    pub fn examples(&self, hits: &[Hit], pattern: usize, most: usize) -> (u64, Vec<Example>) {
        let (frame, template) =
            (self.finder.patterns.frame(), &self.finder.patterns.templates[pattern]);
        let own = hits.iter().filter(|hit| hit.pattern == pattern);
        let own: Vec<_> = own.map(|hit| (self.rank(hit.corner), *hit)).collect();
        let filling = self.filling(pattern);
        let example = |(rank, hit): (u64, Hit)| {
            // One of the same shape is no part of it, however faint and regular.
            let is_unlike = |other: &&Hit| {
                self.finder.patterns.templates[other.pattern].values.dot(&template.values) < ALIKE
            };
            let shade = Shade::of(
                neighbours(hits, hit.corner, frame).filter(is_unlike),
                hit.corner,
                hit.size,
                frame,
            );
            let mut example = self.example(hit.corner, rank, shade);
            let margin = frame.margin().map(|own| own as isize);
            example.window.add_at(margin, &template.filter, self.factor(hit));
            if let Some(mut change) = filling.clone() {
                change.add(&template.filter, -1.0);
                let given = self.signal.cut(minus(hit.corner, self.start), frame.size);
                let values = change.values_mut().iter_mut().zip(given.values());
                values.for_each(|(change, given)| *change *= f32::from(given.is_nan()));
                example.window.add_at(margin, &change, self.factor(hit));
            }
            example
        };
        (own.len() as u64, lowest(own, most).map(example).collect())
    }

    /// Windows at random places, whose shade is how much the `hits` overlap them. Flat ones are gaps, unless
    /// most others are partly flat too, as where events have no noise.
    pub fn ground(&self, hits: &[Hit], most: usize) -> Vec<Example> {
        let (frame, [rows, columns]) = (self.finder.patterns.frame(), self.signal.size());
        let (size, mut rng) = (frame.size, fastrand::Rng::with_seed(self.origin.rank([-1, -1])));
        let count = (GROUND_DENSITY * rows * columns / (size[0] * size[1])).min(2 * most);
        let shares = |_| {
            let corner = [rng.usize(..=rows - size[0]), rng.usize(..=columns - size[1])]
                .map(|own| own as isize);
            let data = self.signal.cut(corner, size);
            let known = data.values().iter().filter(|value| !value.is_nan()).count() as f32
                / frame.taps() as f32;
            let pixels = data.map(|value| if value.is_nan() { 0.0 } else { value }).energies();
            let flat = pixels.values().iter().filter(|&&energy| energy == 0.0).count();
            (known, (plus(corner, self.start), known, flat as f32 / pixels.values().len() as f32))
        };
        let whole = whole_ones((0..count).map(shares).collect());
        let with =
            |flat: std::ops::Range<f32>| whole.iter().filter(|own| flat.contains(&own.2)).count();
        let has_flat_ground = with(PARTLY_FLAT..1.0) > with(0.0..PARTLY_FLAT);
        let example = |&(corner, known, _): &(Place, f32, f32)| {
            let overlaps =
                neighbours(hits, corner, frame).map(|hit| frame.overlap(minus(hit.corner, corner)));
            Example {
                rank: self.rank(corner),
                source: self.origin.source,
                place: self.origin.in_image(minus(corner, self.start)),
                shade: Shade { depth: overlaps.sum(), ..Shade::default() },
                // What is missing would make the noise look fainter.
                window: self.values.cut(corner, size).map(|value| value / known.sqrt()),
            }
        };
        let kept = whole.iter().filter(|own| has_flat_ground || own.2 < 1.0);
        let mut ground: Vec<_> = kept.take(most).map(example).collect();
        ground.sort_by_key(|example| example.rank);
        ground
    }

    /// The places where the `residual` keeps much of the energy of the `data`, apart from the `hits`.
    pub fn peaks(
        &self,
        residual: &Residual<'_>,
        data: &Window,
        hits: &[Hit],
        most: usize,
    ) -> Vec<Example> {
        let (frame, energies) = (residual.frame, local_energies(residual));
        let noise = self.finder.patterns.background.variance * frame.channels as f32;
        let pixels: f32 = frame.size.map(|side| (side as f32 / 2.0).max(1.0)).iter().product();
        let spread = noise * (2.0 / (pixels * frame.channels as f32)).sqrt();
        let (left, data) = (energies.values(), data.values());
        let is_high = |at: usize| {
            left[at] - noise > (STANDING_OUT.0 * spread).max(UNEXPLAINED * (data[at] - noise))
        };
        let taper = frame.taper().map(|weight| weight * weight);
        let ranked = |centre: Place| {
            let excess = left[centre[0] as usize * energies.size()[1] + centre[1] as usize] - noise;
            let corner = minus(centre, frame.centre());

            let shade =
                Shade::of(neighbours(hits, corner, frame), corner, (excess * pixels).sqrt(), frame);
            // Without noise, as before the first step, all count alike.
            let loudness =
                Some(excess / spread).filter(|own| own.is_finite()).unwrap_or(1.0).max(1.0);
            let weight = f64::from(loudness.min((loudness * STANDING_OUT.1).sqrt()));
            let rank = (self.rank(corner) as f64 / weight) as u64;
            (!shade.is_deep()).then_some((rank, (corner, shade)))
        };
        let centres = maxima(left, energies.size(), frame.part(2), is_high);
        let known =
            |centre: Place| (residual.count_known(minus(centre, frame.centre()), &taper), centre);
        let centres = whole_ones(centres.into_iter().map(known).collect());
        let peaks = lowest(centres.into_iter().filter_map(ranked).collect(), most);
        peaks.map(|(rank, (corner, shade))| self.example(corner, rank, shade)).collect()
    }

    /// An event that is louder than a typical one counts as that does.
    pub fn observation(&self, hits: &[Hit]) -> Observation {
        let templates = &self.finder.patterns.templates;
        let code = |power: i32| {
            let coefficient = |&hit: &Hit| Coefficient {
                row: hit.corner[0] as u32,
                column: hit.corner[1] as u32,
                filter: hit.pattern as u32,
                value: self.factor(hit)
                    * (templates[hit.pattern].habit.typical / hit.size).min(1.0).powi(power),
            };
            SparseCode::sorted(self.values.size().into(), hits.iter().map(coefficient).collect())
        };
        let shape = self.finder.patterns.dictionary.shape();
        Observation::of_events([0, 1, 2].map(code), self.values.array(), shape, self.finder.simd)
    }
}

/// Those of some `places` that have about as much known as the usual one. Each comes with how much it has.
fn whole_ones<T>(places: Vec<(f32, T)>) -> Vec<T> {
    let usual =
        quantile(&mut places.iter().map(|own| own.0).collect::<Vec<_>>(), USUAL).unwrap_or(0.0);
    places.into_iter().filter(|own| own.0 > WHOLE * usual).map(|own| own.1).collect()
}

/// The `most` lowest ranks, in order.
fn lowest<T>(mut ranked: Vec<(u64, T)>, most: usize) -> impl Iterator<Item = (u64, T)> {
    ranked.sort_by_key(|own| own.0);
    ranked.into_iter().take(most)
}
