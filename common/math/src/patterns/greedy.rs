//! The greedy coder: one positive coefficient for each occurrence.
//!
//! Matching pursuit (Mallat and Zhang 1993), with the prior on amplitudes of Kilosort (Pachitariu et al.
//! 2016). Each event is the pattern m and the place that maximise
//!
//! ```text
//! a² − κₘ (a − Aₘ)²      where a = ⟨residual, templateₘ⟩ is above the pattern's least size
//! ```

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{Array2, s};

use super::frame::Frame;
use super::sieve::neighbours;
use super::window::{Place, Size, Window, maxima, minus, plus};
use super::{Patterns, Template};
use crate::coding::Matcher;
use crate::{Dictionary, Simd};

/// The most scans. Each finds the events that those of the one before had hidden.
const SCANS: usize = 6;
/// The most rounds in which events that overlap are chosen again, and the change in size that ends those.
const SETTLING: usize = 6;
const SETTLED: f32 = 0.01;
/// An event is looked for within one part in so many of a filter from a peak of the scan.
const REACH: usize = 16;
/// The error that a scan may have, as a share of the faintest event.
const TOLERANCE: f32 = 0.05;
/// The share of a pattern's energy that must lie on known values.
const LEAST_KNOWN: f32 = 0.4;

/// An event, while the coder works on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Hit {
    /// That of its filter, in the [`Residual`].
    pub corner: Place,
    pub pattern: usize,
    /// The factor on its template.
    pub size: f32,
}

/// The whitened data without the events, within a border of unknown values.
pub(super) struct Residual<'a> {
    pub frame: Frame,
    pub templates: &'a [Template],
    /// Where the data begin.
    pub origin: Place,
    /// Zero where they are unknown.
    pub values: Window,
    /// The same with the events.
    pub data: Window,
    /// One or zero for each value.
    known: Window,
    /// The corners of the filters that would cover an unknown value.
    is_partial: Array2<bool>,
}

impl<'a> Residual<'a> {
    pub fn new(patterns: &'a Patterns, signal: Window) -> Self {
        let frame = patterns.frame();
        let border = frame.size.map(|side| side - 1);
        let white = patterns.background.whiten(signal);
        let size = [0, 1].map(|axis| white.size()[axis] + 2 * border[axis]);
        let known = white.clone().map(|value| f32::from(!value.is_nan())).middle(size);
        let values = white.map(|value| if value.is_nan() { 0.0 } else { value }).middle(size);

        let holes = known.energies().map(|count| f32::from(count < frame.channels as f32));
        let near = holes.smoothed(frame.size.map(|side| side / 2)).shifted(frame.centre());
        let is_partial = near.values().iter().map(|&share| share > 0.0).collect();
        let is_partial = Array2::from_shape_vec(size, is_partial).expect("one for each pixel");
        let origin = border.map(|own| own as isize);
        Self {
            frame,
            templates: &patterns.templates,
            origin,
            data: values.clone(),
            values,
            known,
            is_partial,
        }
    }

    /// Takes the events out, and gives them. It gives up soon after `stop` is set.
    pub fn pursue(&mut self, templates: &Dictionary, simd: Simd, stop: &AtomicBool) -> Vec<Hit> {
        let Some(least) = self.templates.iter().map(|own| own.habit.least).reduce(f32::min) else {
            return Vec::new();
        };
        let size = self.values.size();
        let matcher = Matcher::new(templates, size.into(), simd);
        let (mut scores, mut due) = (Array2::zeros(size), Array2::from_elem(size, false));
        due.slice_mut(s![..=size[0] - self.frame.size[0], ..=size[1] - self.frame.size[1]])
            .fill(true);
        let mut hits = Vec::new();
        for _ in (0..SCANS).take_while(|_| !stop.load(Relaxed)) {
            matcher.scan(self.values.array(), &due, TOLERANCE * least, &mut scores);
            let (before, peaks) = (hits.len(), self.peaks(&scores, &due, LEAST_KNOWN * least));
            due.fill(false);
            let mut is_waiting = Array2::from_elem(size, false);
            for corner in peaks {
                // What an event of this round has touched waits for the next scan.
                is_waiting[at(corner)] = due[at(corner)];
                let Some(hit) =
                    (!due[at(corner)]).then(|| self.choose_near(corner, &is_waiting)).flatten()
                else {
                    continue;
                };
                self.add(hit, -1.0);
                let [rows, columns] = self.around(hit.corner, self.frame.size.map(|side| side - 1));
                due.slice_mut(s![rows, columns]).fill(true);
                hits.push(hit);
            }
            if hits.len() == before {
                break;
            }
        }
        self.settle(hits)
    }

