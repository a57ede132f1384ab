//! The problem on one block of the working set:
//!
//! ```text
//! minimise over Δ   ½ΔᵀGΔ − cᵀΔ + λ‖x + Δ‖₁      where G = DᵀWD and c = Dᵀr
//! ```
//!
//! Neighbouring shifts of a long filter are nearly collinear. Coordinate descent copes with that if
//! it goes in random order, and is carried on by momentum from sweep to sweep.

use super::Entry;
use super::gaps::Gaps;
use crate::coding::Coding;
use crate::coding::scan::Scanner;
use crate::simd::{add_scaled, larger, quick_dot, smaller};

const MOST_SWEEPS: usize = 30;
const MOMENTUM: f32 = 0.85;
/// This share of a filter's energy is added to its curvature, which outweighs the errors of the
/// table. It only holds a step back, and so moves no optimum.
const DAMPING: f32 = 1e-5;

/// G, which is zero between members that do not overlap.
pub(super) struct Band {
    values: Vec<f32>,
    rows: Vec<Row>,
}

struct Row {
    /// The first member that it overlaps.
    first: usize,
    values: std::ops::Range<usize>,
    /// The inverse of its curvature.
    step: f32,
}

/// The values of a block, and their correlations with the residual.
#[derive(Clone)]
struct Point {
    values: Vec<f32>,
    correlations: Vec<f32>,
}

impl Band {
    pub fn new(block: &[Entry], scanner: &Scanner, gaps: &Gaps) -> Self {
        let (bank, shape) = (scanner.bank(), scanner.bank().layout.shape);
        let (reach, mut band) = (shape.width - 1, Self { values: Vec::new(), rows: Vec::new() });
        // Where each stands in a row of the table, for a filter at the first column.
        let places: Vec<usize> = block
            .iter()
            .map(|own| own.filter as usize * (2 * reach + 1) + reach + own.column)
            .collect();
        for (index, entry) in block.iter().enumerate() {
            let first = block.partition_point(|other| other.column + reach < entry.column);
            let end = block.partition_point(|other| other.column <= entry.column + reach);
            let (overlaps, start) = (scanner.overlaps(entry.filter as usize), band.values.len());
            band.values
                .extend(places[first..end].iter().map(|place| overlaps[place - entry.column]));
            band.values[start + index - first] *= 1.0 + DAMPING;
            band.rows.push(Row { first, values: start..band.values.len(), step: 0.0 });
        }
        bank.simd.vectorize(
            #[inline(always)]
            || (0..block.len()).for_each(|index| band.leave_out_gaps(block, index, scanner, gaps)),
        );
        for index in 0..block.len() {
            let step = band.values[band.place(index, index)].recip();
            band.rows[index].step = if step.is_normal() && step > 0.0 { step } else { 0.0 };
        }
        band
    }

    fn place(&self, row: usize, column: usize) -> usize {
        self.rows[row].values.start + column - self.rows[row].first
    }

    /// For the member at `index` with itself and with those before it.
    #[inline(always)]
    fn leave_out_gaps(&mut self, block: &[Entry], index: usize, scanner: &Scanner, gaps: &Gaps) {
        let (bank, shape) = (scanner.bank(), scanner.bank().layout.shape);
        let placed =
            |entry: Entry| (entry.column * shape.channels, bank.filter(entry.filter as usize));
        let (start, taps) = placed(block[index]);
        for run in gaps.within(start..start + taps.len()) {
            let from = run.start.max(start);
            let hidden = &taps[from - start..taps.len().min(run.end - start)];
            for (other, &entry) in block[..=index].iter().enumerate().skip(self.rows[index].first) {
                let (start, taps) = placed(entry);
                let lost = quick_dot(hidden, taps.get(from - start..).unwrap_or_default());
                let [below, above] = [self.place(index, other), self.place(other, index)];
                self.values[below] -= lost;
                self.values[above] = self.values[below];
            }
        }
    }

    /// Moves the values of its `block`, which have these `correlations`, until no correction
    /// exceeds the share `tolerance` of λ. The functional only falls.
    pub fn descend(
        &self,
        block: &mut [Entry],
        correlations: Vec<f32>,
        coding: &Coding,
        tolerance: f32,
        seed: u64,
    ) {
        let mut best = Point { values: block.iter().map(|own| own.value).collect(), correlations };
        let (mut point, mut rng) = (best.clone(), fastrand::Rng::with_seed(seed));
        let (mut order, mut has_momentum): (Vec<usize>, _) = ((0..block.len()).collect(), false);
        coding.simd.vectorize(
            #[inline(always)]
            || {
                for _ in 0..MOST_SWEEPS {
                    rng.shuffle(&mut order);
                    let correction = self.sweep(&mut point, &order, coding);
                    if has_momentum && point.rise_from(&best, coding.lambda) > 0.0 {
                        (point, has_momentum) = (best.clone(), false);
                        continue;
                    }
                    std::mem::swap(&mut best, &mut point);
                    if correction <= tolerance * coding.lambda {
                        break;
                    }
                    point.leap_over(&best);
                    has_momentum = true;
                }
            },
        );
        block.iter_mut().zip(best.values).for_each(|(entry, value)| entry.value = value);
    }

    /// Gives the largest change that a step made to its own correlation.
    #[inline(always)]
    fn sweep(
        &self,
        Point { values, correlations }: &mut Point,
        order: &[usize],
        coding: &Coding,
    ) -> f32 {
        let (barrier, mut largest) = (if coding.nonnegative { f32::INFINITY } else { 0.0 }, 0.0);
        for &index in order {
            let Row { first, values: ref row, step } = self.rows[index];
            let (target, threshold) =
                (values[index] + step * correlations[index], step * coding.lambda);
            let value = target - smaller(larger(target, -threshold - barrier), threshold);
            let change = std::mem::replace(&mut values[index], value) - value;
            if change != 0.0 {
                add_scaled(&mut correlations[first..], change, &self.values[row.clone()]);
                largest = larger(largest, change.abs() / step);
            }
        }
        largest
    }
}

impl Point {
    /// That of the functional.
    #[inline(always)]
    fn rise_from(&self, other: &Self, lambda: f32) -> f64 {
        let values = self.values.iter().zip(&other.values);
        let terms = values.zip(self.correlations.iter().zip(&other.correlations));
        let rise = |((new, old), (c, d)): ((&f32, &f32), (&f32, &f32))| {
            f64::from(lambda * (new.abs() - old.abs()) - 0.5 * (c + d) * (new - old))
        };
        terms.map(rise).sum()
    }

    /// Goes beyond the `next` point. Correlations are affine in the values, and so follow.
    #[inline(always)]
    fn leap_over(&mut self, next: &Self) {
        for (own, next) in
            [(&mut self.values, &next.values), (&mut self.correlations, &next.correlations)]
        {
            own.iter_mut().zip(next).for_each(|(own, next)| *own = next + MOMENTUM * (next - *own));
        }
    }
}
