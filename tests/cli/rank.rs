//! Filters of low rank across their channels.

use ndarray::{Array1, Array2, Array3, Axis, s};
use ocdl_data::decode_dictionary;
use ocdl_math::Dictionary;

use crate::support::{Coordinator, Scratch};

const CHANNELS: usize = 48;
const WAVE: usize = 16;
const FLAGS: &str = "--axes xc --filter-size 24";

/// A ripple that reaches some of the channels.
fn source(index: usize) -> Array2<f32> {
    let bump = |at: usize, middle: f32, width: f32| (-((at as f32 - middle) / width).powi(2)).exp();
    let wave = Array1::from_shape_fn(WAVE, |t| {
        bump(t, 7.5, 4.0) * (t as f32 * (0.9 + index as f32)).sin()
    });
    let weights = Array1::from_shape_fn(CHANNELS, |c| bump(c, 12.0 + 20.0 * index as f32, 8.0));
    let product = wave.insert_axis(Axis(1)).dot(&weights.insert_axis(Axis(0)));
    &product / product.pow2().sum().sqrt()
}

fn with_sensors() -> Scratch {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
    for file in 0..4 {
        let mut signal =
            Array3::from_shape_simple_fn((1, 3000, CHANNELS), || 0.06 * (rng.f32() - 0.5));
        for event in 0..28 {
            let start = 100 * event + rng.usize(20..80);
            signal
                .slice_mut(s![0, start..start + WAVE, ..])
                .scaled_add(0.9 + 0.2 * rng.f32(), &source(event % 2));
        }
        scratch.write_array(&format!("s/{file}.npy"), &signal, "xc".parse().ok());
    }
    scratch
}

/// Checks that each filter of a `run` is one product, and that each source is matched.
#[track_caller]
fn check(scratch: &Scratch, run: &str) -> Dictionary {
    let dictionary = decode_dictionary(scratch.dictionary(run).into(), None).unwrap();
    let filters = dictionary.to_array().index_axis_move(Axis(0), 0);
    for filter in filters.axis_iter(Axis(2)) {
        // Only at rank 1 does the Gram matrix of a unit filter have a unit norm.
        assert!((filter.t().dot(&filter).pow2().sum() - 1.0).abs() < 1e-4);
    }
    for index in 0..2 {
        let parts = filters.windows((WAVE, CHANNELS, 1)).into_iter();
        let each = parts.map(|part| (&part.index_axis(Axis(2), 0) * &source(index)).sum().abs());
        assert!(each.fold(0.0, f32::max) > 0.98, "source {index}");
    }
    dictionary
}

#[test]
fn sources_are_learned_at_rank_one_with_the_same_bytes_when_resumed_and_on_a_cluster() {
    let (scratch, flags) = (with_sensors(), format!("{FLAGS} --rank 1 --filters 4"));
    scratch.run(&format!("train s --out run {flags} --samples 60"));
    check(&scratch, "run");
    let report = String::from_utf8(scratch.read("run/report.html")).unwrap();
    assert_eq!(report.matches("weights of channels 0 to 47").count(), 4);

    scratch.run(&format!("train s --out resumed {flags} --samples 20 --threads 1"));
    let other = format!("train s --out resumed {FLAGS} --filters 4 --samples 60");
    scratch.refuses(&other, 2, &["--rank was 1"]);
    scratch.run(&format!("train s --out resumed {flags} --samples 60 --threads 3"));
    assert!(scratch.dictionary("resumed") == scratch.dictionary("run"));

    let coordinator =
        Coordinator::start(&scratch, &format!("s --out cluster {flags} --samples 60"));
    let workers = [coordinator.worker(""), coordinator.worker("")];
    coordinator.finish(workers);
    assert!(scratch.dictionary("cluster") == scratch.dictionary("run"));
}

#[test]
fn patterns_keep_their_rank_and_have_the_same_bytes_on_a_cluster() {
    let (scratch, flags) = (with_sensors(), format!("{FLAGS} --rank 1 --patterns"));
    scratch.run(&format!("train s --out run {flags}"));
    assert_eq!(check(&scratch, "run").shape().filters(), 2);
    scratch.run("find run s --out events.csv");
    assert_eq!(String::from_utf8(scratch.read("events.csv")).unwrap().lines().count(), 1 + 4 * 28);
    assert!(
        String::from_utf8(scratch.read("run/report.html"))
            .unwrap()
            .contains("waveform of 24 values")
    );

    let coordinator = Coordinator::start(&scratch, &format!("s --out cluster {flags}"));
    let workers = [coordinator.worker(""), coordinator.worker("")];
    coordinator.finish(workers);
    assert!(scratch.dictionary("cluster") == scratch.dictionary("run"));
}

#[test]
fn many_taps_at_full_rank_give_the_same_bytes_on_a_cluster() {
    let (scratch, flags) = (with_sensors(), format!("{FLAGS} --filters 3 --samples 12"));
    scratch.run(&format!("train s --out run {flags}"));
    let coordinator = Coordinator::start(&scratch, &format!("s --out cluster {flags}"));
    let workers = [coordinator.worker(""), coordinator.worker("")];
    coordinator.finish(workers);
    assert!(scratch.dictionary("cluster") == scratch.dictionary("run"));
}

#[test]
fn a_rank_that_cannot_be_kept_is_refused() {
    let scratch = Scratch::new();
    scratch.refuses("train data --out run --color --rank 0", 2, &["--rank", "from 1"]);
    scratch.refuses(
        "train data --out run --color --rank 2 --nonnegative",
        2,
        &["--rank", "--nonnegative"],
    );
}
