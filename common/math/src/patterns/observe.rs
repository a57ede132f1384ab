//! What learning keeps of one signal: its share of the sums, and its evidence.

use ndarray::ArrayView3;

use super::evidence::{Evidence, Example, Room, hash};
use super::greedy::{Hit, Residual};
use super::moves::ALIKE;
use super::shade::Shade;
use super::sieve::{Kept, neighbours};
use super::window::{Place, Window, maxima, minus, plus};
use super::{Finder, baseline};
use crate::{Coefficient, Observation, Region, SparseCode};

/// A peak's energy exceeds that of the noise by so many of its standard deviations. It is drawn the more
/// likely the more it has, up to the second number.
const STANDING_OUT: (f32, f32) = (3.0, 100.0);
/// The share of the data's energy that is left at a peak.
const UNEXPLAINED: f32 = 0.3;
/// The share of its middle that is known. What an edge or a gap cuts off would pass for a pattern.
const WHOLE: f32 = 0.97;
/// An event may only mend a strange one whose filter it overlaps by this share.
const MENDING: f32 = 0.5;
/// Windows of ground overlap about so many times.
const GROUND_DENSITY: usize = 4;

/// Where a signal comes from, which decides the ranks of its windows.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    source: u64,
    region: Region,
    seed: u64,
}

impl Origin {
    /// That of a `region` of the image with this `key`, in this `step` of a run with this `seed`.
    pub fn new(key: &str, region: Region, seed: u64, step: u64) -> Self {
        Self { source: hash(key.bytes().map(u64::from)), region, seed: hash([seed, step]) }
    }
    fn in_image(self, place: Place) -> Place {
        plus(place, [self.region.top as isize, self.region.left as isize])
    }
    fn rank(self, place: Place) -> u64 {
        let [row, column] = self.in_image(place);
        hash([self.seed, self.source, row as u64, column as u64])
    }
}

impl Finder<'_> {
    /// Codes a highpassed `signal` for a step of learning.
    pub fn observe(&self, signal: ArrayView3<'_, f32>, origin: Origin) -> (Observation, Evidence) {
        let (patterns, frame) = (self.patterns, self.patterns.frame());
        let levelled = baseline::levelled(signal, frame);
        let mut residual = Residual::new(patterns, levelled.clone());
        let data = local_energies(&residual);
        let events = self.code(&mut residual);
        let hits: Vec<Hit> = events.iter().map(|event| event.hit).collect();
        let mut cutter = Cutter::new(self, &residual, levelled.array().view(), origin);
        hits.iter().for_each(|&hit| cutter.add(hit, -1.0));
        cutter.forget_unknown();

        let room = Room::new(frame, patterns.len());
        let examples = (0..patterns.len()).map(|own| cutter.examples(&hits, own, room.examples));
        let (examples, ground) = (examples.collect(), cutter.ground(&hits, room.ground));
        let observation = cutter.observation(&hits);

        let (strange, plain) = strange_ones(&events, &hits, &residual);
        for hit in strange {
            residual.add(hit, 1.0);
            cutter.add(hit, 1.0);
        }
        cutter.forget_unknown();
        let peaks = cutter.peaks(&residual, &data, &plain, room.peaks);
        let (sources, places) = (vec![origin.source], (signal.len() / frame.channels) as u64);
        (observation, Evidence { sources, places, events: examples, peaks, ground })
    }
}

/// Those `events` that may be of an unknown kind, with all that mends them, and the others.
fn strange_ones(events: &[Kept], hits: &[Hit], residual: &Residual<'_>) -> (Vec<Hit>, Vec<Hit>) {
    let strange: Vec<Hit> =
        events.iter().filter(|event| event.is_strange).map(|event| event.hit).collect();
    let is_near = |hit: &Hit| {
        let mut others = neighbours(&strange, hit.corner, residual.frame);
        others.any(|other| residual.frame.overlap(minus(other.corner, hit.corner)) > MENDING)
    };
    hits.iter().copied().partition(is_near)
}

/// The energy of a pixel, averaged over the middle of a filter around it.
fn local_energies(residual: &Residual<'_>) -> Window {
    let reach = residual.frame.size.map(|side| side / 6);
    residual.values.energies().smoothed(reach).smoothed(reach)
}

/// A residual that has not been whitened, at the places of one that has.
struct Cutter<'a> {
    finder: &'a Finder<'a>,
    signal: ArrayView3<'a, f32>,
    origin: Origin,
    /// Where the signal begins.
    start: Place,
    values: Window,
}

