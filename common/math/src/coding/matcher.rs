//! The tuned scans, for a coder that asks only how well the best filter matches at each place.

use ndarray::{Array2, Array3, s};
use rayon::prelude::*;

use super::scan::{Bank, Buffers, Patches, Scanner};
use super::tiles::window::partition;
use crate::{Dictionary, Region, Simd};

/// A dictionary that is packed for signals of one size.
pub(crate) struct Matcher {
    scanner: Scanner,
    tiles: Vec<Region>,
}

impl Matcher {
    /// The `grid` must have room for two filters along each side, or one row.
    pub fn new(dictionary: &Dictionary, grid: (usize, usize), simd: Simd) -> Self {
        let (layout, groups) = partition(grid, dictionary.shape());
        let values = dictionary.values().to_vec();
        let scanner =
            Scanner::new(Bank { values, layout, simd, nonnegative: true, may_round: true });
        scanner.prepare();
        Self { scanner, tiles: groups.concat() }
    }

    /// Sets `scores` to the largest correlation of any filter with `signal`, or to zero if none is
    /// positive, at the top left corners that are `due`. Its usual error is within `tolerance`.
    pub fn scan(
        &self,
        signal: &Array3<f32>,
        due: &Array2<bool>,
        tolerance: f32,
        scores: &mut Array2<f32>,
    ) {
        let layout = self.scanner.bank().layout;
        let scan = |buffers: &mut Buffers, &tile: &Region| {
            let due = due.slice(s![tile.top.., tile.left..]);
            let due = due.slice(s![..tile.height, ..tile.width]);
            let offsets = layout.offsets(tile).zip(due).filter(|(_, is_due)| **is_due);
            let (offsets, mut matches): (Vec<u32>, _) =
                (offsets.map(|own| own.0).collect(), vec![]);
            if !offsets.is_empty() {
                let patches =
                    Patches { window: &layout.window(tile, signal, 0.0), offsets: &offsets };
                self.scanner.scan(patches, tolerance, &mut matches, buffers);
            }
            matches
        };
        let found: Vec<_> = self.tiles.par_iter().map_init(Buffers::default, scan).collect();
        for (tile, matches) in self.tiles.iter().zip(found).filter(|(_, own)| !own.is_empty()) {
            let area = s![tile.top..tile.top + tile.height, tile.left..tile.left + tile.width];
            let places = scores.slice_mut(area).into_iter().zip(due.slice(area));
            let places = places.filter(|(_, is_due)| **is_due);
            places.zip(matches).for_each(|((score, _), found)| *score = found.score);
        }
    }
}
