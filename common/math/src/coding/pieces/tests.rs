use super::*;
use crate::testing::{convolve, dense, noise, of_rank, planted_code};
use crate::{Coding, Dictionary, SparseCode};

/// Smooth filters, whose shifts can stand in for each other, on a signal with events at every
/// place.
fn cases() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    let shapes =
        [(3, 16, 1), (2, 1, 2), (2, 12, 48)].map(|(m, len, c)| Shape::new(m, 1, len, c).unwrap());
    let dictionaries = [
        Dictionary::patterns(shapes[0], 0),
        Dictionary::random(shapes[1], 0),
        of_rank(shapes[2], 1, 0),
    ];
    dictionaries.into_iter().map(|dictionary| {
        let Shape { filters, channels, .. } = dictionary.shape();
        let events = planted_code((1, 2000), filters, 200, 0).synthesise(&dictionary);
        let mut signal = events + 0.1 * noise((1, 2000, channels), 0);
        signal.slice_mut(s![.., 990..1003, 0]).fill(f32::NAN);
        (dictionary, signal)
    })
}

fn stitch(coder: &Coder<'_>, signal: &Array3<f32>, at_once: usize) -> (SparseCode, Stitched) {
    let pieces: Vec<_> =
        signal.axis_chunks_iter(ndarray::Axis(1), 500).map(|own| own.to_owned()).collect();
    let (mut stitcher, mut all) = (Stitcher::new(signal.dim().1), Vec::new());
    pieces.chunks(at_once).for_each(|few| all.extend(stitcher.push(coder, few.into()).unwrap()));
    let (rest, stitched) = stitcher.finish(coder).unwrap();
    (SparseCode::new(stitched.grid, [all, rest].concat()).unwrap(), stitched)
}

#[test]
fn a_stitched_code_has_the_functional_that_it_states_and_is_within_its_gap_of_the_whole() {
    for (dictionary, signal) in cases() {
        let weights = [1.0, 2.0, 0.7];
        let weights = &weights[..dictionary.shape().filters];
        for boundary in [Boundary::Circular, Boundary::Open] {
            let coder = |effort| {
                Coder::new(&dictionary, Coding { boundary, effort, ..Coding::new(0.15) })
                    .with_weights(Weights::Filters(weights))
            };
            let best = coder(Effort::Gap(1e-5)).solve(signal.view()).unwrap();
            for effort in [Effort::Gap(1e-3), Effort::Accuracy(1e-3)] {
                let (code, stitched) = stitch(&coder(effort), &signal, 3);
                let maps = dense(&code, weights.len());
                let errors = &convolve(&dictionary, &maps).slice(s![.., ..2000, ..])
                    - &signal.mapv(f64::from);
                let misfit: f64 =
                    errors.iter().filter(|own| !own.is_nan()).map(|own| own * own / 2.0).sum();
                let penalty = 0.15 * (maps.abs() * ndarray::aview1(weights).mapv(f64::from)).sum();
                assert!((stitched.functional / (misfit + penalty) - 1.0).abs() < 1e-5);
                let excess = 1.0 - best.functional / stitched.functional;
                assert!(excess <= stitched.gap.unwrap_or(1e-3), "{excess} {stitched:?}");
                assert!(stitched.gap.or(stitched.estimate).unwrap() <= 1e-3, "{stitched:?}");
                assert_eq!(code.grid(), best.code.grid());
            }
        }
    }
}

#[test]
fn it_does_not_depend_on_how_many_pieces_come_at_once() {
    for (dictionary, signal) in cases() {
        let coder = Coder::new(&dictionary, Coding::new(0.15));
        let [one, four] = [1, 4].map(|at_once| stitch(&coder, &signal, at_once));
        assert_eq!((one.0, one.1.functional, one.1.gap), (four.0, four.1.functional, four.1.gap));
    }
}

#[test]
fn the_ends_of_a_piece_do_not_show_an_offset_to_filters_without_a_mean() {
    let dictionary = Dictionary::new(Shape::new(1, 1, 2, 1).unwrap(), vec![1.0, -1.0]).unwrap();
    let ramp = Array3::from_shape_fn((1, 100, 1), |(_, j, _)| 50.0 + j as f32);
    let coder = Coder::new(&dictionary, Coding { boundary: Boundary::Open, ..Coding::new(0.1) });
    assert!((coder.largest_lambda_inside(ramp.view()).unwrap() - 1.0).abs() < 1e-3);
}

#[test]
fn only_a_long_signal_is_cut_and_its_pieces_cover_it() {
    let shape = Shape::new(2, 1, 64, 1).unwrap();
    assert_eq!(shape.pieces((1, 1_000_000)), [Region::whole((1, 1_000_000))]);
    assert_eq!(shape.pieces((2, 9_000_000)).len(), 1);
    let pieces = shape.pieces((1, 9_000_001));
    assert!(pieces.windows(2).all(|pair| pair[0].left + pair[0].width == pair[1].left));
    assert!(pieces.iter().all(|own| (VALUES..2 * VALUES).contains(&own.width)));
    assert_eq!(pieces.iter().map(|own| own.width).sum::<usize>(), 9_000_001);
}
