//! The scan of a tile: all its correlations, as products of matrices, held against the dual.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Array3, ArrayView2, s};

use super::maps::Site;
use super::penalty::{Term, norm};
use super::{Entry, Shared, Tile, buffers};
use crate::coding::problem::Problem;
use crate::simd::larger;

/// The positions in one product.
const POSITIONS: usize = 128;
/// Even a coefficient whose pixels are all missing may be pulled by the term. So its curvature is
/// taken to be at least this share of its filter's energy.
const LEAST_CURVATURE: f32 = 0.01;

/// Finds the few filters at a position that may violate optimality, by loops that vectorise.
struct Suspects {
    weights: Vec<f32>,
    /// The squared norm by which the correlations exceed their thresholds.
    excesses: Vec<f32>,
    marks: Vec<bool>,
}

impl Suspects {
    fn new(filters: usize) -> Self {
        let [weights, excesses] = buffers(filters);
        Self { weights, excesses, marks: vec![false; filters] }
    }

    /// Where the term has no gradient, the `correlations` of each plane alone decide.
    #[inline(always)]
    fn find<'a, T: Term>(
        &mut self,
        shared: &Shared<'_, T>,
        first: Site,
        correlations: impl Fn(usize) -> &'a [f32],
    ) -> impl Iterator<Item = usize> {
        let Self { weights, excesses, marks } = self;
        let Problem { coding, mu_weights, .. } = &shared.planes[0];
        let (row, column) = (first.row as usize, first.column as usize);
        excesses.fill(0.0);
        for (index, plane) in shared.planes.iter().enumerate() {
            plane.weights.fill_at(row, column, weights);
            for ((excess, weight), c) in excesses.iter_mut().zip(&*weights).zip(correlations(index))
            {
                *excess += larger(c.abs() - coding.lambda * weight, 0.0).powi(2);
            }
        }
        mu_weights.fill_at(row, column, weights);
        for ((mark, &excess), weight) in marks.iter_mut().zip(&*excesses).zip(&*weights) {
            *mark = excess > T::dual_radius(coding.mu * weight).powi(2);
        }
        if T::IS_QUADRATIC {
            shared.maps.mark_nonzeros(first, T::JOINS_NEIGHBOURS, marks);
        }
        marks.iter().enumerate().filter_map(|(filter, &mark)| mark.then_some(filter))
    }
}

