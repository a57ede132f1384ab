//! Whether two groups of examples have a dip between them, along the line that joins their means.
//!
//! After ISO-SPLIT (Magland and Barnett 2015). A test of likelihood would split real data for ever.

use std::f32::consts::FRAC_PI_2;

use super::points::Points;
use super::{FEWEST_EXAMPLES, Lens};
use crate::patterns::window::{Window, dot};
use crate::quantile::median;

/// An example may be shifted by this much of a pixel before it is compared.
const SMALL_SHIFT: f32 = 0.7;
/// Where the means are one apart, examples are counted within each of these distances of them.
const ENDS: [f32; 3] = [0.1, 0.17, 0.25];
/// A valley is all that lies between those, or the nearer or the farther part of that.
const VALLEYS: [(f32, f32); 4] = [(0.0, 1.0), (0.2, 0.8), (0.0, 0.6), (0.4, 1.0)];
/// It has under this share of the density at either mean.
const DEPTH: f32 = 0.5;

/// The means of two kinds are this share of the larger apart. If their examples are very much alike, so many
/// times the misfit of those will do, down to the last share.
const APART: (f32, f32, f32) = (0.3, 2.0, 0.1);

/// Groups differ by size alone if their shapes make under this share of their squared distance. The sizes of
/// one kind often spread evenly, with dips by chance, so that takes so much more significance.
const BY_SIZE: (f32, f32) = (0.25, 1.8);

/// Groups have a dip between them too if they are more than so many of their standard deviations apart, which
/// the halves of no common distribution are. That tells from few examples.
const HALVES: f32 = 3.0;
/// So many of its standard errors make up a spread that one example gives.
const PRECISION: f32 = 3.5;

/// What examples are compared by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aspect {
    /// Their shapes alone, for kinds whose sizes vary.
    Shape,
    /// Their sizes too, for kinds that differ in little else.
    Size,
}

pub(super) const ASPECTS: [Aspect; 2] = [Aspect::Shape, Aspect::Size];

/// Examples, as they are compared.
pub(super) struct Cloud {
    pub points: Points,
    /// The energy of the noise in each.
    noise: f32,
}

/// What lies between two groups.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dip {
    /// In standard deviations.
    significance: f32,
    /// That of the means, as a share of the larger.
    distance: f32,
    /// What the mean of a group leaves of its usual example, as a share of that. Noise aside.
    misfit: f32,
    /// That of the means.
    pub correlation: f32,
}

/// The `cores` on the support of their `template`, without what a small shift explains, and in units of
/// their own size or of the median one.
pub(super) fn points(cores: &[Window], template: &Window, aspect: Aspect, lens: Lens) -> Cloud {
    let weights = lens.frame.support(template).map(f32::sqrt);
    let axes = (0..2).filter(|&axis| lens.frame.size[axis] > 1);
    let slopes: Vec<Window> = axes.map(|axis| template.slope(axis).weighted(&weights)).collect();
    let size = |core: &Window| core.dot(template).abs().max(f32::MIN_POSITIVE);
    let unit = median(&mut cores.iter().map(size).collect::<Vec<_>>()).unwrap_or(1.0);
    let mut values = Vec::new();
    for core in cores {
        let own = if aspect == Aspect::Shape { size(core).max(unit / 4.0) } else { unit };
        let core = core.clone().map(|value| value / own);
        let most = SMALL_SHIFT * core.dot(template).abs();
        let mut point = core.weighted(&weights);
        for slope in &slopes {
            let shift = point.dot(slope) / slope.energy().max(f32::MIN_POSITIVE);
            point.add(slope, -shift.max(-most).min(most));
        }
        values.extend(point.values());
    }
    let noise =
        lens.background.variance / (unit * unit) * weights.energy() * lens.frame.channels as f32;
    Cloud { points: Points::new(values, lens.frame.taps()), noise }
}