impl<'a> Cutter<'a> {
    fn new<'s: 'a>(
        finder: &'a Finder<'a>,
        like: &Residual<'_>,
        signal: ArrayView3<'s, f32>,
        origin: Origin,
    ) -> Self {
        let values = Window::of(signal).middle(like.values.size());
        Self { finder, signal: signal.reborrow(), origin, start: like.origin, values }
    }

    /// The factor on the filter of `hit`.
    fn factor(&self, hit: Hit) -> f32 {
        hit.size / self.finder.patterns.templates[hit.pattern].gain
    }

    fn add(&mut self, hit: Hit, sign: f32) {
        let filter = &self.finder.patterns.templates[hit.pattern].filter;
        self.values.add_at(hit.corner, filter, sign * self.factor(hit));
    }

    /// Sets what lies in a gap or beyond an edge to zero.
    fn forget_unknown(&mut self) {
        let (size, (rows, columns, _)) = (self.values.size(), self.signal.dim());
        let inside = self.values.middle([rows, columns]);
        self.values = inside.map(|value| if value.is_nan() { 0.0 } else { value }).middle(size);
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

    /// How many of the `hits` have this `pattern`, and the `most` examples of them.
    fn examples(&self, hits: &[Hit], pattern: usize, most: usize) -> (u64, Vec<Example>) {
        let (frame, template) =
            (self.finder.patterns.frame(), &self.finder.patterns.templates[pattern]);
        let own = hits.iter().filter(|hit| hit.pattern == pattern);
        let own: Vec<_> = own.map(|hit| (self.rank(hit.corner), *hit)).collect();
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
            example
        };
        (own.len() as u64, lowest(own, most).map(example).collect())
    }

    /// Windows that have no gap, and that are not flat. Their shade is how much the `hits` overlap them.
    fn ground(&self, hits: &[Hit], most: usize) -> Vec<Example> {
        let (frame, (rows, columns, _)) = (self.finder.patterns.frame(), self.signal.dim());
        let size = frame.size;
        let mut rng = fastrand::Rng::with_seed(self.origin.rank([-1, -1]));
        let count = (GROUND_DENSITY * rows * columns / (size[0] * size[1])).min(2 * most);
        let corners =
            (0..count).map(|_| [rng.usize(..=rows - size[0]), rng.usize(..=columns - size[1])]);
        let example = |[top, left]: [usize; 2]| {
            let data = self.signal.slice(ndarray::s![top..top + size[0], left..left + size[1], ..]);
            let corner = plus([top as isize, left as isize], self.start);
            (Window::of(data).energy() > 0.0).then(|| Example {
                rank: self.rank(corner),
                source: self.origin.source,
                place: self.origin.in_image(minus(corner, self.start)),
                shade: Shade {
                    depth: neighbours(hits, corner, frame)
                        .map(|hit| frame.overlap(minus(hit.corner, corner)))
                        .sum(),
                    ..Shade::default()
                },
                window: self.values.cut(corner, size),
            })
        };
        let mut ground: Vec<_> = corners.filter_map(example).take(most).collect();
        ground.sort_by_key(|example| example.rank);
        ground
    }

    /// The places where the `residual` keeps much of the energy of the `data`, apart from the `hits`.
    fn peaks(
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
            (residual.count_known(corner, &taper) > WHOLE * taper.sum() * frame.channels as f32)
                .then_some(())?;
            let shade =
                Shade::of(neighbours(hits, corner, frame), corner, (excess * pixels).sqrt(), frame);
            let weight = f64::from((excess / spread).clamp(1.0, STANDING_OUT.1));
            let rank = (self.rank(corner) as f64 / weight) as u64;
            (!shade.is_deep()).then_some((rank, (corner, shade)))
        };
        let centres = maxima(left, energies.size(), frame.part(2), is_high);
        let peaks = lowest(centres.into_iter().filter_map(ranked).collect(), most);
        peaks.map(|(rank, (corner, shade))| self.example(corner, rank, shade)).collect()
    }

    /// An event that is louder than a typical one counts as that does.
    fn observation(&self, hits: &[Hit]) -> Observation {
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

/// The `most` lowest ranks, in order.
fn lowest<T>(mut ranked: Vec<(u64, T)>, most: usize) -> impl Iterator<Item = (u64, T)> {
    ranked.sort_by_key(|own| own.0);
    ranked.into_iter().take(most)
}