impl<T: Term> Shared<'_, T> {
    /// Admits the worst violator at each position, and those that have no threshold. Returns what
    /// the dual point must be divided by to be feasible on this tile.
    pub(super) fn scan(&self, tile: &mut Tile, stiffness: f32) -> f32 {
        let (shape, len) = (self.layout.shape, self.block_len());
        let offsets: Vec<u32> = self.layout.offsets(tile.region).collect();
        let count = POSITIONS.min(offsets.len());
        let mut patches = Array2::zeros((count, shape.taps()));
        let mut products = Array3::zeros((len, count, shape.filters));
        let mut peak = 1.0f32;
        for offsets in offsets.chunks(count) {
            for (window, products) in tile.windows.iter().zip(products.outer_iter_mut()) {
                let mut products = products.slice_move(s![..offsets.len(), ..]);
                let patches = self.cut(window, offsets, &mut patches);
                general_mat_mul(
                    stiffness.recip(),
                    &patches,
                    &self.filters().t(),
                    0.0,
                    &mut products,
                );
            }
            let products = products.as_slice().expect("it is in standard layout");
            peak = peak.max(self.planes[0].coding.simd.vectorize(
                #[inline(always)]
                || self.judge(tile, offsets, products),
            ));
        }
        // Neighbours in a row converge slowly.
        tile.rng.shuffle(&mut tile.entries);
        peak
    }

    fn filters(&self) -> ArrayView2<'_, f32> {
        let (shape, values) = (self.layout.shape, self.planes[0].dictionary.values());
        ArrayView2::from_shape((shape.filters, shape.taps()), values).expect("a dictionary is full")
    }

    /// The patches at `offsets`, as the first rows of `buffer`.
    fn cut<'b>(
        &self,
        window: &[f32],
        offsets: &[u32],
        buffer: &'b mut Array2<f32>,
    ) -> ArrayView2<'b, f32> {
        let (shape, stride) = (self.layout.shape, self.layout.stride);
        let values = buffer.as_slice_mut().expect("it is in standard layout");
        for (patch, &offset) in values.chunks_exact_mut(shape.taps()).zip(offsets) {
            for (index, row) in patch.chunks_exact_mut(shape.row()).enumerate() {
                row.copy_from_slice(&window[offset as usize + index * stride..][..shape.row()]);
            }
        }
        buffer.slice(s![..offsets.len(), ..])
    }

    /// `products` has the correlations by plane, position and filter.
    #[inline(always)]
    fn judge(&self, tile: &mut Tile, offsets: &[u32], products: &[f32]) -> f32 {
        let (filters, len, mut peak) = (self.layout.shape.filters, self.block_len(), 1.0f32);
        let [mut values, mut rest, mut thresholds] = buffers(len);
        let [values, rest, thresholds] =
            [&mut values, &mut rest, &mut thresholds].map(|v| &mut v[..len]);
        let (per_plane, mut suspects) = (products.len() / len, Suspects::new(filters));
        for (position, &offset) in offsets.iter().enumerate() {
            let (first, mut worst) = (self.first_site(tile, offset), (0.0, None));
            let of_plane =
                |plane: usize| &products[plane * per_plane + position * filters..][..filters];
            for filter in suspects.find(self, first, of_plane) {
                let site = Site { filter: filter as u32, ..first };
                for (plane, correlation) in rest.iter_mut().enumerate() {
                    *correlation = of_plane(plane)[filter];
                }
                self.maps.read(site, values);
                let block = self.block(site, thresholds);
                T::subtract_gradient(&block, values, rest);
                block.shrink(1.0, rest);
                let allowed = T::dual_radius(block.mu);
                let excess = norm(rest) - allowed;
                if excess <= 0.0 {
                    continue;
                }
                // Scaling the penalty up by one lowers the excess by at least this.
                let radius = allowed + block.thresholds.iter().copied().fold(f32::MAX, f32::min);
                if radius > 0.0 {
                    peak = peak.max(1.0 + excess / radius);
                }
                if values.iter().all(|&value| value == 0.0) && !self.is_whole[filter] {
                    let gain = excess * excess / self.energies[filter];
                    if radius == 0.0 {
                        self.admit(tile, site, offset);
                    } else if gain > worst.0 {
                        worst = (gain, Some(site));
                    }
                }
            }
            worst.1.into_iter().for_each(|site| self.admit(tile, site, offset));
        }
        peak
    }

    pub(super) fn admit_whole_maps(&self, tile: &mut Tile) {
        for filter in (0..self.is_whole.len()).filter(|&filter| self.is_whole[filter]) {
            for offset in self.layout.offsets(tile.region) {
                self.admit(
                    tile,
                    Site { filter: filter as u32, ..self.first_site(tile, offset) },
                    offset,
                );
            }
        }
    }

    /// That of the first filter at `offset`.
    fn first_site(&self, tile: &Tile, offset: u32) -> Site {
        let (row, column) = self.layout.position(offset);
        Site {
            row: (tile.region.top + row) as u32,
            column: (tile.region.left + column) as u32,
            filter: 0,
        }
    }

    fn admit(&self, tile: &mut Tile, site: Site, offset: u32) {
        let filter = self.planes[0].dictionary.filter(site.filter as usize);
        let energy = self.energies[site.filter as usize];
        let known =
            |mask: &Vec<f32>| self.layout.over_patch(filter, mask, offset, |d, k| d * d * k);
        let curvatures = tile.masks.iter().map(|mask| mask.as_ref().map_or(energy, known));
        let step = curvatures.fold(LEAST_CURVATURE * energy, f32::max).recip();
        if step.is_finite() {
            tile.entries.push(Entry { site, offset, step });
        }
    }
}
