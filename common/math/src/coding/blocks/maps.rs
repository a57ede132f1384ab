//! Dense coefficient maps, which the tiles of a group write side by side.
//!
//! Such tiles never touch, so none reads what another writes, and the order of threads cannot matter.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A filter at a position.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub row: u32,
    pub column: u32,
    pub filter: u32,
}

pub(super) struct Maps {
    /// The bits of floats, by row, column, filter and plane.
    values: Vec<AtomicU32>,
    grid: (usize, usize),
    filters: usize,
    planes: usize,
}

impl Maps {
    pub fn zeros(grid: (usize, usize), filters: usize, planes: usize) -> Self {
        let values = (0..grid.0 * grid.1 * filters * planes).map(|_| AtomicU32::new(0)).collect();
        Self { values, grid, filters, planes }
    }

    #[inline(always)]
    fn index(&self, Site { row, column, filter }: Site) -> usize {
        let position = row as usize * self.grid.1 + column as usize;
        (position * self.filters + filter as usize) * self.planes
    }

    #[inline(always)]
    fn at(&self, index: usize) -> f32 {
        f32::from_bits(self.values[index].load(Relaxed))
    }

    #[inline(always)]
    pub fn read(&self, site: Site, values: &mut [f32]) {
        let first = self.index(site);
        values.iter_mut().enumerate().for_each(|(plane, value)| *value = self.at(first + plane));
    }

    #[inline(always)]
    pub fn write(&self, site: Site, values: &[f32]) {
        let slots = self.values[self.index(site)..].iter();
        slots.zip(values).for_each(|(slot, value)| slot.store(value.to_bits(), Relaxed));
    }

    /// Sets the mark of each filter that has a non-zero at the position of `first`, or with
    /// `around` also beside it.
    #[inline(always)]
    pub fn mark_nonzeros(&self, first: Site, around: bool, marks: &mut [bool]) {
        let mut mark = |start: usize| {
            let values = &self.values[start..][..self.filters * self.planes];
            // Nearly all are zero, and this loop has no branch.
            if values.iter().fold(0, |bits, value| bits | value.load(Relaxed)) != 0 {
                let nonzeros = values.iter().enumerate().filter(|(_, v)| v.load(Relaxed) != 0);
                nonzeros.for_each(|(index, _)| marks[index / self.planes] = true);
            }
        };
        mark(self.index(first));
        if around {
            self.fold_indices(first, (), |(), index| mark(index));
        }
    }

    /// Folds the first plane's values before and after `site`, along each axis that is longer than one.
    #[inline(always)]
    pub fn fold_around<T>(&self, site: Site, state: T, add: impl Fn(T, f32) -> T) -> T {
        self.fold_indices(site, state, |state, index| add(state, self.at(index)))
    }

    #[inline(always)]
    fn fold_indices<T>(&self, site: Site, mut state: T, mut add: impl FnMut(T, usize) -> T) -> T {
        let (own, step) = (self.index(site), self.filters * self.planes);
        let axes = [(site.row, self.grid.0, step * self.grid.1), (site.column, self.grid.1, step)];
        for (place, extent, step) in axes {
            if extent > 1 {
                let (place, round) = (place as usize, (extent - 1) * step);
                state = add(state, if place == 0 { own + round } else { own - step });
                state = add(state, if place + 1 == extent { own - round } else { own + step });
            }
        }
        state
    }
}
