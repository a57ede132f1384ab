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
/// One pixel with this share of the energy is a glitch, of which noise with long tails has many.
const GLITCH: f32 = 0.8;

/// What candidates for a pattern are picked from.
pub(in crate::patterns) struct Chance<'a> {
    /// The number of pixels.
    places: f64,
    /// Windows at random places, whitened.
    ground: &'a [Window],
    axes: OnceCell<Vec<Vec<f32>>>,
}

impl<'a> Chance<'a> {
    pub fn new(places: f64, ground: &'a [Window]) -> Self {
        Self { places, ground, axes: OnceCell::new() }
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
        kind.filter.energies().values().iter().any(|&share| share > GLITCH)
            || self.prominence(kind, lens) < cost + margin
                && self.likeness(kind, lens) < cost + LIKENESS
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
