//! Clouds of points, and the axes along which they spread.

use crate::patterns::align::highest;
use crate::patterns::window::dot;

const POWER_ITERATIONS: usize = 6;

/// Points with the same number of values each.
#[derive(Clone)]
pub(super) struct Points {
    values: Vec<f32>,
    dimensions: usize,
}

impl Points {
    pub fn new(values: Vec<f32>, dimensions: usize) -> Self {
        Self { values, dimensions }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.values.chunks_exact(self.dimensions)
    }

    pub fn get(&self, index: usize) -> &[f32] {
        &self.values[index * self.dimensions..][..self.dimensions]
    }

    /// The mean of those with these `indices`.
    pub fn mean_of(&self, indices: &[usize]) -> Vec<f32> {
        let (mut mean, share) = (vec![0.0; self.dimensions], (indices.len() as f32).recip());
        for &index in indices {
            mean.iter_mut().zip(self.get(index)).for_each(|(sum, value)| *sum += share * value);
        }
        mean
    }

    /// Their sum, with each times its own of the `factors`.
    fn sum(&self, factors: impl IntoIterator<Item = f32>) -> Vec<f32> {
        let mut sum = vec![0.0; self.dimensions];
        for (point, factor) in self.iter().zip(factors).filter(|(_, factor)| *factor != 0.0) {
            sum.iter_mut().zip(point).for_each(|(sum, value)| *sum += factor * value);
        }
        sum
    }

    /// The product of each with `line`.
    fn along(&self, line: &[f32]) -> Vec<f32> {
        self.iter().map(|point| dot(point, line)).collect()
    }

    /// The same without their mean.
    pub fn centred(&self) -> Self {
        let mean = self.sum(std::iter::repeat((self.iter().len() as f32).recip()));
        let values = self.values.iter().zip(mean.iter().cycle()).map(|(own, mean)| own - mean);
        Self::new(values.collect(), self.dimensions)
    }

    /// About their first `count` principal axes, each with unit norm and at right angles to the others.
    pub fn principal(mut self, count: usize) -> Vec<Vec<f32>> {
        let count = count.min(self.dimensions).min(self.iter().len());
        let next = |_| {
            let farthest = highest(self.iter().map(|point| dot(point, point)));
            let mut axis = self.get(farthest).to_vec();
            for _ in 0..POWER_ITERATIONS {
                axis = self.sum(self.along(&axis));
                let norm = dot(&axis, &axis).sqrt().max(f32::MIN_POSITIVE);
                axis.iter_mut().for_each(|value| *value /= norm);
            }
            let places = self.along(&axis);
            for (point, place) in self.values.chunks_exact_mut(self.dimensions).zip(&places) {
                point.iter_mut().zip(&axis).for_each(|(value, axis)| *value -= place * axis);
            }
            axis
        };
        (0..count).map(next).collect()
    }
}
