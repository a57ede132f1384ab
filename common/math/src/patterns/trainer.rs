//! Learning patterns, step by step.

use rayon::prelude::*;

use super::evidence::{Evidence, Example, Room};
use super::moves::{self, Chance, Kind, Lens};
use super::window::Window;
use super::{Background, Habit, Habits, Patterns};
use crate::feasible::Feasible;
use crate::learning::refit;
use crate::quantile::{median, quantile};
use crate::{Batch, Dictionary, Forgetting, Shape};

/// The search ends after so many steps without a move, or after the next number in all, once enough
/// images have been seen.
const CALM_STEPS: u32 = 2;
const SEARCHING_STEPS: u32 = 8;
/// So many steps then only merge, drop and refine.
const CLOSING_STEPS: u32 = 2;

/// The share of the ground that the noise is taken from, where events leave less than that free.
const CLEAR: f64 = 0.5;

/// One in so many peaks that are kept is new, whatever its rank.
const NEW_ONE_IN: usize = 4;

/// Learns [`Patterns`]: [observe](super::Finder::observe) some signals, take a step on them, and
/// repeat.
#[derive(Clone, Debug, PartialEq)]
pub struct PatternTrainer {
    /// Its filters are the most patterns.
    pub(super) limit: Shape,
    pub(super) feasible: Feasible,
    pub(super) forget: Forgetting,
    pub(super) samples: u64,
    /// The commonest first.
    pub(super) kinds: Vec<Kind>,
    pub(super) patterns: Patterns,
    /// Those that found no twins so far, with the newest first.
    pub(super) peaks: Vec<Example>,
    pub(super) ground: Vec<Example>,
    /// About how many pixels the images have that have been seen.
    pub(super) places: f64,
    /// The steps since the last move, and since enough images have been seen.
    pub(super) calm: u32,
    pub(super) late: u32,
    pub(super) settled_at: Option<u64>,
}

impl PatternTrainer {
    /// It does not settle before it has seen the corpus, or so many images. Among those, a pattern
    /// that one in a thousand has is all but sure to show three times.
    pub const ENOUGH_IMAGES: u64 = 12_000;
    /// It then settles within so many steps.
    pub const LAST_STEPS: u64 = (SEARCHING_STEPS + CLOSING_STEPS) as u64;
    /// Starts without patterns, and finds at most as many as `limit` has filters.
    pub fn new(limit: Shape, forget: Forgetting) -> Self {
        let (samples, kinds, peaks, ground, places, calm, late, settled_at) = Default::default();
        Self {
            limit,
            feasible: Feasible::default(),
            forget,
            samples,
            kinds,
            patterns: Patterns::none(limit),
            peaks,
            ground,
            places,
            calm,
            late,
            settled_at,
        }
    }

    /// Keeps each pattern to this `rank` across its channels, unless that is zero. It is not
    /// stored, so a resumed trainer must be given it again.
    pub fn with_rank(self, rank: usize) -> Option<Self> {
        (rank > 0).then(|| Self { feasible: Feasible::of_rank(Some(rank)), ..self })
    }

    /// Those so far, with the commonest first.
    pub fn patterns(&self) -> &Patterns {
        &self.patterns
    }

    /// The number of samples that it has learned from.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// The number of samples after which more steps first changed little.
    pub fn settled_at(&self) -> Option<u64> {
        self.settled_at
    }

    fn is_settled(&self) -> bool {
        self.late > 0 && self.calm >= CALM_STEPS || self.late >= SEARCHING_STEPS + CLOSING_STEPS
    }

    /// Takes a step on the diagonal `batch` and the `evidence` that its patterns have given. It
    /// brings the samples to `end`, from a corpus of so many `images`, of which earlier steps have
    /// `seen` some.
    pub fn step(
        &mut self,
        batch: &Batch,
        evidence: Evidence,
        end: u64,
        (seen, images): (u64, u64),
    ) {
        let (samples, is_new) = (end - self.samples, seen < images);
        if is_new && self.is_settled() {
            // The images that are left may hold other patterns.
            self.late = 0;
        }
        self.update_filters(batch, self.forget.decay(self.samples, end));
        self.take_in(
            evidence,
            if is_new { 1.0 } else { (1.0 - samples as f64 / images as f64).max(0.0) },
        );
        self.samples = end;

        let lens = self.lens();
        let whitened = |own: &Example| lens.background.whiten(own.window.clone());
        let ground: Vec<Window> = self.clear_ground().map(whitened).collect();
        let has_moved = self.make_moves(&ground, lens);
        self.calm = if has_moved { 0 } else { self.calm.saturating_add(1) };
        self.late =
            self.late.saturating_add((seen + samples >= images.min(Self::ENOUGH_IMAGES)).into());
        self.settled_at = self.settled_at.or(self.is_settled().then_some(end));
        self.patterns = self.patterns_of(&ground, lens);
        self.kinds.truncate(self.patterns.len());
    }

    fn update_filters(&mut self, batch: &Batch, decay: f64) {
        if !self.kinds.is_empty() {
            let past: Vec<f64> = self.kinds.iter().map(|kind| decay * kind.energy).collect();
            let (filters, energies) =
                refit(batch, &past, self.patterns.dictionary(), &self.feasible);
            for ((kind, filter), energy) in
                self.kinds.iter_mut().zip(filters.filters()).zip(energies)
            {
                kind.filter.values_mut().copy_from_slice(filter);
                kind.energy = energy.max(0.0);
            }
        }
    }

