//! The missing values of a signal, as runs.

use std::ops::Range;

use crate::coding::problem::Problem;
use crate::values::flat;

/// What a run costs each pair of filters that covers it, beside one for each of its values.
const RUN_COST: usize = 20;
/// The mean cost, in the length of a filter and for each channel, at which the two descents tie.
const MOST_COST: usize = 1024;

/// By the index of a value, which goes on counting as far as a filter of a block can reach.
#[derive(Default)]
pub(super) struct Gaps(Vec<Range<usize>>);

impl Gaps {
    /// Unless they would cost more than the table of overlaps saves.
    pub fn of(problem: &Problem) -> Option<Self> {
        let Some(mask) = problem.mask.as_ref().map(flat) else { return Some(Self::default()) };
        let (mut runs, mut cost) = (Vec::<Range<usize>>::new(), 0);
        let chunks = mask.chunks(256).enumerate();
        for (index, chunk) in
            chunks.filter(|(_, own)| own.iter().fold(false, |any, &v| any | (v == 0.0)))
        {
            for (at, _) in (256 * index..).zip(chunk).filter(|(_, known)| **known == 0.0) {
                match runs.last_mut().filter(|run| run.end == at) {
                    Some(run) => (run.end, cost) = (at + 1, cost + 1),
                    None => {
                        runs.push(at..at + 1);
                        cost += RUN_COST;
                    }
                }
            }
            (cost * problem.shape.width <= MOST_COST * mask.len()).then_some(())?;
        }
        let turned = |by: usize| runs.iter().map(move |run| run.start + by..run.end + by);
        Some(Self((0..3).flat_map(|turns| turned(turns * mask.len())).collect()))
    }

    /// Those that reach into some `values`.
    pub fn within(&self, values: Range<usize>) -> &[Range<usize>] {
        let rest = &self.0[self.0.partition_point(|run| run.end <= values.start)..];
        &rest[..rest.partition_point(|run| run.start < values.end)]
    }

    pub fn clear(&self, residual: &mut [f32]) {
        self.within(0..residual.len()).iter().for_each(|run| residual[run.clone()].fill(0.0));
    }
}
