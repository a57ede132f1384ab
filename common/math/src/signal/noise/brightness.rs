//! Finding the law of one channel's noise, from the [`Grain`] of small blocks.
//!
//! Blocks of noise alone crowd on a curve, as tightly as chance allows, and texture scatters the rest
//! above it. So a curve scores for each block on it, and pays for each below it. Texture that differs
//! between dark and bright parts makes no such crowd, and so does not pass for a law.

use ndarray::{Array2, ArrayView2, ArrayView3};
use rayon::prelude::*;

use super::blocks::Mark;
use super::grain::{Grain, Point};
use super::law::Law;
use crate::linear::solve;
use crate::quantile::quantile;

/// The blocks are sorted into about so many bins of brightness, and into more where they are few.
const BINS: usize = 8;
const FEWEST_IN_A_BIN: usize = 24;
/// So many vote for their bin, lest a dark ground outvote what is bright.
const MOST_IN_A_BIN: usize = 96;
/// How likely a block is on the curve and below it, beside one that is above it.
const ON: f32 = 3.0;
const BELOW: f32 = 0.03;
/// What each degree of a curve costs. White noise has not been through a camera's tone curve, and is
/// more often even.
const COST_OF_A_DEGREE: f64 = 0.05;
const COST_IF_WHITE: f64 = 0.1;
/// The least score of a curve that is not constant.
const LEAST_SCORE: f64 = 0.2;
/// No law falls below this share of both its ends. Events of either sign do so, around a quiet ground.
const DIP: f64 = 0.8;
/// What is brightest is rare, so a rising curve holds for this many times the range that shows it.
const REACH: f64 = 4.0;
const REFITS: usize = 3;
const SEGMENTS: usize = 16;

/// A polynomial for the energy at each mean, which stays at or above a floor.
struct Curve {
    coefficients: Vec<f64>,
    floor: f64,
}

/// The law of `plane`, whose values are about `unit` in size, scaled so that its usual σ is that unit. With
/// it comes the variance of the fine detail once it is stabilised, or zero if the law is constant.
pub(super) fn law(
    plane: ArrayView2<'_, f32>,
    marks: ArrayView3<'_, Mark>,
    unit: f32,
) -> (Law, f32) {
    let scaled = Array2::from_shape_fn(plane.dim(), |place| (plane[place] / unit).clamp(-1e9, 1e9));
    let grain = Grain::of(scaled.view(), marks);
    let highest = scaled.fold(f32::MIN, |most, value| value.max(most));
    let Some((knots, usual)) = grain.and_then(|grain| grain.knots(highest.into())) else {
        return (Law::constant(unit), 0.0);
    };
    let scale = f64::from(unit);
    let points: Vec<_> =
        knots.iter().map(|k| (k.mean * scale, k.energy / usual * scale * scale)).collect();
    (Law::through(&points, unit), usual as f32)
}

impl Grain {
    /// Those of the best curve for values up to the `highest`, and its mean energy over the blocks, unless
    /// that curve is constant.
    fn knots(&self, highest: f64) -> Option<(Vec<Point>, f64)> {
        let bins = self.bins();
        let crowds: Vec<Point> = bins.iter().map(|bin| self.crowd(bin)).collect();
        let (dark, bright) = (crowds[0].mean, crowds[crowds.len() - 1].mean);
        // Events of one shape crowd too, but vary more within a block than their means do between blocks.
        if bright - dark <= self.unevenness {
            return None;
        }
        let voters =
            bins.iter().flat_map(|bin| bin.iter().step_by(bin.len().div_ceil(MOST_IN_A_BIN)));
        let voters: Vec<Point> = voters.copied().collect();
        let cost = if self.is_white { COST_IF_WHITE } else { COST_OF_A_DEGREE };
        let scored = (0..crowds.len().min(3)).filter_map(|degree| {
            let curve = self.best_curve(degree, &crowds, &voters)?;
            Some((self.score(&curve, &voters) - cost * degree as f64, curve))
        });
        let (score, curve) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let lower_end = curve.at(dark).min(curve.at(bright));
        let has_dip = crowds.iter().any(|crowd| curve.at(crowd.mean) < DIP * lower_end);
        if curve.coefficients.len() == 1 || score < LEAST_SCORE || has_dip {
            return None;
        }

        let darkest = self.blocks[0].mean;
        let start = if curve.at(darkest) < curve.at(dark) { darkest } else { dark };
        let furthest = highest.clamp(bright, dark + REACH * (bright - dark));
        let end = if curve.at(furthest) > curve.at(bright) { furthest } else { bright };
        let at = |mean: f64| curve.at(mean.clamp(start, end));
        let usual =
            self.blocks.iter().map(|block| at(block.mean)).sum::<f64>() / self.blocks.len() as f64;
        // The knots lie closest in the dark, where a variance may change many times over.
        let means =
            (0..=SEGMENTS).map(|k| start + (end - start) * (k as f64 / SEGMENTS as f64).powi(2));
        Some((means.map(|mean| Point { mean, energy: at(mean) }).collect(), usual))
    }

