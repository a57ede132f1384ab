//! How the variance of the noise depends on brightness, and the transform that makes it constant.
//!
//! The variance is linear between knots and constant beyond them. The transform is the integral of
//! 1/σ from zero, which for photon noise is Anscombe's (1948).

use ndarray::{ArrayView2, ArrayViewMut2, azip};

/// Biases are averaged in bins of this width, in standard deviations of what was removed.
const BIN: f64 = 0.5;
const MOST_BINS: usize = 1024;
/// A bin leans towards no bias as if it had so many more values.
const PRIOR_COUNT: f64 = 10.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Law {
    /// There is one at least.
    knots: Vec<Knot>,
    /// The root mean square of σ over the image.
    usual: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Knot {
    value: f64,
    stabilised: f64,
    sigma: f64,
    /// That of the variance, up to the next knot.
    slope: f64,
}

impl Law {
    pub fn constant(sigma: f32) -> Self {
        Self::through(&[(0.0, f64::from(sigma).powi(2))], sigma)
    }

    /// The law through `points` of a rising brightness and its variance.
    pub(super) fn through(points: &[(f64, f64)], usual: f32) -> Self {
        let mut knots: Vec<Knot> = Vec::new();
        for &(value, variance) in points {
            let mut knot = Knot { value, stabilised: 0.0, sigma: variance.sqrt(), slope: 0.0 };
            if let Some(last) = knots.last_mut() {
                last.slope = (variance - last.sigma.powi(2)) / (value - last.value);
                knot.stabilised =
                    last.stabilised + 2.0 * (value - last.value) / (knot.sigma + last.sigma);
            }
            knots.push(knot);
        }
        let mut law = Self { knots, usual };
        // Filters that code an offset must not see another.
        let zero = law.forward(0.0);
        law.knots.iter_mut().for_each(|knot| knot.stabilised -= zero);
        law
    }

    pub fn usual(&self) -> f32 {
        self.usual
    }

    /// The brightness and σ where that is least and where it is most, unless it is constant.
    pub fn extremes(&self) -> Option<[(f32, f32); 2]> {
        let by_sigma = |a: &&Knot, b: &&Knot| a.sigma.total_cmp(&b.sigma);
        let least = self.knots.iter().rev().min_by(by_sigma)?;
        let most = self.knots.iter().max_by(by_sigma).filter(|most| most.sigma > least.sigma)?;
        Some([least, most].map(|knot| (knot.value as f32, knot.sigma as f32)))
    }

    /// The knot that rules where the knots up to it are `behind`.
    fn knot(&self, behind: impl Fn(&Knot) -> bool) -> Knot {
        match self.knots.partition_point(behind) {
            0 => Knot { slope: 0.0, ..self.knots[0] },
            count => self.knots[count - 1],
        }
    }

    fn forward(&self, value: f64) -> f64 {
        let knot = self.knot(|knot| knot.value <= value);
        let step = value - knot.value;
        knot.stabilised
            + 2.0 * step / (knot.sigma + (knot.sigma.powi(2) + knot.slope * step).sqrt())
    }

    /// The value that is stabilised to this one, and its σ.
    fn backward(&self, stabilised: f64) -> (f64, f64) {
        let knot = self.knot(|knot| knot.stabilised <= stabilised);
        let step = stabilised - knot.stabilised;
        let sigma = knot.sigma + knot.slope * step / 2.0;
        (knot.value + step * (knot.sigma + sigma) / 2.0, sigma)
    }

    pub fn stabilise(&self, mut plane: ArrayViewMut2<'_, f32>) {
        match self.knots[..] {
            [only] => plane /= only.sigma as f32,
            _ => plane.mapv_inplace(|value| self.forward(value.into()) as f32),
        }
    }

    /// Turns a `clean` estimate of the stabilised plane into one of the `noisy` plane itself.
    ///
    /// The inverse is curved, so the mean of noisy values lies off the inverse of their stabilised
    /// mean. That bias is measured on the values themselves, as their distance from the tangent at
    /// their estimate, and so holds for noise of any distribution. Whatever else the estimate has
    /// lost of the total brightness is given back too.
    pub fn invert(&self, mut clean: ArrayViewMut2<'_, f32>, noisy: ArrayView2<'_, f32>) {
        if let [only] = self.knots[..] {
            return clean *= only.sigma as f32;
        }
        let (mut squares, mut count, mut bends) = (0.0, 0.0, Vec::with_capacity(clean.len()));
        let (mut lost, mut sigmas) = (0.0, 0.0);
        azip!((&clean in &clean, &noisy in noisy) if !clean.is_nan() {
            let ((value, sigma), noisy) = (self.backward(clean.into()), f64::from(noisy));
            let removed = self.forward(noisy) - f64::from(clean);
            (squares, count) = (squares + removed * removed, count + 1.0);
            (lost, sigmas) = (lost + sigma * removed, sigmas + sigma);
            bends.push((clean, (noisy - value - sigma * removed) as f32));
        });
        let [low, high] = [f32::min, f32::max].map(|pick| clean.fold(f32::NAN, |a, &b| pick(a, b)));
        let span = f64::from(high - low);
        let width =
            (BIN * (squares / count).sqrt()).max(span / MOST_BINS as f64).max(f64::MIN_POSITIVE);
        let bins = (span / width) as usize + 2;
        // A value is shared between the two bins around it.
        let shares = |stabilised: f32| {
            let place = f64::from(stabilised - low) / width;
            [(place as usize, 1.0 - place.fract()), (place as usize + 1, place.fract())]
        };
        let mut sums = vec![(0.0, PRIOR_COUNT); bins];
        for (stabilised, bend) in bends {
            for (bin, share) in shares(stabilised) {
                sums[bin] = (sums[bin].0 + share * f64::from(bend), sums[bin].1 + share);
            }
        }
        azip!((clean in &mut clean) if !clean.is_nan() {
            let biases = shares(*clean).map(|(bin, share)| share * sums[bin].0 / sums[bin].1);
            let (value, sigma) = self.backward((*clean).into());
            *clean = (value + biases[0] + biases[1] + lost * sigma / sigmas) as f32;
        });
    }
}
