//! The set that learned filters lie in, and the projection onto it.

use std::iter::repeat_n;

use crate::scales::{embed, support};
use crate::{Constraints, Dictionary, Scales, Shape, rank};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Feasible {
    pub constraints: Constraints,
    /// The most that a filter has across its channels. Beside non-negative values it must be one.
    pub rank: Option<usize>,
    /// The size of each filter; empty if all are whole.
    supports: Vec<Shape>,
}

impl Feasible {
    pub fn new(constraints: Constraints) -> Self {
        Self { constraints, ..Self::default() }
    }

    pub fn of_rank(rank: Option<usize>) -> Self {
        Self { rank, ..Self::default() }
    }

    pub fn restrict_to(&mut self, scales: &Scales, shape: Shape) {
        self.supports = scales.parts(shape).flat_map(|part| repeat_n(part, part.filters)).collect();
    }

    /// Whether filter `m` fills its place in a dictionary of `shape`.
    pub fn is_whole(&self, m: usize, shape: Shape) -> bool {
        self.supports.get(m).is_none_or(|part| part.taps() == shape.taps())
    }

    /// Whether its rank rules out any filter of this `shape`.
    pub fn restricts_rank(&self, shape: Shape) -> bool {
        self.rank.is_some_and(|rank| rank < shape.channels.min(shape.height * shape.width))
    }

    /// Moves the values of filter `m` to the nearest point of the set.
    pub fn project_filter(&self, m: usize, filter: &mut [f32], shape: Shape) {
        if self.is_whole(m, shape) {
            return self.project_whole(filter, shape);
        }
        let mut own: Vec<f32> = support(filter, self.supports[m], shape).iter().copied().collect();
        self.project_whole(&mut own, self.supports[m]);
        embed(&own, self.supports[m], filter, shape);
    }

    /// Lowering the rank keeps means of zero. At rank one it keeps values non-negative too.
    fn project_whole(&self, filter: &mut [f32], shape: Shape) {
        self.constraints.project(filter, shape.channels);
        if let Some(rank) = self.rank.filter(|_| self.restricts_rank(shape)) {
            rank::truncate(filter, shape.channels, rank);
            Constraints::None.project(filter, shape.channels);
        }
    }

    pub fn project(&self, dictionary: &mut Dictionary) {
        let shape = dictionary.shape();
        (0..shape.filters).for_each(|m| self.project_filter(m, dictionary.filter_mut(m), shape));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dictionary::dot;

    #[test]
    fn a_low_rank_goes_with_every_constraint_and_with_scales() {
        let shape = Shape::new(3, 4, 4, 5).unwrap();
        for (constraints, rank) in
            [(Constraints::None, 2), (Constraints::ZeroMean, 2), (Constraints::Nonnegative, 1)]
        {
            let mut feasible = Feasible { rank: Some(rank), ..Feasible::new(constraints) };
            feasible.restrict_to(&"2x3:2,4:1".parse().unwrap(), shape);
            let mut dictionary = Dictionary::random(shape, 0);
            dictionary.filter_mut(1).fill(0.0);
            feasible.project(&mut dictionary);
            for (m, filter) in dictionary.filters().enumerate() {
                assert!(rank::exact(filter, 5, rank).is_some() && (m == 2 || filter[79] == 0.0));
                assert!((dot(filter, filter) - 1.0).abs() < 1e-6);
                let sum = |c: usize| filter[c..].iter().step_by(5).sum::<f32>();
                match constraints {
                    Constraints::None => {}
                    Constraints::ZeroMean => assert!((0..5).all(|c| sum(c).abs() < 1e-6)),
                    Constraints::Nonnegative => assert!(filter.iter().all(|&own| own >= 0.0)),
                }
            }
        }
    }
}