    fn bins(&self) -> Vec<&[Point]> {
        let (mut rest, mut bins, count) = (&self.blocks[..], Vec::new(), self.blocks.len());
        let span = rest[count - FEWEST_IN_A_BIN / 2].mean - rest[FEWEST_IN_A_BIN / 2].mean;
        while let Some(first) = rest.first() {
            let near = rest.partition_point(|block| block.mean < first.mean + span / BINS as f64);
            let len = near.min(count / BINS).max(FEWEST_IN_A_BIN);
            let bin;
            (bin, rest) =
                rest.split_at(if len + FEWEST_IN_A_BIN > rest.len() { rest.len() } else { len });
            bins.push(bin);
        }
        bins
    }

    /// The middle of the lowest crowd in a `bin`.
    fn crowd(&self, bin: &[Point]) -> Point {
        let logs: Vec<f32> = bin.iter().map(|block| block.energy.ln() as f32).collect();
        let low = quantile(&mut logs.clone(), 0.1).expect("no bin is empty");
        let (mut level, mut mean) = (low + self.spread, 0.0);
        for _ in 0..=REFITS {
            let (mut weights, mut levels, mut means) = (0.0, 0.0, 0.0);
            for (block, &log) in bin.iter().zip(&logs) {
                let weight = f64::from((-0.5 * ((log - level) / self.spread).powi(2)).exp());
                weights += weight;
                (levels, means) = (levels + weight * f64::from(log), means + weight * block.mean);
            }
            (level, mean) = ((levels / weights) as f32, means / weights);
        }
        Point { mean, energy: level.exp().into() }
    }

    /// Tries the curves through one crowd from each of `degree` + 1 groups, and refits the best.
    fn best_curve(&self, degree: usize, crowds: &[Point], voters: &[Point]) -> Option<Curve> {
        let floor = crowds.iter().map(|crowd| crowd.energy).reduce(f64::min)? / 2.0;
        let group = |k: usize| {
            &crowds[k * crowds.len() / (degree + 1)..(k + 1) * crowds.len() / (degree + 1)]
        };
        let choices = (0..=degree).fold(vec![Vec::new()], |choices: Vec<Vec<Point>>, k| {
            let longer = |choice: &Vec<Point>| {
                group(k).iter().map(|&p| [&choice[..], &[p]].concat()).collect::<Vec<_>>()
            };
            choices.iter().flat_map(longer).collect()
        });
        let few: Vec<Point> = voters.iter().copied().step_by(3).collect();
        let scored = |choice: Vec<Point>| {
            let curve = Curve::fitted(degree, floor, choice.into_iter().map(|point| (point, 1.0)))?;
            Some((self.score(&curve, &few), curve))
        };
        let scored: Vec<_> = choices.into_par_iter().filter_map(scored).collect();
        let mut curve = scored.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?.1;
        for _ in 0..REFITS {
            let weighted = voters.iter().map(|&block| {
                let (on, off) = self.likelihoods(&curve, block);
                (block, f64::from(on / (on + off)) / curve.at(block.mean).powi(2))
            });
            curve = Curve::fitted(degree, floor, weighted)?;
        }
        Some(curve)
    }

    /// Those of a `block` as noise alone, and as anything else.
    fn likelihoods(&self, curve: &Curve, block: Point) -> (f32, f32) {
        let distance = ((block.energy / curve.at(block.mean)) as f32).ln() / self.spread;
        (ON * (-0.5 * distance * distance).exp(), if distance > 0.0 { 1.0 } else { BELOW })
    }

    fn score(&self, curve: &Curve, voters: &[Point]) -> f64 {
        let likelihoods = voters.iter().map(|&block| self.likelihoods(curve, block));
        likelihoods.map(|(on, off)| f64::from((on + off).ln())).sum::<f64>() / voters.len() as f64
    }
}

impl Curve {
    /// By least squares, to points and their weights.
    fn fitted(
        degree: usize,
        floor: f64,
        points: impl Iterator<Item = (Point, f64)>,
    ) -> Option<Self> {
        let (mut moments, mut right) = ([0.0; 5], vec![0.0; degree + 1]);
        for (Point { mean, energy }, weight) in points {
            let powers = || std::iter::successors(Some(weight), |power| Some(power * mean));
            moments.iter_mut().zip(powers()).for_each(|(sum, power)| *sum += power);
            right.iter_mut().zip(powers()).for_each(|(sum, power)| *sum += power * energy);
        }
        Some(Self { coefficients: solve(|_| 0, |i, j| moments[i + j], right)?, floor })
    }

    fn at(&self, mean: f64) -> f64 {
        self.coefficients.iter().rfold(0.0, |sum, own| sum * mean + own).max(self.floor)
    }
}
