use ndarray::Array3;

use super::*;
use crate::coding::tiles::window::partition;
use crate::testing::{correlate, noise, of_rank};
use crate::{Dictionary, Region, Shape, Simd};

/// Filters, height, width and channels, then the rows and columns of the signal.
const CASES: [([usize; 4], (usize, usize)); 10] = [
    ([1, 1, 1, 1], (3, 2)),
    ([5, 3, 3, 1], (17, 13)),
    ([33, 8, 8, 1], (41, 70)),
    ([70, 2, 7, 1], (9, 30)),
    ([3, 4, 5, 3], (19, 22)),
    ([17, 1, 130, 1], (1, 700)),
    ([4, 1, 9, 7], (1, 80)),
    ([2, 1, 6, 1], (20, 31)),
    ([4, 9, 1, 1], (30, 3)),
    ([3, 32, 32, 1], (50, 67)),
];

/// The last tile of a signal, most of whose patches are to be scanned.
struct Case {
    dictionary: Dictionary,
    layout: WindowLayout,
    window: Vec<f32>,
    offsets: Vec<u32>,
    /// For each offset, the correlation with each filter.
    expected: Vec<Vec<f64>>,
}

impl Case {
    fn new(dictionary: Dictionary, signal: &Array3<f32>) -> Self {
        let (layout, groups) = partition((signal.dim().0, signal.dim().1), dictionary.shape());
        let tile @ Region { top, left, .. } = *groups.concat().last().unwrap();
        let offsets: Vec<u32> = layout.offsets(tile).filter(|offset| offset % 7 != 3).collect();
        let all = correlate(&dictionary, &signal.mapv(f64::from));
        let at = |(row, column)| all.slice(ndarray::s![top + row, left + column, ..]).to_vec();
        let expected = offsets.iter().map(|&offset| at(layout.position(offset))).collect();
        Self { dictionary, layout, window: layout.window(tile, signal, 0.0), offsets, expected }
    }

    fn bank(&self, simd: Simd, nonnegative: bool) -> Bank {
        let values = self.dictionary.values().to_vec();
        Bank { values, layout: self.layout, simd, nonnegative, may_round: true }
    }

    fn patches(&self) -> Patches<'_> {
        Patches { window: &self.window, offsets: &self.offsets }
    }

    /// Holds a `scan`, on every instruction set, to the bound that it gives and to the `share` of
    /// the best score. Sets of one `class` must agree exactly.
    fn check(
        &self,
        share: f64,
        class: fn(Simd) -> &'static str,
        mut scan: impl FnMut(&Bank, &mut [Match]) -> f32,
    ) {
        for nonnegative in [false, true] {
            let size = |value: f64| if nonnegative { value.max(0.0) } else { value.abs() };
            let best = |all: &Vec<f64>| all.iter().copied().map(size).fold(0.0, f64::max);
            let largest = self.expected.concat().into_iter().map(f64::abs).fold(0.0, f64::max);
            let mut firsts = std::collections::HashMap::new();
            for simd in Simd::with_every_byte_set() {
                let (shape, mut matches) =
                    (self.layout.shape, vec![Match::default(); self.offsets.len()]);
                let bound = f64::from(scan(&self.bank(simd, nonnegative), &mut matches));
                let allowed = (bound + 1e-5 * largest).min(share * largest);
                for (found, all) in matches.iter().zip(&self.expected) {
                    let own = all.get(found.filter as usize).copied().map_or(0.0, size);
                    let errors =
                        [best(all), own].map(|true_one| (f64::from(found.score) - true_one).abs());
                    assert!(
                        errors[0].max(errors[1]) <= allowed,
                        "{shape} {simd:?}: {errors:?} {allowed}"
                    );
                }
                matches.retain(|found| found.score > 1e-30);
                assert!(
                    *firsts.entry(class(simd)).or_insert_with(|| matches.clone()) == matches,
                    "{shape} {simd:?}"
                );
            }
        }
    }

    fn check_bytes(&self, share: f64, buffers: &mut bytes::Buffers) {
        self.check(
            share,
            |_| "all",
            |bank, matches| {
                let bytes = Bytes::new(bank, bank.largest_norm()).unwrap();
                bytes.scan(self.patches(), f32::MAX, matches, buffers).unwrap()
            },
        );
    }
}

fn cases() -> impl Iterator<Item = Case> {
    (0..).zip(CASES).map(|(seed, ([filters, height, width, channels], (rows, columns)))| {
        let mut dictionary =
            Dictionary::random(Shape::new(filters, height, width, channels).unwrap(), seed);
        dictionary.filter_mut(0).iter_mut().for_each(|value| *value *= 1.3);
        Case::new(dictionary, &noise((rows, columns, channels), seed))
    })
}

#[test]
fn each_scan_finds_the_best_filter_to_within_its_bound_whatever_its_buffers_hold() {
    let mut buffers = Buffers::default();
    for case in cases() {
        case.check(1e-5, Simd::class, |bank, matches| {
            Direct::new(bank).scan(&case.window, Gains::None, &case.offsets, matches);
            0.0
        });
        case.check(2e-5, Simd::class, |bank, matches| {
            let spectral = Spectral::new(bank, bank.largest_norm());
            spectral.scan(bank, case.patches(), f32::MAX, matches, &mut buffers.spectral).unwrap()
        });
        if case.layout.largest_tile.0 * case.layout.shape.height == 1 {
            case.check(2e-5, Simd::class, |bank, matches| {
                let (rough, packed) =
                    (Long::<f32>::new(bank.layout).unwrap(), (bank, &Direct::new(bank)));
                rough
                    .scan_within(
                        packed,
                        case.patches(),
                        (bank.largest_norm(), f32::MAX),
                        matches,
                        &mut buffers.rough,
                    )
                    .unwrap()
            });
        }
        case.check_bytes(0.12, &mut buffers.bytes);
    }
}

