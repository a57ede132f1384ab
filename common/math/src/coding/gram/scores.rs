//! The best filter at each column, and which of those join the working set.

use ndarray::Array3;
use rayon::prelude::*;

use super::Entry;
use crate::Region;
use crate::coding::problem::Problem;
use crate::coding::scan::{Buffers, Gains, Match, Patches, Scanner};
use crate::coding::tiles::window::WindowLayout;
use crate::values::flat;

/// A window has room for so many filters, and has at least so many columns.
const FILTERS_IN_A_WINDOW: usize = 4;
const SHORTEST_WINDOW: usize = 128;
/// In the length of a filter, a round admits so many for each member that is there. It may always
/// admit one for so many columns, within these bounds.
const GROWTH: usize = 2;
const SPACING: usize = 32;
const ADMITTED: (usize, usize) = (8, 128);

pub(super) fn layout(problem: &Problem) -> WindowLayout {
    let (columns, width) = (problem.grid().1, problem.shape.width);
    let window = (FILTERS_IN_A_WINDOW * width).max(SHORTEST_WINDOW);
    let smooth = window.next_power_of_two() / 4;
    let window = (window / smooth * smooth).min(columns);
    WindowLayout::new(problem.shape, (1, window - width + 1))
}

/// The usual error that the scores of a tile were allowed, and a bound on their errors, unless its
/// residual has changed since.
type Errors = Option<(f32, f32)>;

pub(super) struct Scores {
    layout: WindowLayout,
    columns: usize,
    /// By column.
    matches: Vec<Match>,
    /// By tile.
    errors: Vec<Errors>,
}

impl Scores {
    pub fn new(problem: &Problem) -> Self {
        let (layout, matches) = (layout(problem), vec![Match::default(); problem.columns]);
        let errors = vec![None; problem.columns.div_ceil(layout.largest_tile.1)];
        Self { layout, columns: problem.grid().1, matches, errors }
    }

    pub fn forget(&mut self) {
        self.errors.fill(None);
    }

    /// Notes that the residual has changed under a filter at `column`.
    pub fn touch(&mut self, column: usize) {
        let (reach, len) = (self.layout.shape.width - 1, self.layout.largest_tile.1);
        for middle in [
            column as isize - self.columns as isize,
            column as isize,
            (column + self.columns) as isize,
        ] {
            let (left, right) = (middle - reach as isize, middle + reach as isize);
            if right >= 0 {
                let tiles = self.errors.iter_mut().take(right as usize / len + 1);
                tiles.skip(left.max(0) as usize / len).for_each(|error| *error = None);
            }
        }
    }

    /// Scans the tiles of `residual` that need it, for a usual error within `tolerance`. Gives the
    /// best score, and a bound on its error.
    pub fn update(
        &mut self,
        problem: &Problem,
        scanner: &Scanner,
        residual: &Array3<f32>,
        tolerance: f32,
    ) -> (f32, f32) {
        let (layout, len) = (self.layout, self.layout.largest_tile.1);
        let offsets: Vec<u32> = layout.offsets(Region::whole((1, len))).collect();
        let tiles = self.matches.par_chunks_mut(len).zip(&mut self.errors).enumerate();
        let scan = |(index, (matches, error)): (usize, (&mut [Match], &mut Errors))| {
            let is_current = error.is_some_and(|(usual, bound)| usual.min(bound) <= tolerance);
            if !is_current && !problem.is_stopped() {
                let tile = Region { top: 0, left: index * len, height: 1, width: matches.len() };
                let inside =
                    flat(residual)[tile.left * layout.shape.channels..].get(..layout.len(tile));
                let wrapped =
                    if inside.is_none() { layout.window(tile, residual, 0.0) } else { Vec::new() };
                let patches =
                    Patches { window: inside.unwrap_or(&wrapped), offsets: &offsets[..tile.width] };
                let (mut found, mut bound) = (Vec::new(), 0.0);
                Buffers::of_this_thread(|buffers| match tolerance > 0.0 {
                    true => bound = scanner.scan(patches, tolerance, &mut found, buffers),
                    false => scanner.scan_exactly(patches, Gains::None, &mut found, buffers),
                });
                matches.copy_from_slice(&found);
                *error = Some((tolerance, bound));
            }
            let peak = matches.iter().map(|own| own.score.to_bits()).max().unwrap_or(0);
            (f32::from_bits(peak), error.map_or(0.0, |(_, bound)| bound))
        };
        tiles.map(scan).reduce(|| (0.0, 0.0), |a, b| (a.0.max(b.0), a.1.max(b.1)))
    }

    /// The highest peaks above λ that are not among the sorted `members`. In the first rounds they
    /// are spread out, since a smooth filter has a great many around each event.
    pub fn newcomers(&self, problem: &Problem, members: &[Entry], round: usize) -> Vec<Entry> {
        let (width, lambda, matches) = (problem.shape.width, problem.coding.lambda, &self.matches);
        let fewest = (width / SPACING).clamp(ADMITTED.0, ADMITTED.1);
        let cell = ((width / fewest) >> round.min(32)).max(1);
        let of_stretch = |index: usize| {
            let (start, end) = (index * width, matches.len().min((index + 1) * width));
            let near = &members[members.partition_point(|own| own.column < start)..];
            let near = &near[..near.partition_point(|own| own.column < end)];
            let is_peak = |column: usize| {
                let Match { score, filter } = matches[column];
                // Each stretch has a peak of its own, or a slope would be climbed one stretch a round.
                let is_above = |other: usize| {
                    !(start..end).contains(&other)
                        || matches[other].score <= score
                        || matches[other].filter != filter
                };
                is_above(column.wrapping_sub(1))
                    && is_above(column + 1)
                    && near
                        .binary_search_by_key(&(column, filter), |own| (own.column, own.filter))
                        .is_err()
            };
            let mut peaks: Vec<usize> = Vec::new();
            for column in (start..end).filter(|&own| matches[own].score > lambda && is_peak(own)) {
                match peaks.last_mut().filter(|last| **last / cell == column / cell) {
                    Some(last) if matches[*last].score < matches[column].score => *last = column,
                    Some(_) => {}
                    None => peaks.push(column),
                }
            }
            let most = fewest.max(GROWTH * near.len());
            if peaks.len() > most {
                peaks.sort_by(|&a, &b| matches[b].score.total_cmp(&matches[a].score));
                peaks.truncate(most);
            }
            peaks.into_iter().map(|column| Entry {
                column,
                filter: matches[column].filter,
                value: 0.0,
            })
        };
        let stretches = (0..matches.len().div_ceil(width)).into_par_iter();
        stretches.with_min_len((1 << 14) / width).flat_map_iter(of_stretch).collect()
    }
}
