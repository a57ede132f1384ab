//! The spectrum of the noise in a picture, from the cosine transforms of its quietest blocks.
//!
//! Each wave is measured in the blocks in which *other* waves are quietest, so that chance does not
//! decide which those are. Noise is as strong in the next blocks as in the quietest, and texture is
//! stronger. The more the level rises from one to the other, the less of it is taken for noise.

use ndarray::{Array1, Array2, ArrayView2, Axis, azip};

use super::blocks::Corner;
use crate::cosine::Cosines;
use crate::quantile::ranked;
use crate::simd::smaller;

pub(crate) const SIDE: usize = 12;
pub(super) const MOST_BLOCKS: usize = 4096;
const FEWEST_BLOCKS: usize = 40;
/// The blocks are ranked into four classes, which end at these shares of them.
const SHARES: [f32; 4] = [0.08, 0.25, 0.6, 0.85];
const FEWEST_QUIET: usize = 8;
/// For that, each wave is divided by this power of its usual level.
const WHITENING: f32 = 0.4;
/// No block counts for more than this many times the mean, in a wave.
const TRIMMED: f32 = 9.0;

/// Rings of frequencies, as shares of the highest along an axis.
const LOW: (f32, f32) = (0.01, 0.26);
const MIDDLE: (f32, f32) = (0.26, 0.55);
const HIGH: (f32, f32) = (0.6, 0.85);
const HIGHEST: (f32, f32) = (0.9, 2.0);
const CORNER: (f32, f32) = (1.05, 2.0);
const TELLING: (f32, f32) = (0.2, 0.8);

/// The two highest rings are level within this factor, and in louder blocks within the second.
const LEVEL: [f32; 2] = [1.25, 1.15];
/// A floor below this many times the variance of rounding may be just that. It is taken for noise only
/// if nothing stands this many times above it.
const ROUNDING: f32 = 6.0;
const SHALLOW: f32 = 30.0;
/// A rise, in the logarithm of the level, is noise's own up to the first of these, and texture's from
/// the second. Even then this share of the floor is taken for noise.
const RISES: (f32, f32) = (0.25, 0.65);
const LEAST_TRUST: f32 = 0.3;
/// The low ring of a camera's noise has up to this many times the level of the middle one.
const STEEPNESS: f32 = 4.0;

/// What a component holds of the scene.
#[derive(Clone, Copy)]
pub(super) enum Role {
    /// Most of it. In colour, `rival` is the level of the low ring in the next loudest component.
    Main { rival: Option<f32> },
    /// Little, as a difference of colours does.
    Minor,
}

/// The level of each wave of one component, in each class of blocks from the quietest up.
pub(super) struct Levels([Array2<f32>; 4]);

impl Levels {
    /// Those of the blocks at `corners`, if they are enough. `plane` is in standard layout.
    pub fn of(plane: ArrayView2<'_, f32>, corners: &[Corner]) -> Option<Self> {
        let count = Some(corners.len()).filter(|&count| count >= FEWEST_BLOCKS)?;
        let mut powers =
            Cosines::<SIDE>::new().of_blocks(plane, corners).mapv_into(|value| value * value);
        powers.column_mut(0).fill(0.0);
        let usual = powers
            .select(Axis(0), &ranked(powers.sum_axis(Axis(1)).view())[..count / 4])
            .sum_axis(Axis(0));

        // Waves that are even or odd along each axis are independent, whatever the colour.
        let parity = |wave: usize| wave / SIDE % 2 * 2 + wave % 2;
        let weights = Array2::from_shape_fn((SIDE * SIDE, 4), |(wave, own)| {
            let is_telling = usual[wave] > 0.0 && radius((wave / SIDE, wave % SIDE)) < TELLING.1;
            if is_telling && parity(wave) != own { usual[wave].powf(-WHITENING) } else { 0.0 }
        });
        let orders: Vec<_> = powers.dot(&weights).columns().into_iter().map(ranked).collect();
        let end = |class: usize| {
            ((class + 1) * FEWEST_QUIET).max((SHARES[class] * count as f32) as usize)
        };
        let by_wave = powers.t().as_standard_layout().into_owned();
        Some(Self(std::array::from_fn(|class| {
            let ranks = class.checked_sub(1).map_or(0, end)..end(class);
            let mut levels = Array2::from_shape_fn((SIDE, SIDE), |(i, j)| {
                let (own, blocks) =
                    (by_wave.row(i * SIDE + j), &orders[parity(i * SIDE + j)][ranks.clone()]);
                trimmed_mean(blocks.iter().map(|&block| own[block]).collect())
            });
            levels[[0, 0]] = levels[[0, 1]].midpoint(levels[[1, 0]]);
            levels
        })))
    }

    /// Whether the spectrum levels off on a floor that is not just that of `rounding`. No camera or
    /// resampling has then been at the noise, and what stands above the floor is the scene.
    pub fn is_white(&self, rounding: f32) -> bool {
        let [low, middle, high, highest] =
            [LOW, MIDDLE, HIGH, HIGHEST].map(|ring| mean(&self.0[0], ring));
        high < LEVEL[0] * highest
            && (highest > ROUNDING * rounding || low.max(middle) < SHALLOW * highest)
    }

