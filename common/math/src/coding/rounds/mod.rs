//! The rounds of a working-set descent under each stopping rule, whatever its penalty.

pub(super) mod multiplier;

use self::multiplier::Residuals;
use super::Effort;
use super::cost::Cost;
use super::problem::Problem;
use super::stopping::duality::Certificate;
use super::stopping::estimate::Estimate;
use super::stopping::optimality::Optimality;
use crate::SparseCode;

/// Fewer rounds cost learning a visible amount, and more gain little.
const LEARNING_ROUNDS: usize = 4;
/// A violation of v leaves a gap of less than v, so this share of a tolerance may be left alone.
pub(crate) const SLACK: f32 = 0.8;

/// A solver whose rounds scan for coefficients that violate optimality, and then sweep those that
/// it has admitted. A `slack` is the violation that may be left alone, as a share of the penalty.
pub(crate) trait Descend {
    fn residuals(&mut self) -> &mut Residuals;

    fn cost(&self) -> Cost;

    /// By plane.
    fn codes(&self) -> Vec<SparseCode>;

    /// Grows the working set. To save time, it may overlook some violations.
    fn scan(&mut self, round: usize, slack: f32);

    /// Overlooks none, and returns the largest. That may be given as the slack if it is less.
    fn scan_safely(&mut self, slack: f32) -> f32;

    /// Whether the last scan overlooked something that matters at this `accuracy`.
    fn finds_overlooked(&mut self, accuracy: f64) -> bool;

    fn sweep(&mut self, round: usize, slack: f32);

    /// Whether it leaves the problem to another solver, so that its result means nothing.
    fn has_yielded(&self) -> bool {
        false
    }

    /// An estimate that knows how slow this solver can be.
    fn estimate(&self, accuracy: f64) -> Estimate;

    /// A lower bound on the optimum, unless it could not yet prove `cost` to be within `tolerance`.
    /// The round's scan comes first.
    fn lower_bound(&mut self, round: usize, cost: Cost, tolerance: f64) -> Option<f64>;
}

/// What is known of a code's distance from the optimum. The fields are those of a `Solution`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Distance {
    pub gap: Option<f64>,
    pub estimate: Option<f64>,
    pub violation: Option<f32>,
}

/// Runs a `solver` of these `planes` until their stopping rule holds.
pub(crate) fn run(solver: &mut impl Descend, planes: &[Problem]) -> Distance {
    // Free coefficients in any plane leave no gap, and that plane has an accuracy instead.
    let mut efforts = planes.iter().map(|plane| plane.coding.effort);
    let effort = efforts.find(|effort| matches!(effort, Effort::Accuracy(_)));
    let rounds = match effort.unwrap_or(planes[0].coding.effort) {
        Effort::Gap(tolerance) => return certified(solver, planes, tolerance),
        Effort::Accuracy(accuracy) => return estimated(solver, planes, accuracy),
        Effort::Iterations(rounds) => rounds,
        Effort::Learning => LEARNING_ROUNDS,
    };
    for round in planes[0].rounds().take(rounds) {
        solver.scan(round, 0.0);
        solver.sweep(round, 0.0);
        if solver.has_yielded() {
            break;
        }
    }
    Distance::default()
}

/// Runs until the duality gap is within `tolerance`.
fn certified(solver: &mut impl Descend, planes: &[Problem], tolerance: f64) -> Distance {
    let (mut certificate, slack) = (Certificate::new(tolerance), SLACK * tolerance as f32);
    let mut cost = solver.cost();
    for round in planes[0].rounds() {
        solver.scan(round, slack);
        let bound = solver.lower_bound(round, cost, tolerance);
        if bound.is_some_and(|bound| certificate.settles(cost, bound)) {
            break;
        }
        cost = finish_round(solver, round, slack);
        if solver.has_yielded() {
            return Distance::default();
        }
    }
    let violation = polish(solver, planes, cost, tolerance);
    Distance { gap: Some(certificate.gap()), estimate: None, violation }
}

/// Runs until the functional is estimated to be within `accuracy`.
fn estimated(solver: &mut impl Descend, planes: &[Problem], accuracy: f64) -> Distance {
    let mut estimate = solver.estimate(accuracy);
    let slack = SLACK * accuracy.min(0.01) as f32;
    let (mut has_overlooked, mut cost) = (false, None);
    for round in planes[0].rounds() {
        // A stall may only mean that scans have overlooked what is left to do.
        let is_thorough = has_overlooked || estimate.has_stalled();
        if is_thorough {
            solver.scan_safely(slack);
        } else {
            solver.scan(round, slack);
        }
        let has_settled = estimate.settles(*cost.insert(finish_round(solver, round, slack)));
        if solver.has_yielded() {
            return Distance::default();
        }
        // A stiff penalty can hold the code still for a few rounds, far from its optimum.
        if has_settled && estimate.has_stalled() && solver.residuals().has_multiplier() {
            solver.residuals().drop_multiplier();
        } else if has_settled && (is_thorough || !estimate.has_stalled()) {
            if is_thorough || !solver.finds_overlooked(accuracy) {
                break;
            }
            has_overlooked = true;
        }
    }
    let violation = cost.and_then(|cost| polish(solver, planes, cost, accuracy));
    Distance { gap: None, estimate: estimate.relative_error(), violation }
}

/// Goes on where the functional is no guide, and returns any violation at which it gave up. Plain
/// descent only lowers the functional, so the gap and the estimate still hold.
fn polish(
    solver: &mut impl Descend,
    planes: &[Problem],
    cost: Cost,
    tolerance: f64,
) -> Option<f32> {
    let mut optimality = Optimality::if_needed(planes, cost, tolerance)?;
    solver.residuals().drop_multiplier();
    for round in planes[0].rounds() {
        // A residual this large loses small steps to rounding.
        let codes = planes.iter().zip(solver.codes());
        solver.residuals().seen = codes.map(|(plane, code)| plane.residual_of(&code)).collect();
        // No scan sees a coefficient that is too large, so one sweep comes first.
        let violation = solver.scan_safely(optimality.slack());
        if round > 0 && optimality.settles(violation) {
            break;
        }
        solver.sweep(round, optimality.slack());
    }
    optimality.shortfall()
}

/// All of a round that follows its scan.
fn finish_round(solver: &mut impl Descend, round: usize, slack: f32) -> Cost {
    solver.sweep(round, slack / 2.0);
    let cost = solver.cost();
    solver.residuals().review_multiplier(cost.total());
    cost
}