    /// New windows come first, and take the place of old ones from the same images. Of the old
    /// counts, this share is `kept`.
    fn take_in(
        &mut self,
        Evidence { sources, places, events, peaks, ground }: Evidence,
        kept: f64,
    ) {
        let room = Room::new(self.patterns.frame(), self.kinds.len());
        let renew = |own: &mut Vec<Example>, new: Vec<Example>, most: usize| {
            let old = std::mem::replace(own, new).into_iter();
            own.extend(old.filter(|example| sources.binary_search(&example.source).is_err()));
            own.truncate(most);
        };
        self.places = kept * self.places + places as f64;
        let mut events = events.into_iter();
        for kind in &mut self.kinds {
            let (count, examples) = events.next().unwrap_or_default();
            renew(&mut kind.examples, examples, room.examples);
            let all = match std::mem::take(&mut kind.is_new) {
                true => count as f64 * self.places / places.max(1) as f64,
                false => kept * kind.count + count as f64,
            };
            kind.count = all.max(kind.examples.len() as f64);
        }
        renew(&mut self.peaks, peaks, usize::MAX);
        thin(&mut self.peaks, room.peaks);
        renew(&mut self.ground, ground, room.ground);
    }

    /// The half of the ground that events overlap least, or all that they leave free.
    fn clear_ground(&self) -> impl Iterator<Item = &Example> {
        let most = quantile(
            &mut self.ground.iter().map(|example| example.shade.depth).collect::<Vec<_>>(),
            CLEAR,
        );
        self.ground.iter().filter(move |example| Some(example.shade.depth) <= most)
    }

    fn lens(&self) -> Lens {
        let frame = self.patterns.frame();
        let events = self.kinds.iter().flat_map(|kind| &kind.examples);
        let events: Vec<_> =
            if self.kinds.is_empty() { self.peaks.iter().collect() } else { events.collect() };
        let energies = events.iter().map(|example| example.window.middle(frame.size).energy());
        let energy = median(&mut energies.collect::<Vec<_>>()).unwrap_or(0.0);
        let ground: Vec<&Window> = self.ground.iter().map(|example| &example.window).collect();
        Lens { frame, background: Background::of(&ground, frame, energy), rank: self.feasible.rank }
    }

    /// Says whether the number of patterns has changed, or one has taken the place of another.
    fn make_moves(&mut self, ground: &[Window], lens: Lens) -> bool {
        let (before, mut kinds) = (self.kinds.len(), std::mem::take(&mut self.kinds));
        let chance = Chance::new(self.places, ground);
        kinds.retain(|kind| kind.is_viable(lens));
        let has_dropped = kinds.len() < before;
        kinds.par_iter_mut().for_each(|kind| kind.refresh(lens));
        if self.late < SEARCHING_STEPS {
            kinds = kinds.into_par_iter().flat_map_iter(|kind| moves::split(kind, lens)).collect();
            kinds.extend(moves::births(&mut self.peaks, &chance, self.limit.filters, lens));
        }
        kinds =
            kinds.into_par_iter().filter(|kind| !moves::is_known(kind, &self.patterns)).collect();
        let room = Room::new(lens.frame, kinds.len());
        kinds = moves::merge(kinds, room.examples, lens);
        for kind in
            kinds.iter_mut().filter(|own| self.feasible.rank.is_some() && own.filter.energy() > 0.0)
        {
            self.feasible.project_filter(0, kind.filter.values_mut(), self.limit);
        }
        kinds.retain(|kind| lens.background.whiten(kind.filter.clone()).energy().is_normal());
        // Until the search rests, events that have not been found yet make the ground look loud.
        if kinds.len() == before && !has_dropped || self.late >= SEARCHING_STEPS {
            kinds.retain(|kind| !chance.explains_events(kind, lens));
        }
        kinds.sort_by(|a, b| b.count.total_cmp(&a.count));
        kinds.truncate(self.limit.filters);
        kinds.iter_mut().for_each(|kind| kind.examples.truncate(room.examples));
        self.kinds = kinds;
        has_dropped || self.kinds.len() != before || self.kinds.iter().any(|kind| kind.is_new)
    }

    /// Values that single precision cannot hold leave none.
    fn patterns_of(&self, ground: &[Window], lens: Lens) -> Patterns {
        let each = self.kinds.par_iter().map(|kind| Habit::of(kind, ground, lens)).collect();
        let habits = Habits { background: lens.background, each };
        patterns_of(&self.kinds, &habits, self.limit).unwrap_or_else(|| Patterns::none(self.limit))
    }
}

/// Keeps the `most` of some `peaks` in their order: the first few, which are new, and the lowest
/// ranks of the others. So a loud peak outlasts any number of faint ones.
fn thin(peaks: &mut Vec<Example>, most: usize) {
    if peaks.len() > most {
        let mut others = peaks.split_off(most / NEW_ONE_IN);
        let mut ranks: Vec<u64> = others.iter().map(|peak| peak.rank).collect();
        let limit = *ranks.select_nth_unstable(most - peaks.len()).1;
        others.retain(|peak| peak.rank < limit);
        peaks.extend(others);
    }
}

/// Those with the filters of some `kinds`, unless the `habits` do not suit them.
pub(super) fn patterns_of(kinds: &[Kind], habits: &Habits, limit: Shape) -> Option<Patterns> {
    let values = kinds.iter().flat_map(|kind| kind.filter.values()).copied().collect();
    let dictionary = match kinds.len() {
        0 => Patterns::none(limit).dictionary,
        filters => Dictionary::new(Shape { filters, ..limit }, values).ok()?,
    };
    Patterns::new(dictionary, habits).filter(|patterns| patterns.len() == kinds.len())
}
