//! The checkpoint format.
//!
//! ```text
//! "ocdlckpt" | format: u32 | header length: u64 | header: JSON | learner: postcard | CRC-32
//! ```
//!
//! Integers are little-endian, and the checksum covers all that precedes it.

use ocdl_data::Location;
use ocdl_math::Learner;
use serde::{Deserialize, Serialize};

use crate::Settings;
use crate::ledger::Ledger;

const MAGIC: &[u8; 8] = b"ocdlckpt";
/// The version of the checkpoint and of the run folder around it.
pub(crate) const FORMAT: u32 = 1;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum CheckpointError {
    #[error("it is damaged")]
    Damaged,
    #[error("it has format {0}, which needs a newer ocdl")]
    Newer(u32),
}

/// A run between two steps.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Checkpoint {
    pub header: Header,
    pub learner: Learner,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub settings: Settings,
    /// What the manifest's keys are relative to.
    pub root: Location,
    pub manifest_checksum: u32,
    pub images: u64,
    /// Whether the end of the run shortened the last step. A longer run goes back one step, and so
    /// gives the same bytes as if it had been asked for at the start.
    pub cut_short: bool,
    /// The build that wrote this.
    pub build: String,
    /// Tells one coordinator's writes from another's, however alike they are otherwise.
    pub writer: u64,
    pub ledger: Ledger,
}

impl Checkpoint {
    pub fn encode(&self) -> Vec<u8> {
        let header = serde_json::to_vec(&self.header).expect("the header is plain data");
        let bytes =
            [MAGIC, &FORMAT.to_le_bytes()[..], &(header.len() as u64).to_le_bytes(), &header]
                .concat();
        let mut bytes =
            postcard::to_extend(&self.learner, bytes).expect("the learner is plain data");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CheckpointError> {
        let intact = bytes
            .split_last_chunk()
            .filter(|(body, sum)| crc32fast::hash(body) == u32::from_le_bytes(**sum));
        let body = intact.and_then(|(body, _)| body.strip_prefix(MAGIC)?.split_first_chunk());
        match body.map(|(format, rest)| (u32::from_le_bytes(*format), rest)) {
            Some((FORMAT, rest)) => Self::decode_body(rest).ok_or(CheckpointError::Damaged),
            Some((newer, _)) if newer > FORMAT => Err(CheckpointError::Newer(newer)),
            _ => Err(CheckpointError::Damaged),
        }
    }

    fn decode_body(bytes: &[u8]) -> Option<Self> {
        let (len, rest) = bytes.split_first_chunk()?;
        let (header, learner) = rest.split_at_checked(u64::from_le_bytes(*len).try_into().ok()?)?;
        let header: Header = serde_json::from_slice(header).ok()?;
        let learner: Learner = postcard::from_bytes(learner).ok()?;
        let agree = learner.is_consistent()
            && header.settings.checked_shape().ok()? == learner.dictionary().shape()
            && header.settings.lag + 1 == learner.upcoming().len()
            && header.ledger.samples == learner.samples();
        agree.then_some(Self { header, learner })
    }
}

#[cfg(test)]
mod tests {
    use ocdl_math::{Dictionary, Shape};

    use super::*;

    fn checkpoint() -> Checkpoint {
        let root: Location = "s3://bucket/images".parse().unwrap();
        let settings = Settings { filters: 2, filter_size: [2, 3], ..Settings::new(root.clone()) };
        let initial = Dictionary::random(Shape::new(2, 2, 3, 1).unwrap(), 0);
        let learner = Learner::new(initial, settings.constraint, settings.forget, settings.lag);
        let header = Header {
            settings,
            root,
            manifest_checksum: 1,
            images: 2,
            cut_short: false,
            build: String::new(),
            writer: 3,
            ledger: Ledger::default(),
        };
        Checkpoint { header, learner }
    }

    fn resealed(mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.truncate(bytes.len() - 4);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    #[test]
    fn a_checkpoint_round_trips_and_any_damage_is_noticed() {
        let bytes = checkpoint().encode();
        assert_eq!(Checkpoint::decode(&bytes), Ok(checkpoint()));
        for index in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[index] ^= 1 << (index % 8);
            assert_eq!(Checkpoint::decode(&flipped), Err(CheckpointError::Damaged));
            assert_eq!(Checkpoint::decode(&bytes[..index]), Err(CheckpointError::Damaged));
        }
    }

    #[test]
    fn mutations_behind_a_valid_checksum_are_refused_or_usable() {
        let (bytes, mut rng) = (checkpoint().encode(), fastrand::Rng::with_seed(0));
        let mut refused = 0;
        for _ in 0..3000 {
            let mut mutated = bytes.clone();
            (0..rng.usize(1..4)).for_each(|_| mutated[rng.usize(..bytes.len())] = rng.u8(..));
            match Checkpoint::decode(&resealed(mutated)) {
                Ok(mut read) => {
                    read.learner.step(&ocdl_math::Batch::new(read.learner.dictionary().shape()), 1)
                }
                Err(_) => refused += 1,
            }
        }
        assert!((1..3000).contains(&refused));
    }

    #[test]
    fn a_newer_format_is_not_mistaken_for_damage() {
        let mut bytes = checkpoint().encode();
        bytes[8] = 2;
        assert_eq!(Checkpoint::decode(&resealed(bytes)), Err(CheckpointError::Newer(2)));
    }
}
