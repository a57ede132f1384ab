//! One tile's share of the working set: screening, admission and sweeps.
//!
//! A correlation moves by at most `‖d‖ · ‖Δr‖` over its patch. Each position therefore keeps its
//! best score when last scanned and the drift since, and is scanned again only when their sum could
//! pass λ. Before the first scan both are taken from a residual of zero.

use ndarray::Array3;

use super::scan::{Match, Scanner};
use super::sweep::{Entry, Sweeper, larger};
use super::window::Layout;
use super::{Problem, Simd};
use crate::dictionary::dot;
use crate::{Coefficient, Dictionary, Region};

/// What all tiles of a problem share.
pub(super) struct Kernels<'a> {
    pub layout: Layout,
    dictionary: &'a Dictionary,
    lambda: f32,
    simd: Simd,
    scanner: Scanner,
    sweeper: Sweeper,
    /// `‖d‖²` of each filter.
    energies: Vec<f32>,
    largest_norm: f32,
    omega: f32,
}

impl<'a> Kernels<'a> {
    pub fn new(problem: &Problem<'a>, layout: Layout) -> Self {
        let (dictionary, simd) = (problem.dictionary, problem.coding.simd);
        let energies: Vec<f32> = dictionary.filters().map(|d| dot(d, d) as f32).collect();
        Self {
            layout,
            dictionary,
            lambda: problem.coding.lambda,
            simd,
            scanner: Scanner::new(dictionary, layout, simd),
            sweeper: Sweeper::new(dictionary, layout, simd),
            largest_norm: energies.iter().copied().fold(0.0, f32::max).sqrt(),
            energies,
            omega: crate::knob("OMEGA", 1.5),
        }
    }

    /// The sum of `term(tap, value)` over a filter and the patch at `offset`.
    fn over_patch(
        &self,
        filter: u32,
        window: &[f32],
        offset: u32,
        term: impl Fn(f32, f32) -> f32,
    ) -> f32 {
        let rows = self.dictionary.filter(filter as usize).chunks_exact(self.layout.shape.row());
        let patch = window[offset as usize..].chunks(self.layout.stride);
        let row_sum =
            |(d, v): (&[f32], &[f32])| d.iter().zip(v).map(|(&d, &v)| term(d, v)).sum::<f32>();
        rows.zip(patch).map(row_sum).sum()
    }
}

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Scratch {
    columns: Vec<f32>,
    sums: Vec<f32>,
    offsets: Vec<u32>,
    matches: Vec<Match>,
    excess: Vec<f32>,
    members: Vec<u64>,
}

/// How thorough a scan is.
#[derive(Clone, Copy)]
pub(super) struct Screen {
    /// The share of the worst-case drift to reckon with. Only 1 is safe.
    pub caution: f32,
    /// Scores up to this multiple of λ may go unnoticed.
    pub slack: f32,
    pub thin: bool,
}

/// The signal whose correlations weight the penalty.
struct Guide {
    window: Vec<f32>,
    /// The largest inverse weight at each position.
    gains: Vec<f32>,
}

pub(super) struct Tile {
    region: Region,
    entries: Vec<Entry>,
    window: Vec<f32>,
    /// The window at the last scan.
    seen: Vec<f32>,
    /// These two are indexed like the window, by the offset of a patch.
    scores: Vec<f32>,
    drifts: Vec<f32>,
    mask: Option<Vec<f32>>,
    guide: Option<Guide>,
    rng: fastrand::Rng,
    /// The largest correction in the last sweep, as a share of its penalty.
    pub unrest: f32,
    /// A bound on all scores at the last scan, as a multiple of λ.
    pub peak: f32,
    pub scanned: usize,
    pub swept: usize,
}

