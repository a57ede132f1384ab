//! Penalties with a second term, against a dense oracle.

use ndarray::{Array4, Axis, Zip};

use super::*;

const PENALTIES: [Penalty; 3] = [Penalty::ElasticNet, Penalty::Joint, Penalty::Gradient];
const LAMBDA: f64 = 0.1;

/// A problem in double precision. Its maps are by plane, row, column and filter.
struct Oracle<'a> {
    dictionary: &'a Dictionary,
    signals: Vec<Array3<f64>>,
    coding: Coding,
    /// λw and μv.
    thresholds: Array4<f64>,
    mu: Array3<f64>,
}

/// `x[i + 1] − x[i]` along `axis`, or with `back`, `x[i − 1] − x[i]`.
fn differences(x: &Array4<f64>, axis: usize, back: bool) -> Array4<f64> {
    let len = x.len_of(Axis(axis));
    let moved: Vec<usize> = (0..len).map(|i| (i + if back { len - 1 } else { 1 }) % len).collect();
    x.select(Axis(axis), &moved) - x
}

impl Oracle<'_> {
    fn residuals(&self, x: &Array4<f64>) -> Vec<Array3<f64>> {
        let planes = self.signals.iter().zip(x.outer_iter());
        planes
            .map(|(signal, maps)| residual_of(self.dictionary, signal, &maps.to_owned()))
            .collect()
    }

    fn functional(&self, x: &Array4<f64>) -> f64 {
        let second = match self.coding.penalty {
            Penalty::ElasticNet => x.pow2().sum_axis(Axis(0)) / 2.0,
            Penalty::Joint => x.pow2().sum_axis(Axis(0)).sqrt(),
            _ => {
                (differences(x, 1, false).pow2() + differences(x, 2, false).pow2())
                    .sum_axis(Axis(0))
                    / 2.0
            }
        };
        let misfit: f64 = self.residuals(x).iter().map(|r| 0.5 * r.pow2().sum()).sum();
        misfit + (x.abs() * &self.thresholds).sum() + (second * &self.mu).sum()
    }

    /// By accelerated proximal gradient, in which the quadratic terms count as smooth.
    fn optimum(&self) -> f64 {
        let l1_squared = |d: &[f32]| d.iter().map(|v| f64::from(v.abs())).sum::<f64>().powi(2);
        let largest_mu = self.mu.fold(0.0, |most, &mu| mu.max(most));
        let step =
            (self.dictionary.filters().map(l1_squared).sum::<f64>() + 8.0 * largest_mu).recip();
        let (mut x, mut y) = (self.thresholds.mapv(|_| 0.0), self.thresholds.mapv(|_| 0.0));
        for k in 0..2000 {
            let mut next = match self.coding.penalty {
                Penalty::ElasticNet => -&y * &self.mu,
                Penalty::Joint => &y * 0.0,
                _ => {
                    let all = [(1, false), (1, true), (2, false), (2, true)];
                    all.into_iter()
                        .fold(&y * 0.0, |sum, (axis, back)| sum + differences(&y, axis, back))
                        * &self.mu
                }
            };
            for (mut pull, residual) in next.outer_iter_mut().zip(self.residuals(&y)) {
                pull += &correlate(self.dictionary, &residual);
            }
            next = Zip::from(&(next * step + &y)).and(&self.thresholds).map_collect(|v, t| {
                let shrunk = v - v.clamp(-step * t, step * t);
                if self.coding.nonnegative { shrunk.max(0.0) } else { shrunk }
            });
            if self.coding.penalty == Penalty::Joint {
                let norms = next.pow2().sum_axis(Axis(0)).sqrt() + 1e-300;
                next *= &(1.0 - step * &self.mu / norms).mapv(|kept| kept.max(0.0));
            }
            y = &next + &((&next - &x) * (k as f64 / (k as f64 + 3.0)));
            x = next;
        }
        self.functional(&x)
    }

    /// The functional of `solutions`, which must have reported it and their residuals rightly.
    fn judge(&self, solutions: &[Solution]) -> f64 {
        let maps: Vec<_> = solutions.iter().map(|one| dense(&one.code, self.mu.dim().2)).collect();
        let x = ndarray::stack(Axis(0), &maps.iter().map(|one| one.view()).collect::<Vec<_>>())
            .unwrap();
        for (solution, residual) in solutions.iter().zip(self.residuals(&x)) {
            assert!((solution.residual.mapv(f64::from) - residual).iter().all(|e| e.abs() < 1e-4));
        }
        let (functional, reported) =
            (self.functional(&x), solutions.iter().map(|one| one.functional));
        assert!((reported.sum::<f64>() / functional - 1.0).abs() < 2e-5);
        functional
    }
}

