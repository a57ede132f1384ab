//! A trainer that has no run around it, stored as a checkpoint, so that it shares that format's
//! checksum and migrations.

use ocdl_math::{Settling, Trainer};
use ocdl_settings::RunSettings;

use super::checkpoint::{Checkpoint, CheckpointError, FolderState, Header};
use super::learning::Learning;
use super::ledger::Ledger;
use crate::RunError;

/// The bytes of a `trainer` that was made with these `settings`.
pub fn encode_trainer(settings: &RunSettings, trainer: &Trainer) -> Vec<u8> {
    let mut ledger = Ledger::default();
    ledger.samples = trainer.samples();
    let header = Header::new(settings.clone(), ledger);
    Checkpoint { header, learning: Learning::Filters(trainer.clone().into(), Settling::default()) }
        .encode(FolderState::default())
}

/// Reads what [`encode_trainer`] gave.
pub fn decode_trainer(bytes: &[u8]) -> Result<(RunSettings, Trainer), RunError> {
    let refusal = |error| RunError::DamagedLearner(format!("{error}"));
    match Checkpoint::decode(bytes).map_err(refusal)? {
        Checkpoint { header, learning: Learning::Filters(trainer, _) } => {
            Ok((header.settings, *trainer))
        }
        _ => Err(refusal(CheckpointError::Damaged)),
    }
}