    /// The variance of the white part of the noise.
    pub fn floor(&self) -> f32 {
        let [quietest, next] = [0, 1].map(|class| mean(&self.0[class], CORNER));
        quietest.midpoint(next.min(2.0 * quietest))
    }

    /// The variance of noise that is white, from the loudest blocks that hold nothing else. In the quietest
    /// there may hardly be a photon.
    pub fn white(&self) -> f32 {
        let level = |levels: &Array2<f32>| {
            let [high, highest] = [HIGH, HIGHEST].map(|ring| mean(levels, ring));
            (high < LEVEL[1] * highest).then_some(highest)
        };
        self.0[1..].iter().map_while(level).fold(self.floor(), f32::max)
    }

    pub fn low(&self) -> f32 {
        mean(&self.0[0], LOW)
    }

    /// The variance of coloured noise in each wave.
    pub fn spectrum(&self, role: Role) -> Array2<f32> {
        let [quietest, next, ..] = &self.0;
        let rise = mean(&(next / quietest).ln(), TELLING).max(0.0);
        let mut levels = smoothed(&if rise < RISES.0 / 2.0 {
            (quietest + next) / 2.0
        } else {
            quietest.clone()
        });
        flatten_lowest(&mut levels, role.bend());
        let suspicion = match role {
            // Texture is steeper than noise. It is also grey, while a sensor's noise is as strong in
            // the differences of its colours as in their sum.
            Role::Main { rival } => {
                let steepness = mean(quietest, LOW) / mean(quietest, MIDDLE) / STEEPNESS;
                let greyness = rival.map_or(1.0, |rival| mean(&levels, LOW) / rival);
                steepness.max(1.0).sqrt() * greyness.max(0.5)
            }
            Role::Minor => 0.5,
        };
        let trust = ((RISES.1 - rise * suspicion) / (RISES.1 - RISES.0)).clamp(0.0, 1.0);
        let (floor, weight) = (self.floor(), trust * role.margin());
        levels.mapv_into(|level| {
            trust.max(LEAST_TRUST) * level.min(floor) + weight * (level - floor).max(0.0)
        })
    }
}

impl Role {
    /// For [`flatten_lowest`].
    fn bend(self) -> f32 {
        if let Self::Minor = self { 1.0 } else { 0.2 }
    }

    /// The noise is stronger in most blocks than in the quietest. Where little can be lost, it is taken to
    /// be so by this factor.
    fn margin(self) -> f32 {
        if let Self::Minor = self { 1.5 } else { 1.0 }
    }
}

/// The frequency of a wave, as a share of the highest along an axis.
fn radius((i, j): (usize, usize)) -> f32 {
    ((i * i + j * j) as f32).sqrt() / SIDE as f32
}

fn mean(levels: &Array2<f32>, (from, to): (f32, f32)) -> f32 {
    let within = levels.indexed_iter().filter(|(wave, _)| (from..to).contains(&radius(*wave)));
    let (sum, count) =
        within.fold((0.0, 0.0), |(sum, count), (_, level)| (sum + level, count + 1.0));
    sum / count
}

/// It is above zero.
fn trimmed_mean(mut powers: Array1<f32>) -> f32 {
    for _ in 0..2 {
        let most = TRIMMED * powers.mean().unwrap_or(0.0);
        powers.mapv_inplace(|power| smaller(power, most));
    }
    powers.mean().unwrap_or(0.0).max(1e-30)
}

/// Each level leans a little towards its neighbours, by a geometric mean.
fn smoothed(levels: &Array2<f32>) -> Array2<f32> {
    let mut logs = levels.ln();
    for axis in [Axis(0), Axis(1)] {
        let [before, after] = [0, 2].map(|shift| {
            let places: Vec<_> = (0..SIDE).map(|k| (k + shift).clamp(1, SIDE) - 1).collect();
            logs.select(axis, &places)
        });
        azip!((log in &mut logs, before in &before, after in &after) *log = (4.0 * *log + before + after) / 6.0);
    }
    logs.exp()
}

/// Even quiet blocks have shading, whose spectrum goes on rising to the lowest frequencies, while that
/// of noise levels off. So an octave down may rise by the power `bend` of what the octave above does.
fn flatten_lowest(levels: &mut Array2<f32>, bend: f32) {
    let lowest = ndarray::indices((SIDE, SIDE))
        .into_iter()
        .filter(|&wave| (LOW.0..LOW.1).contains(&radius(wave)));
    for (i, j) in lowest.collect::<Vec<_>>().into_iter().rev() {
        let [octave, two] = [2, 4].map(|k| levels[[(k * i).min(SIDE - 1), (k * j).min(SIDE - 1)]]);
        levels[[i, j]] = levels[[i, j]].min(octave * (octave / two).max(1.0).powf(bend));
    }
    levels[[0, 0]] = levels[[0, 1]].midpoint(levels[[1, 0]]);
}
