//! Whether examples are more than chance would give, in noise of any colour.
//!
//! In noise, picking the best places cannot gain more nats than it costs to name them. Examples gain by
//! standing out from the ground, which is the surer sign where events are sparse. Where they are dense,
//! the ground is made of them, and they must gain by being alike.
//!
//! If n examples correlate by r in some normal value, they are more likely than independent ones by
//!
//! ```text
//! −½ [ln(1 + (n − 1) r) + (n − 1) ln(1 − r)]   nats.
//! ```
//!
//! The values are those along the principal axes of the ground, which are independent in normal noise.

use std::cell::OnceCell;

use super::points::Points;
use super::{Kind, Lens};
use crate::patterns::background::Response;
use crate::patterns::window::{Window, dot};
use crate::quantile::median;

/// The nats by which each example must beat the cost of its place, in either way.
const PROMINENCE: (f32, f32) = (2.0, 6.0);
const LIKENESS: f32 = 5.0;
/// Likeness is measured along so many axes.
const AXES: usize = 24;
/// Along one with under this share of the first one's power, the baseline is not linear enough.
const FAINTEST: f32 = 1e-3;
/// Those are found in so many windows.
const WINDOWS: usize = 256;
/// No value counts for more than it would at this correlation.
const CLOSEST: f64 = 0.99;
/// A pattern's loud values have this share of its energy. At half their size, they must be
/// rarer together than its place by so many nats, among so many values of the ground.
const LOUD: f32 = 0.8;
const RARITY: f32 = 4.0;
const VALUES: usize = 1 << 14;

/// What candidates for a pattern are picked from.
pub(in crate::patterns) struct Chance<'a> {
    /// The number of pixels.
    places: f64,
    /// Windows at random places, whitened.
    ground: &'a [Window],
    axes: OnceCell<Vec<Vec<f32>>>,
    /// The energies of some of their values, sorted.
    energies: Vec<f32>,
}

impl<'a> Chance<'a> {
    pub fn new(places: f64, ground: &'a [Window]) -> Self {
        let step = (ground.len() * ground.first().map_or(0, |own| own.values().len()))
            .div_ceil(VALUES)
            | 1;
        let mut energies: Vec<f32> =
            ground.iter().flat_map(Window::values).step_by(step).map(|own| own * own).collect();
        energies.sort_unstable_by(f32::total_cmp);
        Self { places, ground, axes: OnceCell::new(), energies }
    }
    /// Whether it explains the examples of a `kind` that is to be born.
    pub(super) fn explains_peaks(&self, kind: &Kind, lens: Lens) -> bool {
        self.explains(kind, PROMINENCE.0, lens)
    }

    /// The same once its events have been found, and so have left the ground.
    pub fn explains_events(&self, kind: &Kind, lens: Lens) -> bool {
        self.explains(kind, PROMINENCE.1, lens)
    }

    fn explains(&self, kind: &Kind, margin: f32, lens: Lens) -> bool {
        let cost = (self.places / kind.count).ln().max(0.0) as f32;
        self.rarity(kind, lens) < cost + RARITY
            || self.prominence(kind, lens) < cost + margin
                && self.likeness(kind, lens) < cost + LIKENESS
    }

    /// The nats by which its values are rare, if each comes by itself. Glitches and sparse counts, which
    /// are far from normal, fall into any small shape now and then.
    fn rarity(&self, kind: &Kind, lens: Lens) -> f32 {
        let (template, count) = (lens.template(&kind.filter), kind.examples.len() as f32);
        let size =
            median(&mut kind.cores(lens).iter().map(|own| own.dot(&template)).collect::<Vec<_>>())
                .unwrap_or(0.0);
        let mut shares: Vec<f32> = template.values().iter().map(|own| own * own).collect();
        shares.sort_unstable_by(|a, b| b.total_cmp(a));
        let (mut left, energy) = (LOUD, (size / 2.0).powi(2));
        let loud = shares.into_iter().take_while(|share| {
            left -= share;
            left + share > 0.0
        });
        let nats = |share: f32| {
            let louder =
                self.energies.len() - self.energies.partition_point(|&own| own < share * energy);
            ((self.energies.len() + 1) as f32 / (louder + 1) as f32).ln()
        };
        let rare = loud.map(nats).sum::<f32>() * (count - 1.0) / count;
        // The faint values count as normal ones would, beyond what a mean of so few has by chance.
        let variance = self.energies.iter().sum::<f32>() / self.energies.len() as f32;
        let faint = (1.0 - LOUD + left) * size * size / variance - lens.frame.taps() as f32 / count;
        rare + faint.max(0.0) / 2.0
    }

    /// The nats that likeness gains for each example.
    fn likeness(&self, kind: &Kind, lens: Lens) -> f32 {
        let axes = self.axes.get_or_init(|| {
            let values = self
                .ground
                .iter()
                .take(WINDOWS)
                .flat_map(|own| own.clone().normalised().values().to_vec());
            let points = Points::new(values.collect(), lens.frame.taps());
            let mut axes = points.clone().principal(AXES);
            let power =
                |axis: &Vec<f32>| points.iter().map(|own| dot(own, axis).powi(2)).sum::<f32>();
            let least = FAINTEST * axes.first().map_or(0.0, power);
            axes.retain(|axis| power(axis) > least);
            axes
        });
        let (cores, others) = (kind.cores(lens), kind.examples.len() as f64 - 1.0);
        let along = |axis: &Vec<f32>| {
            let values = cores.iter().map(|core| f64::from(dot(core.values(), axis)));
            let (sum, power) =
                values.fold((0.0, f64::MIN_POSITIVE), |(a, b), own| (a + own, b + own * own));
            let r = ((sum * sum / power - 1.0) / others).clamp(0.0, CLOSEST);
            -0.5 * ((others * r).ln_1p() / others + (-r).ln_1p())
        };
        (axes.iter().map(along).sum::<f64>() * others / (others + 1.0)) as f32
    }

    /// The nats by which a typical example stands out, along the mean of the others.
    fn prominence(&self, kind: &Kind, lens: Lens) -> f32 {
        let taper = lens.frame.taper();
        let cores = kind.cores(lens);
        let parts: Vec<_> =
            cores.iter().map(|core| core.clone().weighted(&taper).normalised()).collect();
        let mut sum = Window::zeros(lens.frame.size, lens.frame.channels);
        parts.iter().for_each(|part| sum.add(part, 1.0));
        let size = |(core, part): (&Window, &Window)| {
            let mut others = sum.clone();
            others.add(part, -1.0);
            core.dot(&others.normalised())
        };
        let size =
            median(&mut cores.iter().zip(&parts).map(size).collect::<Vec<_>>()).unwrap_or(0.0);
        let Response { middle, deviation, quiet_deviation } =
            Response::of(&sum.normalised(), self.ground);
        let noise = deviation.min(quiet_deviation);
        ((size - middle).max(0.0)
            / noise.max(lens.background.variance.sqrt()).max(f32::MIN_POSITIVE))
        .powi(2)
            / 2.0
    }
}
