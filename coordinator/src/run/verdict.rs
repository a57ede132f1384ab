//! Telling when a run cannot give a dictionary worth having.

use crate::RunError;
use crate::record::checkpoint::Header;
use crate::record::ledger::Ledger;

/// The samples that must have been tried before a run is judged, unless it has fewer.
const TRIED_BEFORE_UNUSABLE: u64 = 200;
const CODED_BEFORE_ALL_ZERO: u64 = 100;
/// On photographs, the default λ is about this share of the norm of the worst fitted patch.
const LAMBDA_PER_PATCH_NORM: f64 = 0.05;

/// The samples within which the verdict falls on a small corpus that has gone bad. Any stretch of two
/// epochs visits every image.
pub(super) fn delay(images: u64) -> u64 {
    TRIED_BEFORE_UNUSABLE.min(2 * images)
}

/// For a corpus of so many `images`, beside which the names in `ledger` stand for about `lost` ones.
pub(super) fn judge_listing(ledger: &Ledger, lost: u64, images: u64) -> Result<(), RunError> {
    if lost > images { Err(mostly_unusable(ledger, lost, lost + images)) } else { Ok(()) }
}

fn mostly_unusable(ledger: &Ledger, skipped: u64, tried: u64) -> RunError {
    let example = ledger.skipped.iter().next().map(|(key, reason)| format!("{key}: {reason}"));
    RunError::MostlyUnusable { skipped, tried, example: example.unwrap_or_default() }
}

/// `is_last` says that the run has no more steps to take.
pub(super) fn judge(header: &Header, is_last: bool) -> Result<(), RunError> {
    let ledger = &header.ledger;
    let (skipped, tried) = (ledger.skipped_images, ledger.samples.min(header.images));
    if 2 * skipped > tried && (is_last || tried >= TRIED_BEFORE_UNUSABLE.min(header.images)) {
        return Err(mostly_unusable(ledger, skipped, tried));
    }
    let coded = ledger.samples.saturating_sub(ledger.skipped_samples);
    if ledger.nonzeros > 0 || !(is_last || coded >= CODED_BEFORE_ALL_ZERO) {
        return Ok(());
    }
    if ledger.patch_norm == 0.0 {
        return Err(RunError::Flat);
    }
    // To find no patterns is a result.
    if header.settings.filters.patterns {
        return Ok(());
    }
    let suggestion = format!("{:.0e}", LAMBDA_PER_PATCH_NORM * ledger.patch_norm);
    Err(RunError::LambdaTooLarge(
        header.settings.model.coding.lambda,
        suggestion.parse().unwrap_or(0.0),
    ))
}