#[test]
fn each_penalty_reaches_the_oracles_optimum_under_both_rules() {
    let mut rng = fastrand::Rng::with_seed(0);
    let small = problems().filter(|(d, s)| d.values().len() * s.len() < 15_000);
    for (index, (dictionary, signal)) in small.enumerate() {
        for (variant, penalty) in (index..).zip(PENALTIES.into_iter().cycle().take(6)) {
            let (is_weighted, is_masked) = (variant % 2 == 0, variant % 4 >= 2);
            let mut signals = [signal.clone(), &signal * 0.6 + noise(signal.dim(), 5) * 0.3];
            if is_masked {
                signals[1] = with_holes(&signals[1]);
            }
            let size = (signal.dim().0, signal.dim().1, dictionary.shape().filters());
            let mut weight = || if is_weighted { 0.3 + 2.0 * rng.f32() } else { 1.0 };
            let each = [(); 2].map(|()| Array3::from_shape_simple_fn(size, &mut weight));
            let of_mu: Vec<f32> =
                (0..size.2).map(|m| if m == 1 { 0.0 } else { weight() }).collect();
            let (mu, nonnegative) = ([0.03, 0.5, 0.1][index % 3], variant % 5 == 0);
            let coding = Coding { penalty, mu, nonnegative, ..Coding::new(LAMBDA as f32) };
            let oracle = Oracle {
                dictionary: &dictionary,
                signals: signals.iter().map(|signal| signal.mapv(f64::from)).collect(),
                coding,
                thresholds: ndarray::stack![Axis(0), each[0], each[1]]
                    .mapv(|w| LAMBDA * f64::from(w)),
                mu: Array3::from_shape_fn(size, |(_, _, m)| f64::from(mu * of_mu[m])),
            };
            let (optimum, case) = (oracle.optimum(), format!("{} {coding:?}", dictionary.shape()));
            let planes = [0, 1].map(|k| (signals[k].view(), Weights::Coefficients(&each[k])));
            let solve = |effort| {
                let coder = Coder::new(&dictionary, Coding { effort, ..coding });
                coder.with_mu_weights(Weights::Filters(&of_mu)).solve_planes(&planes).unwrap()
            };
            for tolerance in [3e-2, 1e-4] {
                let proved = solve(Effort::Gap(tolerance));
                assert!(proved.iter().all(|one| one.gap.unwrap() <= tolerance), "{case}");
                let gap = proved.iter().map(|one| one.gap.unwrap()).fold(0.0, f64::max);
                let error = oracle.judge(&proved) / optimum - 1.0;
                assert!(
                    (-1e-4..gap / (1.0 - gap) + 2e-6).contains(&error),
                    "{case}: {error} {gap}"
                );
            }
            let error = oracle.judge(&solve(Effort::Accuracy(1e-3))) / optimum - 1.0;
            assert!(error < 1e-3, "{case}: {error}");
        }
    }
}

/// That is the usual use of the gradient penalty: the impulse's map is the lowpass part.
#[test]
fn a_free_impulse_with_a_smooth_map_carries_an_offset_across_tiles_and_holes() {
    let shape = Shape::new(3, 2, 2, 1).unwrap();
    let mut dictionary = Dictionary::random(shape, 0);
    dictionary.filter_mut(0).copy_from_slice(&[1.0, 0.0, 0.0, 0.0]);
    let signal = with_holes(&(noise((35, 9, 1), 0) + 2.0));
    let (weights, of_mu) = ([0.0, 1.0, 1.0], [1.0, 0.0, 0.2]);
    for mu in [0.2, 5.0] {
        let coding = Coding { penalty: Penalty::Gradient, mu, ..Coding::new(LAMBDA as f32) };
        let oracle = Oracle {
            dictionary: &dictionary,
            signals: vec![signal.mapv(f64::from)],
            coding,
            thresholds: Array4::from_shape_fn((1, 35, 9, 3), |(.., m)| {
                LAMBDA * f64::from(weights[m])
            }),
            mu: Array3::from_shape_fn((35, 9, 3), |(.., m)| f64::from(mu * of_mu[m])),
        };
        let coder = Coder::new(&dictionary, coding).with_weights(Weights::Filters(&weights));
        let solution =
            coder.with_mu_weights(Weights::Filters(&of_mu)).solve(signal.view()).unwrap();
        assert!(solution.gap.is_none() && solution.estimate.unwrap() <= 1e-3);
        assert!((oracle.judge(&[solution]) / oracle.optimum() - 1.0).abs() < 1e-3, "{mu}");
    }
}

