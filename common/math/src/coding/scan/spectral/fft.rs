//! Many FFTs at once, one in each lane of a vector.
//!
//! Libraries vectorise within one transform, which takes shuffles, and a 2-D one transposes too. A
//! scan has a transform for each pair of filters, so lanes need never meet, and vectors of any width
//! give the same bits. The algorithm is Stockham's, which sorts as it goes.

use std::f64::consts::TAU;

use pulp::Simd;

/// The real and the imaginary parts of a vector of numbers.
pub(super) type Complex<S> = [<S as Simd>::f32s; 2];

/// A plan for one length.
pub(super) struct Fft {
    pub len: usize,
    passes: Vec<Pass>,
}

struct Pass {
    radix: usize,
    /// The distance between the results of a butterfly.
    run: usize,
    butterflies: Vec<Butterfly>,
}

struct Butterfly {
    /// Where its first result goes.
    place: usize,
    /// The twiddles of its other results. The last pass, which alone has a radix of 6, needs none.
    cos: [f32; 3],
    sin: [f32; 3],
}

impl Fft {
    /// For the shortest length from `least` on that is a power of two, times 1, 3 or 9.
    pub fn at_least(least: usize) -> Self {
        let lengths = [1, 3, 9].map(|odd| odd * least.div_ceil(odd).next_power_of_two());
        let len = lengths.into_iter().min().expect("there are three");
        let (mut passes, mut run) = (Vec::new(), 1);
        while run < len {
            let rest = len / run;
            let radix = [4, 3, 2].into_iter().find(|&radix| rest.is_multiple_of(radix));
            let radix = if rest == 6 { 6 } else { radix.expect("there is no other factor") };
            let butterfly = |index: usize| {
                let angles = [1, 2, 3].map(|j| -TAU * (index / run * j) as f64 / rest as f64);
                let [cos, sin] = [f64::cos, f64::sin].map(|part| angles.map(|a| part(a) as f32));
                Butterfly { place: index / run * run * radix + index % run, cos, sin }
            };
            passes.push(Pass {
                radix,
                run,
                butterflies: (0..len / radix).map(butterfly).collect(),
            });
            run *= radix;
        }
        Self { len, passes }
    }

    pub fn passes(&self) -> usize {
        self.passes.len()
    }

    /// Transforms `values` with the help of `spare`, and returns whichever of the two has the result.
    #[inline(always)]
    pub fn apply<'a, S: Simd>(
        &self,
        simd: S,
        values: &'a mut [Complex<S>],
        spare: &'a mut [Complex<S>],
    ) -> &'a [Complex<S>] {
        let (mut from, mut to) = (&mut values[..self.len], &mut spare[..self.len]);
        for pass in &self.passes {
            match (pass.radix, pass.butterflies.len() == pass.run) {
                (3, false) => pass.apply::<S, 3, true>(simd, from, to),
                (_, false) => pass.apply::<S, 4, true>(simd, from, to),
                (2, true) => pass.apply::<S, 2, false>(simd, from, to),
                (3, true) => pass.apply::<S, 3, false>(simd, from, to),
                (4, true) => pass.apply::<S, 4, false>(simd, from, to),
                (_, true) => pass.apply::<S, 6, false>(simd, from, to),
            }
            (from, to) = (to, from);
        }
        from
    }
}

impl Pass {
    #[inline(always)]
    fn apply<S: Simd, const RADIX: usize, const TWIDDLES: bool>(
        &self,
        simd: S,
        from: &[Complex<S>],
        to: &mut [Complex<S>],
    ) {
        // Slices of one length need no bounds checks in the loop.
        let count = self.butterflies.len();
        let mut parts = [&from[..count]; RADIX];
        for (j, part) in parts.iter_mut().enumerate() {
            *part = &from[j * count..][..count];
        }
        for (index, Butterfly { place, cos, sin }) in self.butterflies.iter().enumerate() {
            let mut points = [parts[0][index]; RADIX];
            for j in 1..RADIX {
                points[j] = parts[j][index];
            }
            butterfly(simd, &mut points);
            let place = if TWIDDLES { *place } else { index };
            to[place] = points[0];
            for j in 1..RADIX {
                to[place + j * self.run] = if TWIDDLES {
                    times(simd, points[j], cos[j - 1], sin[j - 1])
                } else {
                    points[j]
                };
            }
        }
    }
}

