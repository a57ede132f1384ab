//! The checkpoint format.
//!
//! ```text
//! "ocdlckpt" | format: u32 | header length: u64 | header: JSON | state: postcard | CRC-32
//! ```
//!
//! Integers are little-endian, and the checksum covers all that precedes it. The header is read by
//! the names of its fields, so it may gain any that have a default. The state is read by position,
//! into the [frozen structs](ocdl_math::stored) of its format.

use ocdl_data::Fingerprint;
use ocdl_math::Dictionary;
use ocdl_math::stored::{Patterns4, State1, State2, State3};
use ocdl_settings::{Location, RunSettings};
use serde::{Deserialize, Serialize};

use crate::record::learning::{Gathered, Learning};
use crate::record::ledger::Ledger;
use crate::schedule::{Shuffle, Step};

const MAGIC: &[u8; 8] = b"ocdlckpt";
/// The version of the checkpoint and of the run folder around it.
pub(crate) const FORMAT: u32 = 4;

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
    pub learning: Learning,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub settings: RunSettings,
    /// What the manifest's keys are relative to.
    pub root: Location,
    pub manifest_checksum: u32,
    /// That of the stamps of its files, which a run before format 4 lacks.
    #[serde(default)]
    pub stamps_checksum: Option<u32>,
    pub images: u64,
    /// The sample with which the first epoch of these images began.
    #[serde(default)]
    pub epoch_start: u64,
    /// Whether the end of the run shortened the last step. A longer run goes back one step, and so
    /// gives the same bytes as if it had been asked for at the start.
    pub cut_short: bool,
    /// The build that wrote this.
    pub build: String,
    /// Tells one coordinator's writes from another's, however alike they are otherwise.
    pub writer: u64,
    pub ledger: Ledger,
    /// The data, as it was last seen.
    #[serde(default)]
    pub fingerprint: Fingerprint,
    /// As it was read. [`Checkpoint::encode`] is given the one to write.
    #[serde(default, rename = "seal")]
    pub folder_state: FolderState,
}

impl Header {
    /// That of a run on no images yet, whose keys are relative to its data.
    pub fn new(settings: RunSettings, ledger: Ledger) -> Self {
        Self {
            root: settings.source.data.clone(),
            settings,
            manifest_checksum: 0,
            stamps_checksum: None,
            images: 0,
            epoch_start: 0,
            cut_short: false,
            build: String::new(),
            writer: 0,
            ledger,
            fingerprint: Fingerprint::default(),
            folder_state: FolderState::default(),
        }
    }

    /// Which image each sample visits.
    pub fn order(&self) -> Shuffle {
        Shuffle { seed: self.settings.sampling.seed, images: self.images, start: self.epoch_start }
    }
}

/// What a checkpoint says of its folder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FolderState {
    /// The most samples from which any checkpoint so far has learned something.
    pub furthest: u64,
    /// Whether the run gave the folder up with nothing learned, so that another may begin there.
    pub released: bool,
}

impl Checkpoint {
    /// A run before its first step.
    pub fn new(header: Header, initial: Dictionary) -> Self {
        Self { learning: Learning::new(&header.settings, initial), header }
    }

    /// Updates the dictionary from what has been `gathered` in `step`.
    pub fn learn(&mut self, step: &Step, gathered: &mut Gathered) {
        let seen = step.samples.start - self.header.epoch_start;
        self.learning.learn(step, gathered, (seen, self.header.images));
        self.header.cut_short = step.cut_short;
    }

    pub fn encode(&self, folder_state: FolderState) -> Vec<u8> {
        let header = Header { folder_state, ..self.header.clone() };
        let header = serde_json::to_vec(&header).expect("the header is plain data");
        let bytes =
            [MAGIC, &FORMAT.to_le_bytes()[..], &(header.len() as u64).to_le_bytes(), &header]
                .concat();
        let bytes = match &self.learning {
            Learning::Filters(trainer, settling) => {
                postcard::to_extend(&State3::of(trainer, settling), bytes)
            }
            Learning::Patterns(trainer) => postcard::to_extend(&Patterns4::of(trainer), bytes),
        };
        let mut bytes = bytes.expect("the state is plain data");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CheckpointError> {
        let intact = bytes
            .split_last_chunk()
            .filter(|(body, sum)| crc32fast::hash(body) == u32::from_le_bytes(**sum));
        let body = intact.and_then(|(body, _)| body.strip_prefix(MAGIC)?.split_first_chunk());
        match body.map(|(format, rest)| (u32::from_le_bytes(*format), rest)) {
            Some((format @ 1..=FORMAT, rest)) => {
                Self::decode_body(format, rest).ok_or(CheckpointError::Damaged)
            }
            Some((newer, _)) if newer > FORMAT => Err(CheckpointError::Newer(newer)),
            _ => Err(CheckpointError::Damaged),
        }
    }

    fn decode_body(format: u32, bytes: &[u8]) -> Option<Self> {
        let (len, rest) = bytes.split_first_chunk()?;
        let (header, state) = rest.split_at_checked(u64::from_le_bytes(*len).try_into().ok()?)?;
        let header: Header = serde_json::from_slice(header).ok()?;
        let settings = &header.settings;
        settings.check().ok()?;
        let learning = match settings.filters.patterns {
            true => {
                let state = postcard::from_bytes::<Patterns4>(state).ok()?;
                let trainer = state.resume(settings.shape(), settings.method.forget)?;
                Learning::Patterns(settings.filters.restrict_patterns(trainer)?.into())
            }
            false => decode_filters(format, state, settings)?,
        };
        let agree = learning.samples() == header.ledger.samples
            && header.epoch_start <= header.ledger.samples;
        agree.then_some(Self { header, learning })
    }
}

fn decode_filters(format: u32, state: &[u8], settings: &RunSettings) -> Option<Learning> {
    let state: State3 = match format {
        1 => State2::from(postcard::from_bytes::<State1>(state).ok()?).into(),
        2 => postcard::from_bytes::<State2>(state).ok()?.into(),
        _ => postcard::from_bytes(state).ok()?,
    };
    let (trainer, settling) = state.resume(settings.method)?;
    let trainer = settings.filters.restrict(trainer)?;
    (trainer.dictionary().shape() == settings.shape())
        .then(|| Learning::Filters(trainer.into(), settling))
}

#[cfg(test)]
mod tests {
    use ocdl_math::{Method, Shape};