impl Dip {
    /// The deepest between two `groups` of a `cloud`, if each has enough examples and their means differ.
    pub fn between(cloud: &Cloud, groups: [&[usize]; 2]) -> Option<Self> {
        groups.iter().all(|group| group.len() >= FEWEST_EXAMPLES).then_some(())?;
        let means = groups.map(|group| cloud.points.mean_of(group));
        // A point is left out of the mean that it is compared with, or noise alone would set them apart.
        let products = [0, 1].map(|side| {
            let count = groups[side].len() as f32;
            let of_point = |&index: &usize| {
                let point = cloud.points.get(index);
                let energy = dot(point, point);
                [
                    (count * dot(point, &means[side]) - energy) / (count - 1.0),
                    dot(point, &means[1 - side]),
                    energy,
                ]
            };
            groups[side].iter().map(of_point).collect::<Vec<_>>()
        });
        let mean = |side: usize, of: usize| {
            products[side].iter().map(|own| own[of]).sum::<f32>() / groups[side].len() as f32
        };
        let (energies, shared) = ([mean(0, 0), mean(1, 0)], mean(0, 1));
        let near: Vec<f32> = products[0].iter().map(|[own, other, _]| other - own).collect();
        let far: Vec<f32> = products[1].iter().map(|[own, other, _]| own - other).collect();
        let (start, end) = (median(&mut near.clone())?, median(&mut far.clone())?);
        let misfit = |side: usize| {
            let left = |[own, _, energy]: &[f32; 3]| {
                1.0 - own * own / (energies[side] * (energy - cloud.noise))
            };
            median(&mut products[side].iter().map(left).collect::<Vec<_>>())
                .unwrap_or(0.0)
                .max(0.0)
                .sqrt()
        };
        let apart = energies[0] + energies[1] - 2.0 * shared;
        (end > start && apart > 0.0 && energies[0].min(energies[1]) > 0.0).then(|| Self {
            significance: {
                let places: Vec<f32> =
                    near.iter().chain(&far).map(|own| (own - start) / (end - start)).collect();
                deepest(&places).max(separation(places.split_at(near.len()).into()))
            },
            distance: (apart / energies[0].max(energies[1])).sqrt(),
            misfit: misfit(0).max(misfit(1)),
            correlation: shared / (energies[0] * energies[1]).sqrt(),
        })
    }

    /// Whether the groups are of two kinds, if that takes this `significance`.
    pub fn divides(self, significance: f32) -> bool {
        let is_by_size = 2.0 * (1.0 - self.correlation) < BY_SIZE.0 * self.distance.powi(2);
        let (significance, distance) = match is_by_size {
            true => (significance + BY_SIZE.1, APART.0),
            false => (significance, (APART.1 * self.misfit).clamp(APART.2, APART.0)),
        };
        self.significance > significance && self.distance > distance
    }
}

/// The significance by which `groups` of places around zero and one lie further apart than halves do.
fn separation(groups: [&[f32]; 2]) -> f32 {
    let spread = |side: usize| {
        let sum: f32 = groups[side].iter().map(|own| (own - side as f32).abs()).sum();
        FRAC_PI_2.sqrt() * sum / (groups[side].len() - 1) as f32
    };
    let fewest = groups[0].len().min(groups[1].len()) as f32;
    (1.0 - HALVES * spread(0).max(spread(1))) * PRECISION * fewest.sqrt()
}

/// The significance of the deepest valley between zero and one.
fn deepest(places: &[f32]) -> f32 {
    let count =
        |from: f32, to: f32| places.iter().filter(|&&own| from < own && own < to).count() as f32;
    let mut best = 0.0;
    for reach in ENDS {
        let ends = count(-reach, reach).min(count(1.0 - reach, 1.0 + reach));
        for valley in VALLEYS {
            let [from, to] = [valley.0, valley.1].map(|share| reach + share * (1.0 - 2.0 * reach));
            let (within, width) = (count(from, to), (to - from) / (2.0 * reach));
            // The ratio of likelihoods against a density that is the same in both.
            let level = (ends + within) / (1.0 + width);
            let nats =
                ends * (ends / level).ln() + within * (within.max(0.5) / (level * width)).ln();
            if within < DEPTH * width * ends && (2.0 * nats).sqrt() > best {
                best = (2.0 * nats).sqrt();
            }
        }
    }
    best
}