/// The DFT of a few `points`.
#[inline(always)]
fn butterfly<S: Simd>(simd: S, points: &mut [Complex<S>]) {
    match points {
        [a, b] => [*a, *b] = of_two(simd, *a, *b),
        [a, b, c] => [*a, *b, *c] = of_three(simd, *a, *b, *c),
        [a, b, c, d] => {
            let ([even, even_odd], [odd, odd_odd]) = (of_two(simd, *a, *c), of_two(simd, *b, *d));
            [*a, *c] = of_two(simd, even, odd);
            let ([re, im], [u, v]) = (even_odd, odd_odd);
            *b = [simd.add_f32s(re, v), simd.sub_f32s(im, u)];
            *d = [simd.sub_f32s(re, v), simd.add_f32s(im, u)];
        }
        // Good and Thomas: as 2 and 3 have no common factor, reordering takes the place of twiddles.
        [a, b, c, d, e, f] => {
            let (even, odd) = (of_three(simd, *a, *c, *e), of_three(simd, *d, *f, *b));
            [*a, *d] = of_two(simd, even[0], odd[0]);
            [*e, *b] = of_two(simd, even[1], odd[1]);
            [*c, *f] = of_two(simd, even[2], odd[2]);
        }
        _ => unreachable!("no plan has this radix"),
    }
}

#[inline(always)]
fn of_two<S: Simd>(simd: S, a: Complex<S>, b: Complex<S>) -> [Complex<S>; 2] {
    [plus(simd, a, b), [simd.sub_f32s(a[0], b[0]), simd.sub_f32s(a[1], b[1])]]
}

#[inline(always)]
fn of_three<S: Simd>(simd: S, a: Complex<S>, b: Complex<S>, c: Complex<S>) -> [Complex<S>; 3] {
    let [sum, [u, v]] = of_two(simd, b, c);
    let (cos, sin) = (simd.splat_f32s(-0.5), simd.splat_f32s(0.866_025_4));
    let (re, im) = (simd.mul_add_e_f32s(cos, sum[0], a[0]), simd.mul_add_e_f32s(cos, sum[1], a[1]));
    [
        plus(simd, a, sum),
        [simd.mul_add_e_f32s(sin, v, re), simd.negate_mul_add_e_f32s(sin, u, im)],
        [simd.negate_mul_add_e_f32s(sin, v, re), simd.mul_add_e_f32s(sin, u, im)],
    ]
}

#[inline(always)]
pub(super) fn plus<S: Simd>(simd: S, a: Complex<S>, b: Complex<S>) -> Complex<S> {
    [simd.add_f32s(a[0], b[0]), simd.add_f32s(a[1], b[1])]
}

/// Each lane times `cos + i sin`.
#[inline(always)]
pub(super) fn times<S: Simd>(simd: S, [re, im]: Complex<S>, cos: f32, sin: f32) -> Complex<S> {
    let (cos, sin) = (simd.splat_f32s(cos), simd.splat_f32s(sin));
    [
        simd.negate_mul_add_e_f32s(im, sin, simd.mul_f32s(re, cos)),
        simd.mul_add_e_f32s(re, sin, simd.mul_f32s(im, cos)),
    ]
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn every_plan_agrees_with_the_naive_dft() {
        let mut rng = fastrand::Rng::with_seed(0);
        for least in (1..150).chain([1000, 2100]) {
            let fft = Fft::at_least(least);
            assert!((least..=least * 4 / 3).contains(&fft.len));
            let values: Vec<_> = (0..fft.len).map(|_| [rng.f32() - 0.5, rng.f32() - 0.5]).collect();
            let (mut copy, mut spare) = (values.clone(), vec![[f32::NAN; 2]; fft.len]);
            let complex = |[re, im]: [f32; 2]| Complex64::new(re.into(), im.into());
            for (k, &found) in
                fft.apply(pulp::Scalar::new(), &mut copy, &mut spare).iter().enumerate()
            {
                let root = |j: usize| Complex64::cis(-TAU * (j * k) as f64 / fft.len as f64);
                let expected: Complex64 =
                    values.iter().enumerate().map(|(j, &v)| complex(v) * root(j)).sum();
                assert!(
                    (complex(found) - expected).norm() < 1e-6 * (fft.len as f64).sqrt(),
                    "{least}"
                );
            }
        }
    }
}
