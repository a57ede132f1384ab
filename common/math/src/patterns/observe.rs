//! What learning keeps of one signal: its share of the sums, and its evidence.

use ndarray::ArrayView3;

use super::cutter::{Cutter, local_energies};
use super::evidence::{Evidence, Room, hash};
use super::greedy::{Hit, Residual};
use super::sieve::{Kept, neighbours};
use super::window::{Place, minus, plus};
use super::{Finder, baseline};
use crate::{Observation, Region};

/// An event may only mend a strange one whose filter it overlaps by this share.
const MENDING: f32 = 0.5;

/// Where a signal comes from, which decides the ranks of its windows.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub(super) source: u64,
    region: Region,
    seed: u64,
}

impl Origin {
    /// That of a `region` of the image with this `key`, in this `step` of a run with this `seed`.
    pub fn new(key: &str, region: Region, seed: u64, step: u64) -> Self {
        Self { source: hash(key.bytes().map(u64::from)), region, seed: hash([seed, step]) }
    }
    pub(super) fn in_image(self, place: Place) -> Place {
        plus(place, [self.region.top as isize, self.region.left as isize])
    }
    pub(super) fn rank(self, place: Place) -> u64 {
        let [row, column] = self.in_image(place);
        hash([self.seed, self.source, row as u64, column as u64])
    }
}

impl Finder<'_> {
    /// Codes a `signal` for a step of learning.
    pub fn observe(&self, signal: ArrayView3<'_, f32>, origin: Origin) -> (Observation, Evidence) {
        let (patterns, frame) = (self.patterns, self.patterns.frame());
        let levelled = baseline::levelled(signal, frame);
        let mut residual = Residual::new(patterns, levelled.clone());
        let data = local_energies(&residual);
        let events = self.code(&mut residual);
        let hits: Vec<Hit> = events.iter().map(|event| event.hit).collect();
        let mut cutter = Cutter::new(self, &residual, &levelled, origin);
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
        cutter.bridge_lone_gaps();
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
