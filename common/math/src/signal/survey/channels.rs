//! The unit of each channel, as the size of what it holds.

use ndarray::{Array3, ArrayView3, Axis};

use super::details::norm;
use crate::quantile::{median, quantile};
use crate::{ChannelScales, Shape, is_flat};

/// A channel's level is that which this share of its peaks does not exceed.
const BELOW_THE_LEVEL: f64 = 0.9;
/// It is at least so many times its noise, so that noise alone is not made as loud as events.
const ABOVE_NOISE: f32 = 4.0;
/// What comes so many times is no accident. If that is this many times the level, it is what the channel
/// holds, as on a trigger line.
const RECURRING: usize = 3;
const TRIGGER: f32 = 30.0;
/// Channels form groups at each gap of this factor between their levels, and groups plainly differ in
/// their units by the next.
const GAP: f32 = 6.0;
const PLAINLY: f32 = 15.0;
/// They do not if their noise is alike within this factor. Like sensors at unlike distances from a source
/// have that, unless their levels differ by the last.
const ALIKE: f32 = 3.0;
const BEYOND_DOUBT: f32 = 1000.0;

/// The root mean square of each block of one channel in which the data vary, in their order.
pub(super) type Blocks = Vec<f32>;

/// Those of each channel of the `high` part of `values`.
pub(super) fn blocks(high: &Array3<f32>, values: &Array3<f32>, shape: Shape) -> Vec<Blocks> {
    let size = (shape.height, shape.width, 1);
    let of_channel = |(high, values): (ArrayView3<'_, f32>, ArrayView3<'_, f32>)| {
        let blocks = high.exact_chunks(size).into_iter().zip(values.exact_chunks(size));
        let varying = blocks.filter(|(_, values)| !is_flat(*values));
        let levels = varying.map(|(high, _)| norm(high) / (high.len() as f32).sqrt());
        levels.filter(|&level| level > 0.0).collect()
    };
    let planes = high.axis_chunks_iter(Axis(2), 1).zip(values.axis_chunks_iter(Axis(2), 1));
    planes.filter(|_| shape.channels > 1).map(of_channel).collect()
}

/// A channel that varies.
#[derive(Clone, Copy)]
struct Channel {
    index: usize,
    level: f32,
    noise: f32,
}

impl Channel {
    /// All of them, by rising level.
    fn all(excerpts: &[Vec<Blocks>], count: usize) -> Vec<Self> {
        let mut all: Vec<_> = (0..count).filter_map(|index| Self::of(excerpts, index)).collect();
        all.sort_by(|a, b| a.level.total_cmp(&b.level));
        all
    }

    fn of(excerpts: &[Vec<Blocks>], index: usize) -> Option<Self> {
        let mut blocks: Vec<f32> =
            excerpts.iter().flat_map(|all| all.get(index)).flatten().copied().collect();
        // The highpass spreads a glitch over many blocks, of which one is a peak.
        let is_peak = |&at: &usize| {
            blocks[at.saturating_sub(1)..blocks.len().min(at + 2)].iter().all(|&v| v <= blocks[at])
        };
        let mut peaks: Vec<f32> = (0..blocks.len()).filter(is_peak).map(|at| blocks[at]).collect();
        peaks.sort_by(f32::total_cmp);
        let (recurring, noise) = (
            peaks[peaks.len().checked_sub(1)?.saturating_sub(RECURRING - 1)],
            quantile(&mut blocks, 0.25)?,
        );
        let usual = quantile(&mut peaks, BELOW_THE_LEVEL)?.min(recurring).max(ABOVE_NOISE * noise);
        Some(Self {
            index,
            level: if recurring > TRIGGER * usual { recurring } else { usual },
            noise,
        })
    }
}

fn middle(group: &[Channel], of: fn(&Channel) -> f32) -> f32 {
    median(&mut group.iter().map(of).collect::<Vec<_>>()).unwrap_or(1.0)
}

/// Brings each of `groups` to the level of the one that has the middle channel.
fn scales(groups: &[Vec<Channel>], count: usize) -> ChannelScales {
    let level = |group: &Vec<Channel>| middle(group, |channel| channel.level);
    let levels = groups.iter().flat_map(|group| group.iter().map(|_| level(group)));
    let (unit, mut scales) =
        (median(&mut levels.collect::<Vec<_>>()).unwrap_or(1.0), vec![1.0; count]);
    for group in groups {
        let scale = (level(group) / unit).clamp(1e-30, 1e30);
        group.iter().for_each(|channel| scales[channel.index] = scale);
    }
    scales.try_into().expect("one within range for each channel")
}

pub(super) fn for_each(excerpts: &[Vec<Blocks>], count: usize) -> ChannelScales {
    let alone = Channel::all(excerpts, count).into_iter().map(|channel| vec![channel]);
    scales(&alone.collect::<Vec<_>>(), count)
}

/// Channels of one unit share a scale, so that a filter keeps their proportions.
pub(super) fn for_units(excerpts: &[Vec<Blocks>], count: usize) -> Option<ChannelScales> {
    let (all, mut groups) = (Channel::all(excerpts, count), Vec::<Vec<Channel>>::new());
    for run in all.chunk_by(|below, above| above.level < GAP * below.level) {
        let has_unit_of = |below: &&mut Vec<Channel>| {
            let ratio = |of| middle(run, of) / middle(below, of);
            let (level, noise) = (ratio(|channel| channel.level), ratio(|channel| channel.noise));
            level < PLAINLY || level < BEYOND_DOUBT && noise < ALIKE
        };
        match groups.last_mut().filter(has_unit_of) {
            Some(below) => below.extend(run),
            None => groups.push(run.to_vec()),
        }
    }
    (groups.len() > 1).then(|| scales(&groups, count))
}
