//! Scans: the filter that correlates best with each of a list of patches.
//!
//! A scan only finds candidates, whose values the sweeps then compute exactly. So where a little
//! rounding does no harm, a [scan in 8 bits](bytes) or [by FFT](spectral) stands in for the
//! [exact one](direct). The choice follows from the shapes and the values, and never from the
//! processor, so that all processors of a class give the same bytes.

mod bank;
mod bytes;
mod direct;
pub(super) mod plans;
mod spectral;
#[cfg(test)]
mod tests;

use self::bank::FILTERS_AT_ONCE;
pub(super) use self::bank::{Bank, Gains, Match, Patches};
use self::bytes::Bytes;
use self::direct::Direct;
use self::spectral::Spectral;
use super::tiles::window::WindowLayout;

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Buffers {
    bytes: bytes::Buffers,
    spectral: spectral::Buffers,
}

/// A dictionary packed for each scan that may pay.
pub(super) struct Scanner {
    bank: Bank,
    largest_norm: f32,
    direct: Direct,
    bytes: Option<Bytes>,
    spectral: Option<Spectral>,
    /// What a patch costs the exact scan.
    patch_cost: usize,
}

impl Scanner {
    /// Packs what is quick to pack, without the pool.
    pub fn new(bank: Bank) -> Self {
        let WindowLayout { shape, largest_tile: (rows, columns), .. } = bank.layout;
        let patch_cost = shape.filters.next_multiple_of(FILTERS_AT_ONCE) * shape.taps();
        let (largest_norm, whole_tile) = (bank.largest_norm(), rows * columns * patch_cost);
        let bytes = bank.may_round.then(|| Bytes::new(&bank, largest_norm)).flatten();
        let to_beat = bytes.as_ref().map_or(whole_tile, |bytes| bytes.cost(whole_tile));
        let spectral = Some(Spectral::new(&bank, largest_norm))
            .filter(|spectral| bank.may_round && spectral.fits() && spectral.cost() < to_beat);
        Self { direct: Direct::new(&bank), bank, largest_norm, bytes, spectral, patch_cost }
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
    pub fn scan_exactly(&self, patches: Patches, gains: Gains, matches: &mut Vec<Match>) {
        self.direct.scan(patches.window, gains, patches.offsets, cleared(matches, patches));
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
        let (matches, exactly) =
            (cleared(matches, patches), patches.offsets.len() * self.patch_cost);
        let bytes = self.bytes.as_ref().filter(|bytes| bytes.cost(exactly) < exactly);
        let mut by_fft = |to_beat, matches: &mut [Match]| {
            let spectral = self.spectral.as_ref().filter(|spectral| spectral.cost() < to_beat)?;
            spectral.scan(&self.bank, patches, tolerance, matches, &mut buffers.spectral)
        };
        // The scan in 8 bits may decline, and the FFT then has only the exact scan to beat.
        by_fft(bytes.map_or(0, |bytes| bytes.cost(exactly)), matches)
            .or_else(|| bytes?.scan(patches, tolerance, matches, &mut buffers.bytes))
            .or_else(|| by_fft(exactly, matches))
            .unwrap_or_else(|| {
                self.direct.scan(patches.window, Gains::None, patches.offsets, matches);
                0.0
            })
    }
}

fn cleared<'a>(matches: &'a mut Vec<Match>, patches: Patches) -> &'a mut [Match] {
    matches.clear();
    matches.resize(patches.offsets.len(), Match::default());
    matches
}