impl Tile {
    pub fn new(
        region: Region,
        kernels: &Kernels,
        mask: Option<&Array3<f32>>,
        guide: Option<&Array3<f32>>,
    ) -> Self {
        let layout = kernels.layout;
        let positions = region.height * layout.stride;
        let has_holes = |mask: &&Array3<f32>| {
            let mut ones = vec![1.0; layout.len(region)];
            layout.gather(region, mask, &mut ones);
            ones.contains(&0.0)
        };
        let guide = guide.map(|guide| {
            let window = layout.window(region, guide);
            let offsets: Vec<u32> = offsets(region, layout).map(|offset| offset as u32).collect();
            let (mut matches, mut gains) = (Vec::new(), vec![0.0; positions]);
            kernels.scanner.scan(&window, None, &offsets, &mut matches);
            for (&offset, best) in offsets.iter().zip(matches) {
                gains[offset as usize] = best.score * best.score;
            }
            Guide { window, gains }
        });
        Self {
            region,
            entries: Vec::new(),
            window: vec![0.0; layout.len(region)],
            seen: vec![0.0; layout.len(region)],
            scores: vec![0.0; positions],
            drifts: vec![0.0; positions],
            mask: mask.filter(has_holes).map(|mask| layout.window(region, mask)),
            guide,
            rng: fastrand::Rng::with_seed(((region.top as u64) << 32) + region.left as u64),
            unrest: 0.0,
            peak: 0.0,
            scanned: 0,
            swept: 0,
        }
    }

    /// Scores the positions that might violate optimality, and admits the best violators.
    pub fn scan(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        screen: Screen,
        scratch: &mut Scratch,
    ) {
        kernels.layout.gather(self.region, residual, &mut self.window);
        let unscanned = kernels.simd.wide(
            #[inline(always)]
            || {
                self.add_drift(kernels, scratch);
                self.select(kernels, screen, &mut scratch.offsets)
            },
        );
        let guide = self.guide.as_ref().map(|guide| &guide.window[..]);
        kernels.scanner.scan(&self.window, guide, &scratch.offsets, &mut scratch.matches);
        self.scanned += scratch.offsets.len();

        let mut peak = unscanned;
        for (&offset, best) in scratch.offsets.iter().zip(&scratch.matches) {
            (self.scores[offset as usize], self.drifts[offset as usize]) = (best.score, 0.0);
            peak = larger(peak, best.score);
        }
        self.peak = peak / kernels.lambda;
        self.admit(kernels, screen, scratch);
        self.unrest = f32::INFINITY;
    }

    /// Adds `‖d‖ · ‖Δr‖` of each patch to its drift. Flat loops over the window vectorise well.
    #[inline(always)]
    fn add_drift(&mut self, kernels: &Kernels, Scratch { columns, sums, .. }: &mut Scratch) {
        let Layout { shape, stride } = kernels.layout;
        self.seen
            .iter_mut()
            .zip(&self.window)
            .for_each(|(old, new)| *old = (new - *old) * (new - *old));
        add_shifted(&self.seen, shape.height, stride, self.drifts.len(), columns);
        add_shifted(columns, shape.row(), 1, columns.len() + 1 - shape.row(), sums);
        self.seen.copy_from_slice(&self.window);

        sums.iter_mut().for_each(|sum| *sum = sum.sqrt() * kernels.largest_norm);
        if let Some(guide) = &self.guide {
            sums.iter_mut().zip(&guide.gains).for_each(|(sum, gain)| *sum *= gain);
        }
        self.drifts.iter_mut().zip(&*sums).for_each(|(drift, sum)| *drift += sum);
    }

    /// Lists the positions to scan, and returns a bound on the scores of the others.
    #[inline(always)]
    fn select(&self, kernels: &Kernels, screen: Screen, selected: &mut Vec<u32>) -> f32 {
        let Layout { shape, stride } = kernels.layout;
        let limit = kernels.lambda * screen.slack;
        selected.resize(self.region.height * self.region.width, 0);
        let mut count = 0;
        for row in 0..self.region.height {
            let (start, len) = (row * stride, self.region.width * shape.channels);
            let (scores, drifts) = (&self.scores[start..][..len], &self.drifts[start..][..len]);
            let mut column = 0;
            while column < len {
                selected[count] = (start + column) as u32;
                count += usize::from(scores[column] + screen.caution * drifts[column] > limit);
                column += shape.channels;
            }
        }
        selected.truncate(count);
        limit
    }