#[test]
fn the_scans_of_long_filters_and_of_low_rank_are_exact_with_any_gains() {
    let mut buffers = Buffers::default();
    for (seed, ([filters, height, width, channels], rank, grid)) in (0..).zip([
        ([3, 1, 130, 1], 1, (1, 700)),
        ([5, 1, 20, 7], 1, (1, 90)),
        ([35, 1, 12, 50], 2, (1, 60)),
        ([4, 5, 4, 21], 3, (17, 13)),
    ]) {
        let dictionary = of_rank(Shape::new(filters, height, width, channels).unwrap(), rank, seed);
        let case = Case::new(dictionary, &noise((grid.0, grid.1, channels), seed));
        let (patches, guide): (_, Vec<f32>) =
            (case.patches(), case.window.iter().map(|v| v + 0.3).collect());
        let each = noise((1, 48 * case.window.len(), 1), seed).abs().into_raw_vec_and_offset().0;
        for is_long in
            [false, true].into_iter().filter(|&is| if is { height == 1 } else { channels > 1 })
        {
            let mut scan = |bank: &Bank, gains, matches: &mut [Match]| {
                let packed = (bank, &Direct::new(bank));
                match is_long {
                    true => Long::<f64>::new(bank.layout).unwrap().scan(
                        packed,
                        patches,
                        gains,
                        matches,
                        &mut buffers.long,
                    ),
                    false => Projected::new(bank, packed.1).unwrap().scan(
                        packed.1,
                        patches,
                        gains,
                        matches,
                        &mut buffers.projected,
                    ),
                }
                0.0
            };
            case.check(1e-5, Simd::class, |bank, matches| scan(bank, Gains::None, matches));
            for gains in [Gains::Guide(&guide), Gains::Each(&each)] {
                let (bank, mut found) =
                    (case.bank(Simd::best(), false), vec![Match::default(); case.offsets.len()]);
                let mut exact = found.clone();
                scan(&bank, gains, &mut found);
                Direct::new(&bank).scan(&case.window, gains, &case.offsets, &mut exact);
                assert!(
                    found
                        .iter()
                        .zip(exact)
                        .all(|(a, b)| (a.score - b.score).abs() < 1e-4 * (1.0 + b.score))
                );
            }
        }
    }
}

/// A patch that is a multiple of a filter has the largest sum that their norms allow.
#[test]
fn sums_at_the_edges_of_16_bits_do_not_wrap() {
    let patterns: [fn(usize) -> f32; 5] = [
        |_| 1.0,
        |tap| if tap % 2 == 0 { 1.0 } else { -1.0 },
        |tap| f32::from(tap == 0),
        |tap| f32::from(tap < 2),
        |tap| f32::from(tap < 6),
    ];
    // The lengths differ in which way their values round.
    for len in (2..70).chain([300, 1024]) {
        let shape = Shape::new(1, 1, len, 1).unwrap();
        for (pattern, scale) in
            patterns.into_iter().flat_map(|p| [1.0, -1e9, 1e-12].map(|s| (p, s)))
        {
            let dictionary = Dictionary::new(shape, (0..len).map(pattern).collect()).unwrap();
            // With one position in each tile, the last has the pattern.
            let signal =
                Array3::from_shape_fn((1, len, 1), |(_, j, _)| scale * pattern((j + 1) % len));
            Case::new(dictionary, &signal).check_bytes(0.15, &mut Default::default());
        }
    }
}

#[test]
fn beside_a_hot_pixel_a_scan_is_exact() {
    let dictionary = Dictionary::random(Shape::new(64, 6, 6, 1).unwrap(), 0);
    for (hot, is_exact) in [(0.0, false), (1e4, true)] {
        let mut signal = noise((40, 40, 1), 0);
        signal[[30, 30, 0]] = hot;
        let case = Case::new(dictionary.clone(), &signal);
        let scanner = Scanner::new(case.bank(Simd::best(), false));
        let (mut found, mut exact) = (Vec::new(), Vec::new());
        let bound = scanner.scan(case.patches(), 0.02, &mut found, &mut Buffers::default());
        scanner.scan_exactly(case.patches(), Gains::None, &mut exact, &mut Buffers::default());
        assert_eq!((bound == 0.0, found == exact), (is_exact, is_exact));
    }
}

#[test]
fn the_fft_is_for_large_filters_on_every_processor_alike() {
    for simd in Simd::available() {
        for ([filters, height, width], grid, by_fft) in [
            ([400, 8, 8], (256, 256), false),
            ([25, 32, 32], (256, 256), true),
            ([16, 1, 128], (1, 65536), false),
            ([16, 1, 1024], (1, 65536), true),
        ] {
            let shape = Shape::new(filters, height, width, 1).unwrap();
            let (values, layout) =
                (Dictionary::random(shape, 0).values().to_vec(), partition(grid, shape).0);
            let scanner =
                Scanner::new(Bank { values, layout, simd, nonnegative: false, may_round: true });
            assert_eq!(scanner.spectral.is_some() || scanner.rough.is_some(), by_fft, "{shape}");
        }
    }
}