    use super::*;
    use crate::record::fuzzing::{self, advance};

    /// A wide run and a narrow one, each far enough along to have marks of its settling.
    fn checkpoints() -> [Checkpoint; 2] {
        [Method::default(), Method::narrow(2)].map(|method| {
            let mut checkpoint = fresh(method);
            (0..7).for_each(|_| advance(&mut checkpoint));
            checkpoint
        })
    }

    fn fresh(method: Method) -> Checkpoint {
        let mut settings = crate::plan::default_settings();
        (settings.filters.count, settings.filters.size, settings.method) = (2, [2, 3], method);
        let header = Header { images: 2, ..Header::new(settings, Ledger::default()) };
        Checkpoint::new(header, Dictionary::random(Shape::new(2, 2, 3, 1).unwrap(), 0))
    }

    fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.truncate(bytes.len() - 4);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    #[test]
    fn a_checkpoint_round_trips_and_any_damage_is_noticed() {
        for checkpoint in checkpoints() {
            let bytes = checkpoint.encode(FolderState::default());
            assert_eq!(Checkpoint::decode(&bytes), Ok(checkpoint));
            for index in 0..bytes.len() {
                let mut flipped = bytes.clone();
                flipped[index] ^= 1 << (index % 8);
                assert_eq!(Checkpoint::decode(&flipped), Err(CheckpointError::Damaged));
                assert_eq!(Checkpoint::decode(&bytes[..index]), Err(CheckpointError::Damaged));
            }
        }
    }

    #[test]
    fn mutations_behind_a_valid_checksum_are_refused_or_usable() {
        for (number, checkpoint) in checkpoints().into_iter().enumerate() {
            let (file, mut rng) =
                (checkpoint.encode(FolderState::default()), fastrand::Rng::with_seed(0));
            let body = &file[..file.len() - 4];
            assert!(fuzzing::checkpoint(body));
            if let Some(folder) = std::env::var_os("FUZZ_SEEDS") {
                let file = std::path::Path::new(&folder).join(format!("checkpoint/{number}"));
                std::fs::write(file, body).unwrap();
            }
            let mut refused = 0;
            for _ in 0..3000 {
                let mut mutated = body.to_vec();
                (0..rng.usize(1..4)).for_each(|_| mutated[rng.usize(..body.len())] = rng.u8(..));
                refused += usize::from(!fuzzing::checkpoint(&mutated));
            }
            assert!((1..3000).contains(&refused));
        }
    }

    /// Fails if a field of the header is renamed or dropped, or if a frozen struct changes.
    #[test]
    fn a_stored_checkpoint_is_written_again_as_it_was() {
        let parts = |bytes: &[u8]| {
            let end = 20 + u64::from_le_bytes(bytes[12..20].try_into().unwrap()) as usize;
            let header: serde_json::Value = serde_json::from_slice(&bytes[20..end]).unwrap();
            (header, bytes[end..bytes.len() - 4].to_vec())
        };
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/stored/format-4/run/checkpoints");
        let stored = std::fs::read(format!("{file}/00000002.ckpt")).unwrap();
        let checkpoint = Checkpoint::decode(&stored).unwrap();
        let again = checkpoint.encode(checkpoint.header.folder_state);
        let ((header, state), (new_header, new_state)) = (parts(&stored), parts(&again));
        assert!(state == new_state);
        assert_keeps(&new_header, &header);
    }

    fn assert_keeps(new: &serde_json::Value, old: &serde_json::Value) {
        match old.as_object() {
            Some(fields) => fields.iter().for_each(|(name, old)| assert_keeps(&new[name], old)),
            None => assert_eq!(new, old),
        }
    }

    #[test]
    fn a_newer_format_is_not_mistaken_for_damage() {
        let mut bytes = fresh(Method::default()).encode(FolderState::default());
        bytes[8] = 5;
        assert_eq!(Checkpoint::decode(&with_checksum(bytes)), Err(CheckpointError::Newer(5)));
    }
}