    /// Puts each of the `hits` back that overlaps another and chooses it again, until little changes.
    fn settle(&mut self, mut hits: Vec<Hit>) -> Vec<Hit> {
        let mut changed = hits.clone();
        for _ in 0..SETTLING {
            changed.sort_by_key(|hit| hit.corner);
            let before = std::mem::take(&mut changed);
            hits.retain_mut(|hit| {
                if neighbours(&before, hit.corner, self.frame).all(|other| other == hit) {
                    return true;
                }
                let new = self.choose_again(*hit);
                let is_same = |new: &Hit| {
                    (new.corner, new.pattern) == (hit.corner, hit.pattern)
                        && (new.size - hit.size).abs() < SETTLED * hit.size
                };
                changed.extend(
                    Some(new.unwrap_or(*hit)).filter(|_| !new.as_ref().is_some_and(is_same)),
                );
                new.map(|new| *hit = new).is_some()
            });
        }
        hits
    }

    /// The local maxima above `least` that are `due`, with the highest first.
    fn peaks(&self, scores: &Array2<f32>, due: &Array2<bool>, least: f32) -> Vec<Place> {
        let values = scores.as_slice().expect("it was made so");
        let [due, is_partial] =
            [due, &self.is_partial].map(|own| own.as_slice().expect("as above"));
        let whole = (1.0 - 2.0 * TOLERANCE) * least / LEAST_KNOWN;
        let is_high =
            |at: usize| values[at] > if is_partial[at] { least } else { whole } && due[at];
        let mut peaks = maxima(values, self.values.size(), self.reach(), is_high);
        peaks.sort_by(|&a, &b| scores[at(b)].total_cmp(&scores[at(a)]));
        peaks
    }

    /// The corners within this `reach` of one.
    fn around(&self, corner: Place, reach: Size) -> [Range<usize>; 2] {
        [0, 1].map(|axis| {
            let last = self.values.size()[axis] - self.frame.size[axis];
            at(corner)[axis].saturating_sub(reach[axis])
                ..last.min(at(corner)[axis] + reach[axis]) + 1
        })
    }

    /// The event at the peak at `corner`, unless that is a side lobe of a higher one which `is_waiting`.
    fn choose_near(&self, corner: Place, is_waiting: &Array2<bool>) -> Option<Hit> {
        let (own, [rows, columns]) =
            (self.choose(corner)?, self.around(corner, self.frame.part(2)));
        let (first, near) = ([rows.start, columns.start], is_waiting.slice(s![rows, columns]));
        let others = near.indexed_iter().filter(|(_, is_waiting)| **is_waiting);
        let others = others.filter_map(|((i, j), _)| {
            self.choose([first[0] + i, first[1] + j].map(|own| own as isize))
        });
        others.chain([own]).max_by(|a, b| a.size.total_cmp(&b.size))
    }

    fn reach(&self) -> Size {
        self.frame.part(REACH)
    }

    fn choose_again(&mut self, hit: Hit) -> Option<Hit> {
        self.add(hit, 1.0);
        self.choose(hit.corner).inspect(|&hit| self.add(hit, -1.0))
    }

    /// The best event near `corner`, if there is any.
    pub fn choose(&self, corner: Place) -> Option<Hit> {
        let ([rows, columns], mut best, mut most) = (self.around(corner, self.reach()), None, 0.0);
        for corner in rows.flat_map(|i| columns.clone().map(move |j| [i as isize, j as isize])) {
            for (pattern, template) in self.templates.iter().enumerate() {
                let known = match self.is_partial[at(corner)] {
                    true => self.known.dot_at(corner, &template.squares),
                    false => 1.0,
                };
                let size = self.values.dot_at(corner, &template.values) / known;
                let gain = known * template.habit.gain(size, known);
                if known > LEAST_KNOWN && gain > most {
                    (best, most) = (Some(Hit { corner, pattern, size }), gain);
                }
            }
        }
        best
    }

    /// Adds `hit` times `sign` to the known values.
    pub fn add(&mut self, hit: Hit, sign: f32) {
        let template = &self.templates[hit.pattern].values;
        if self.is_partial[at(hit.corner)] {
            self.values.add_at(hit.corner, &self.only_known(hit.corner, template), sign * hit.size);
        } else {
            self.values.add_at(hit.corner, template, sign * hit.size);
        }
    }

    /// A `window` at `corner`, with zeros where the data are unknown.
    pub fn only_known(&self, corner: Place, window: &Window) -> Window {
        let mut known = self.known.cut(corner, window.size());
        known.values_mut().iter_mut().zip(window.values()).for_each(|(own, value)| *own *= value);
        known
    }

    /// How many values are known under these `weights` at `corner`.
    pub fn count_known(&self, corner: Place, weights: &Window) -> f32 {
        match !self.is_whole(corner) {
            true => self.known.cut(corner, self.frame.size).energies().dot(weights),
            false => weights.sum() * self.frame.channels as f32,
        }
    }

    /// Whether all values under a filter at `corner` are known.
    pub fn is_whole(&self, corner: Place) -> bool {
        self.is_partial.get(at(corner)) == Some(&false)
    }

    /// Where in the data the centre of a filter at `corner` lies.
    pub fn centre_of(&self, corner: Place) -> Place {
        plus(minus(corner, self.origin), self.frame.centre())
    }
}

fn at(corner: Place) -> [usize; 2] {
    corner.map(|own| own as usize)
}
