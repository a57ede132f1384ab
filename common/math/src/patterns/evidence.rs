//! What coding tells besides the sums: a bounded draw of examples, peaks and ground.
//!
//! Each window has a rank, which is a hash of its image and its place. A draw keeps the lowest, and so
//! draws merge to the same in any order.

use serde::{Deserialize, Serialize};

use super::frame::Frame;
use super::shade::Shade;
use super::window::{Place, Size, Window, plus};

use crate::Shape;

/// The most examples of one pattern, and the most peaks.
const MOST_OF_A_KIND: usize = 256;
const MOST_GROUND: usize = 1024;
/// The most values in the examples of all patterns. Peaks and ground may each have half as many.
const MOST_VALUES: usize = 1 << 23;
/// So many are kept however large they are.
const FEWEST: usize = 8;

/// A window of the data, from which all other events have been subtracted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Example {
    pub rank: u64,
    /// The image that it was cut from.
    pub source: u64,
    /// That of its filter in the image.
    pub place: Place,
    pub shade: Shade,
    pub window: Window,
}

impl Example {
    /// Whether one that came from elsewhere is a window of this `size` within the limits.
    pub fn fits(&self, size: Size, channels: usize) -> bool {
        let is_near =
            |place: Place| place.iter().all(|own| own.unsigned_abs() <= i32::MAX as usize);
        (self.window.size(), self.window.channels()) == (size, channels)
            && self.window.energy().is_finite()
            && is_near(self.place)
            && is_near(self.shade.towards)
    }
    pub fn shifted(&self, shift: Place) -> Self {
        Self { window: self.window.shifted(shift), place: plus(self.place, shift), ..*self }
    }
}

/// What some images have shown.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// The images, sorted.
    pub(super) sources: Vec<u64>,
    /// Their pixels.
    pub(super) places: u64,
    /// The number of events of each pattern, and some of them.
    pub(super) events: Vec<(u64, Vec<Example>)>,
    /// Places that no pattern explains.
    pub(super) peaks: Vec<Example>,
    /// Places of any kind, which have no margin.
    pub(super) ground: Vec<Example>,
}

/// How many windows are kept.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// Of each pattern.
    pub examples: usize,
    pub peaks: usize,
    pub ground: usize,
}

impl Room {
    pub fn new(frame: Frame, patterns: usize) -> Self {
        let windows = MOST_VALUES / (frame.wide()[0] * frame.wide()[1] * frame.channels);
        let within = |count: usize| count.clamp(FEWEST, MOST_OF_A_KIND);
        Self {
            examples: within(windows / patterns.max(1)),
            peaks: within(windows / 2),
            ground: (windows / 2).clamp(FEWEST, MOST_GROUND),
        }
    }
}

impl Evidence {
    /// The most bytes that it takes for filters of `shape`, however many images it is of.
    pub fn most_bytes(shape: Shape) -> usize {
        let (frame, of_window) = (Frame::of(shape), |values: usize| 64 + size_of::<f32>() * values);
        let windows = |patterns| {
            let room = Room::new(frame, patterns);
            patterns * room.examples + room.peaks + room.ground
        };
        let most = (1..=shape.filters).map(windows).max().unwrap_or(0);
        (1 << 20) + most * of_window(frame.wide()[0] * frame.wide()[1] * frame.channels)
    }

    pub(super) fn fits(&self, frame: Frame, patterns: usize) -> bool {
        let mut wide = self.events.iter().flat_map(|own| &own.1).chain(&self.peaks);
        self.events.len() <= patterns
            && wide.all(|own| own.fits(frame.wide(), frame.channels))
            && self.ground.iter().all(|own| own.fits(frame.size, frame.channels))
    }
    pub(super) fn merge(&mut self, other: Self, room: Room) {
        self.sources.extend(other.sources);
        self.sources.sort_unstable();
        self.sources.dedup();
        self.places = self.places.saturating_add(other.places);
        self.events.resize_with(self.events.len().max(other.events.len()), Default::default);
        for ((count, own), (more, theirs)) in self.events.iter_mut().zip(other.events) {
            *count = count.saturating_add(more);
            draw(own, theirs, room.examples);
        }
        draw(&mut self.peaks, other.peaks, room.peaks);
        draw(&mut self.ground, other.ground, room.ground);
    }
}

/// Keeps the `most` lowest ranks of both, each once.
fn draw(own: &mut Vec<Example>, others: Vec<Example>, most: usize) {
    own.extend(others);
    own.sort_by_key(|example| example.rank);
    own.dedup_by_key(|example| example.rank);
    own.truncate(most);
}

/// SplitMix64's output function, over some numbers.
pub(super) fn hash(numbers: impl IntoIterator<Item = u64>) -> u64 {
    numbers.into_iter().fold(0, |hash: u64, number| {
        let value = (hash ^ number).wrapping_add(0x9E37_79B9_7F4A_7C15);
        let value = (value ^ (value >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let value = (value ^ (value >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        value ^ (value >> 31)
    })
}