    fn admit(&mut self, kernels: &Kernels, screen: Screen, scratch: &mut Scratch) {
        let Layout { shape, stride } = kernels.layout;
        let Scratch { offsets, matches, excess, members, .. } = scratch;
        members.clear();
        members.resize((self.scores.len() * shape.filters).div_ceil(64), 0);
        let bit = |offset: u32, filter: u32| {
            let index = offset as usize * shape.filters + filter as usize;
            (index / 64, 1 << (index % 64))
        };
        for entry in &self.entries {
            let (word, mask) = bit(entry.offset, entry.filter);
            members[word] |= mask;
        }
        let pad = stride + shape.channels;
        excess.clear();
        excess.resize(self.scores.len() + 2 * pad, 0.0);
        let mut count = 0;
        for index in 0..offsets.len() {
            let (offset, best) = (offsets[index], matches[index]);
            (offsets[count], matches[count]) = (offset, best);
            count += usize::from(best.score > kernels.lambda);
        }
        for (&offset, best) in offsets[..count].iter().zip(&*matches) {
            excess[offset as usize + pad] = best.score;
        }
        let before = self.entries.len();
        for (&offset, best) in offsets[..count].iter().zip(&*matches) {
            let at = offset as usize + pad;
            if screen.thin {
                let around = larger(
                    larger(excess[at - stride], excess[at + stride]),
                    larger(excess[at - shape.channels], excess[at + shape.channels]),
                );
                if around > best.score {
                    continue;
                }
            }
            let (word, mask) = bit(offset, best.filter);
            if members[word] & mask == 0 {
                self.entries.extend(self.entry(kernels, offset, best.filter));
            }
        }
        if self.entries.len() > before {
            self.rng.shuffle(&mut self.entries);
        }
    }

    fn entry(&self, kernels: &Kernels, offset: u32, filter: u32) -> Option<Entry> {
        let curvature = match &self.mask {
            Some(mask) => kernels.over_patch(filter, mask, offset, |d, known| d * d * known),
            None => kernels.energies[filter as usize],
        };
        let penalty = match &self.guide {
            Some(guide) => {
                kernels.lambda
                    / kernels.over_patch(filter, &guide.window, offset, |d, g| d * g).powi(2)
            }
            None => kernels.lambda,
        };
        let step = kernels.omega / curvature;
        (step * penalty).is_finite().then_some(Entry { offset, filter, value: 0.0, step, penalty })
    }

    /// Sweeps a copy of the residual. [`Tile::publish`] must follow before a neighbour sweeps.
    pub fn sweep(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        sweeps: usize,
        calm: f32,
        drop: bool,
        shuffle: bool,
    ) {
        kernels.layout.gather(self.region, residual, &mut self.window);
        for _ in 0..sweeps {
            self.unrest =
                kernels.sweeper.sweep(&mut self.entries, &mut self.window, self.mask.as_deref());
            self.swept += self.entries.len();
            if shuffle {
                self.rng.shuffle(&mut self.entries);
            }
            if self.unrest <= calm {
                break;
            }
        }
        if drop {
            self.prune();
        }
    }

    pub fn prune(&mut self) {
        let mut kept = 0;
        for index in 0..self.entries.len() {
            self.entries[kept] = self.entries[index];
            kept += usize::from(self.entries[kept].value != 0.0);
        }
        self.entries.truncate(kept);
    }

    pub fn publish(&self, layout: Layout, residual: &mut Array3<f32>) {
        layout.scatter(self.region, &self.window, residual);
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// This tile's share of `λ Σ w|x|`.
    pub fn penalty(&self) -> f64 {
        self.entries.iter().map(|e| f64::from(e.penalty * e.value.abs())).sum()
    }

    pub fn coefficients(&self, layout: Layout) -> impl Iterator<Item = Coefficient> {
        self.entries.iter().filter(|entry| entry.value != 0.0).map(move |entry| {
            let (row, column) = layout.position(entry.offset);
            Coefficient {
                row: (self.region.top + row) as u32,
                column: (self.region.left + column) as u32,
                filter: entry.filter,
                value: entry.value,
            }
        })
    }
}

fn offsets(region: Region, layout: Layout) -> impl Iterator<Item = usize> {
    let row =
        move |i| (0..region.width).map(move |j| i * layout.stride + j * layout.shape.channels);
    (0..region.height).flat_map(row)
}

/// `sums[i] = Σₖ values[i + k · shift]` for `k < count` and `i < len`.
#[inline(always)]
fn add_shifted(values: &[f32], count: usize, shift: usize, len: usize, sums: &mut Vec<f32>) {
    sums.clear();
    sums.extend_from_slice(&values[..len]);
    for k in 1..count {
        sums.iter_mut().zip(&values[k * shift..]).for_each(|(sum, value)| *sum += value);
    }
}
