//! Scans: the filter that correlates best with each of a list of patches.
//!
//! A scan only finds candidates, whose values the sweeps then compute exactly. So where a little
//! rounding does no harm, a [scan in 8 bits](bytes) or [by FFT](spectral) stands in for the exact
//! ones, which are [direct], for [long] filters, or [projected] for those of low rank. The choice
//! follows from the shapes and the values, and never from the processor, so that all processors of
//! a class give the same bytes.

mod bank;
mod bytes;
mod direct;
mod long;
mod overlaps;
pub(super) mod plans;
mod projected;
pub(super) mod projector;
mod spectral;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use self::bank::FILTERS_AT_ONCE;
pub(super) use self::bank::{Bank, Gains, Match, Patches};
use self::bytes::Bytes;
use self::direct::Direct;
use self::long::Long;
use self::overlaps::Overlaps;
use self::projected::Projected;
use self::spectral::Spectral;
use super::tiles::window::WindowLayout;

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Buffers {
    bytes: bytes::Buffers,
    spectral: spectral::Buffers,
    rough: long::Buffers<f32>,
    long: long::Buffers<f64>,
    projected: projected::Buffers,
}

impl Buffers {
    /// `work` must not use the pool, which might run another scan on this thread meanwhile.
    pub fn of_this_thread<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static BUFFERS: RefCell<Buffers> = RefCell::default());
        BUFFERS.with_borrow_mut(work)
    }
}

/// A dictionary packed for each scan that may pay.
pub(super) struct Scanner {
    bank: Bank,
    largest_norm: f32,
    direct: Direct,
    bytes: Option<Bytes>,
    spectral: Option<Spectral>,
    /// It takes the place of the other scan by FFT where it is cheaper.
    rough: Option<Long<f32>>,
    long: Option<Long<f64>>,
    projected: Option<Projected>,
    overlaps: Overlaps,
}

/// One of the exact scans.
enum Exact<'a> {
    Direct,
    Long(&'a Long<f64>),
    Projected(&'a Projected),
}

impl Scanner {
    /// Packs what is quick to pack, without the pool.
    pub fn new(bank: Bank) -> Self {
        let WindowLayout { shape, largest_tile: (rows, columns), .. } = bank.layout;
        let (largest_norm, direct) = (bank.largest_norm(), Direct::new(&bank));
        let mut own = Self {
            bytes: bank.may_round.then(|| Bytes::new(&bank, largest_norm)).flatten(),
            spectral: None,
            rough: None,
            long: Long::new(bank.layout),
            projected: Projected::new(&bank, &direct),
            overlaps: Overlaps::new(shape),
            bank,
            largest_norm,
            direct,
        };
        let exactly = own.cheapest_exact(rows * columns).0;
        let to_beat = own.cost_in_bytes(rows * columns).map_or(exactly, |cost| cost.min(exactly));
        let to_beat = if own.bank.may_round { to_beat } else { 0 };
        own.spectral = Some(Spectral::new(&own.bank, largest_norm))
            .filter(|spectral| spectral.fits() && spectral.cost() < to_beat);
        let to_beat = own.spectral.as_ref().map_or(to_beat, Spectral::cost);
        own.rough = Long::new(own.bank.layout).filter(|rough| rough.cost() < to_beat);
        own.spectral.take_if(|_| own.rough.is_some());
        own
    }

    fn direct_cost(&self, patches: usize) -> usize {
        let shape = self.bank.layout.shape;
        patches * shape.filters.next_multiple_of(FILTERS_AT_ONCE) * shape.taps()
    }

    fn cost_in_bytes(&self, patches: usize) -> Option<usize> {
        Some(self.bytes.as_ref()?.cost(self.direct_cost(patches)))
    }

    /// With its cost for so many `patches`.
    fn cheapest_exact(&self, patches: usize) -> (usize, Exact<'_>) {
        let long = self.long.iter().map(|own| (own.cost(), Exact::Long(own)));
        let projected = self.projected.iter().map(|own| (own.cost(patches), Exact::Projected(own)));
        let cheaper =
            |one: (usize, _), other: (usize, _)| if other.0 < one.0 { other } else { one };
        long.chain(projected).fold((self.direct_cost(patches), Exact::Direct), cheaper)
    }

    /// [Those](Overlaps::of) of one `filter` as it is scanned, which must have one row.
    pub fn overlaps(&self, filter: usize) -> &[f32] {
        self.overlaps.of(&self.bank, filter)
    }

    /// Packs the rest on the pool. Without this, the first scan would do it alone.
    pub fn prepare(&self) {
        self.spectral.iter().for_each(|spectral| spectral.prepare(&self.bank));
    }

    pub fn bank(&self) -> &Bank {
        &self.bank
    }

    /// Of the filters as they are scanned.
    pub fn largest_norm(&self) -> f32 {
        self.largest_norm
    }

    /// Where [`Gains::Each`] has the factor for the first filter at `offset`. The others follow.
    pub fn slot(&self, offset: u32) -> usize {
        self.direct.slot(offset)
    }

    /// Replaces `matches` with the best filter for each of the `patches`.
    pub fn scan_exactly(
        &self,
        patches: Patches,
        gains: Gains,
        matches: &mut Vec<Match>,
        buffers: &mut Buffers,
    ) {
        let (packed, matches) = ((&self.bank, &self.direct), cleared(matches, patches));
        match self.cheapest_exact(patches.offsets.len()).1 {
            Exact::Direct => self.direct.scan(patches.window, gains, patches.offsets, matches),
            Exact::Long(own) => own.scan(packed, patches, gains, matches, &mut buffers.long),
            Exact::Projected(own) => {
                own.scan(&self.direct, patches, gains, matches, &mut buffers.projected)
            }
        }
    }

    /// Does that by the cheapest scan whose usual error is within `tolerance`, and returns a bound
    /// on the error of any score.
    pub fn scan(
        &self,
        patches: Patches,
        tolerance: f32,
        matches: &mut Vec<Match>,
        buffers: &mut Buffers,
    ) -> f32 {
        let exactly = self.cheapest_exact(patches.offsets.len()).0;
        let in_bytes = self.cost_in_bytes(patches.offsets.len()).filter(|&cost| cost < exactly);
        let (bytes, found) = (in_bytes.and(self.bytes.as_ref()), cleared(matches, patches));
        let mut by_fft = |to_beat, matches: &mut [Match]| {
            if let Some(rough) = self.rough.as_ref().filter(|rough| rough.cost() < to_beat) {
                let (packed, limits) = ((&self.bank, &self.direct), (self.largest_norm, tolerance));
                return rough.scan_within(packed, patches, limits, matches, &mut buffers.rough);
            }
            let spectral = self.spectral.as_ref().filter(|spectral| spectral.cost() < to_beat)?;
            spectral.scan(&self.bank, patches, tolerance, matches, &mut buffers.spectral)
        };
        // The scan in 8 bits may decline, and the FFT then has only the exact scan to beat.
        by_fft(in_bytes.unwrap_or(0), found)
            .or_else(|| bytes?.scan(patches, tolerance, found, &mut buffers.bytes))
            .or_else(|| by_fft(exactly, found))
            .unwrap_or_else(|| {
                self.scan_exactly(patches, Gains::None, matches, buffers);
                0.0
            })
    }
}

fn cleared<'a>(matches: &'a mut Vec<Match>, patches: Patches) -> &'a mut [Match] {
    matches.clear();
    matches.resize(patches.offsets.len(), Match::default());
    matches
}