#[test]
fn a_very_smooth_map_is_solved_if_it_is_free_and_otherwise_admits_to_being_far_off() {
    let mut dictionary = Dictionary::random(Shape::new(2, 2, 2, 1).unwrap(), 0);
    dictionary.filter_mut(0).copy_from_slice(&[1.0, 0.0, 0.0, 0.0]);
    let rough = noise((64, 70, 1), 0);
    let (rough, offset) = (&rough - rough.mean().unwrap(), 0.5);
    // With λ this large only the impulse has a code, and the smoothest one is the offset.
    let solve = |mu, weight| {
        let (weights, of_mu) = ([weight, 1.0], [1.0, 0.0]);
        let coding = Coding {
            penalty: Penalty::Gradient,
            mu,
            effort: Effort::Accuracy(1e-3),
            ..Coding::new(9.0)
        };
        let coder = Coder::new(&dictionary, coding).with_weights(Weights::Filters(&weights));
        coder.with_mu_weights(Weights::Filters(&of_mu)).solve((&rough + offset).view()).unwrap()
    };
    let best = 0.5 * f64::from(rough.pow2().sum());
    for mu in [1e4, 1e7] {
        let solution = solve(mu, 0.0);
        assert!(
            (solution.functional / best - 1.0).abs() < 1e-3 && solution.estimate.unwrap() <= 1e-3
        );
    }
    let stuck = solve(1e7, 1e-6);
    assert!(stuck.functional > 2.0 * best && stuck.estimate.unwrap() > 0.1);
}

#[test]
fn no_penalty_depends_on_the_threads_or_the_instruction_set() {
    let dictionary = Dictionary::random(Shape::new(5, 1, 3, 1).unwrap(), 0);
    let signals = [0, 1].map(|seed| noise((100, 70, 1), seed));
    let planes = signals.each_ref().map(|signal| (signal.view(), Weights::Uniform));
    for penalty in PENALTIES {
        let solve = |(threads, simd)| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let coder =
                Coder::new(&dictionary, Coding { penalty, mu: 0.1, simd, ..Coding::new(0.2) });
            let solutions = pool.install(|| coder.solve_planes(&planes).unwrap());
            solutions.into_iter().map(|one| one.code).collect::<Vec<_>>()
        };
        let all: Vec<_> = [1, 4].into_iter().cycle().zip(Simd::available()).map(solve).collect();
        assert!(all.iter().all(|codes| *codes == all[0] && !codes[1].coefficients().is_empty()));
    }
}

#[test]
fn what_a_penalty_cannot_take_is_refused() {
    let dictionary = Dictionary::random(Shape::new(2, 3, 3, 1).unwrap(), 0);
    let (signal, other, each) = (noise((6, 6, 1), 0), noise((6, 7, 1), 0), Array3::ones((6, 6, 2)));
    let coder = |penalty, mu, solver| {
        Coder::new(&dictionary, Coding { penalty, mu, solver, ..Coding::new(0.1) })
    };
    let refusal = |coder: Coder| coder.solve(signal.view()).unwrap_err();
    assert!(matches!(refusal(coder(Penalty::Joint, -1.0, Solver::Cd)), CodingError::Mu(_)));
    assert!(matches!(
        refusal(coder(Penalty::Joint, 1.0, Solver::Admm)),
        CodingError::PenaltyOfAdmm
    ));
    let smooth = coder(Penalty::Gradient, 1.0, Solver::Cd);
    let each = Weights::Coefficients(&each);
    assert!(matches!(refusal(smooth.with_mu_weights(each)), CodingError::GradientWeights));
    assert!(matches!(refusal(smooth.stopped_by(&true.into())), CodingError::Stopped));
    let planes = [signal.view(), other.view()].map(|plane| (plane, Weights::Uniform));
    assert!(matches!(
        coder(Penalty::Joint, 1.0, Solver::Cd).solve_planes(&planes),
        Err(CodingError::Planes)
    ));
}
