//! Going on with a corpus that may have changed since the run last saw it.
//!
//! What a run has learned is that of its files as they were, so it refuses to go on if they have
//! changed or gone. Those that it could not use may be mended, and a finished run that is extended
//! takes in those that have been added.

use std::collections::BTreeSet;

use ocdl_data::{
    Corpus, CorpusError, Fingerprint, Likeness, Manifest, Printable, RESULTS_FILE, Skipping, Stamp,
    Stamps, Store, StoreError, holders_of,
};
use ocdl_settings::flag::{ALLOW_MISSING, INIT, OUT, SAMPLES};

use super::changes::{self, Changes, Sight};
use super::stored::Ended;
use super::{is_done, layout};
use crate::record::checkpoint::{Checkpoint, Header};
use crate::record::ledger::Ledger;
use crate::{RunError, RunPlan};

/// A stored run, and the places of its files.
pub(super) struct Revision<'a> {
    pub plan: &'a RunPlan,
    pub folder: &'a Store,
    pub data: &'a Store,
    pub ended: Ended,
}

impl Revision<'_> {
    /// Returns the images that the run goes on with, and makes `state` agree with them. `fingerprint`
    /// is that of the corpus now.
    pub async fn apply(
        &self,
        state: &mut Checkpoint,
        manifest: Manifest,
        fingerprint: Fingerprint,
    ) -> Result<Manifest, RunError> {
        if !self.plan.stamps_files {
            return Ok(manifest);
        }
        let goes_on_with = |images: u64, state: &Checkpoint| {
            let total = self.plan.options.total_samples(images).unwrap_or(0);
            total >= state.header.ledger.samples && !is_done(self.plan, state, total)
        };
        let (header, earlier) = (&state.header, self.stored_stamps(&state.header).await?);
        let is_needed = goes_on_with(header.images, state);
        let Some(mut stamps) = self.stamps(header, &manifest, &earlier, is_needed).await? else {
            return Ok(manifest);
        };
        let then = Sight { stamps: &earlier, fingerprint: &header.fingerprint };
        let now = Sight { stamps: &stamps, fingerprint: &fingerprint };
        let changes =
            Changes::between(then, now, (self.data, &manifest), header.is_listed(&manifest));
        let mut replaced = self.mended(header, &manifest, changes)?;
        replaced.extend(mended_losses(header, &manifest, (&earlier, &stamps)));

        let found = self.search(header, &manifest, &stamps, &replaced).await;
        let found = found.filter(|found| is_needed || found.is_ok()).transpose()?;
        let revised = match &found {
            Some(found) => manifest.joined(|file| !replaced.contains(file), &found.manifest)?,
            None => manifest.clone(),
        };
        if revised.is_empty() {
            return Err(RunError::DataChanged(
                self.plan.out.clone(),
                "none of its images is left".into(),
            ));
        }
        let is_new = |file: &&str| !replaced.contains(*file);
        let added = found.iter().flat_map(|found| found.manifest.files()).filter(is_new).count();
        if !goes_on_with(revised.len() as u64, state) {
            if added > 0 {
                tracing::warn!(
                    "{added} files have been added since the run finished; raise {SAMPLES} to take them in"
                );
            }
            return Ok(manifest);
        }

        let header = &mut state.header;
        self.take_note(&mut header.ledger, found, &revised, (&replaced, added))?;
        header.fingerprint.update(fingerprint);
        if revised.checksum() != header.manifest_checksum {
            if !header.is_listed(&manifest) {
                stamps = Stamps::default();
            }
            changes::complete(&mut stamps, (self.data, &revised), &earlier).await?;
            self.adopt(header, &revised).await?;
        }
        if stamps != earlier {
            header.stamps_checksum = Some(save_stamps(self.folder, &stamps).await?);
        }
        Ok(revised)
    }

    /// The images of the files that are `replaced`, and of any that a finished run takes in.
    async fn search(
        &self,
        header: &Header,
        manifest: &Manifest,
        stamps: &Stamps,
        replaced: &BTreeSet<String>,
    ) -> Option<Result<Corpus, CorpusError>> {
        let takes_added = self.ended == Ended::Finished;
        if !takes_added && replaced.is_empty() {
            return None;
        }
        // What the run's dictionary has made of its own data is no further data.
        let is_new_result = |folder: &str| {
            stamps.get(&format!("{folder}/{RESULTS_FILE}")).is_some()
                && manifest.first_within(folder).is_none()
        };
        let is_added =
            |file: &str| !manifest.has_file(file) && !holders_of(file).any(is_new_result);
        let wanted = |file: &str| replaced.contains(file) || takes_added && is_added(file);
        Some(Corpus::search_among(&header.settings.source.data, &self.plan.search, &wanted).await)
    }

    /// Brings the list of skipped files up to date with what was `found`, and says what has changed.
    fn take_note(
        &self,
        ledger: &mut Ledger,
        found: Option<Corpus>,
        revised: &Manifest,
        (replaced, added): (&BTreeSet<String>, usize),
    ) -> Result<(), RunError> {
        let is_replaced = |key: &str| holders_of(key).any(|file| replaced.contains(file));
        ledger.reconsider(is_replaced, |key| revised.position(key).is_some());
        let mut unreachable = found.map(|found| found.census.unreachable).unwrap_or_default();
        unreachable.retain(|key, _| !ledger.skipped.contains_key(key));
        super::skip_unreachable(self.plan, self.data, unreachable, ledger)?;
        if let count @ 1.. = replaced.len() {
            tracing::info!("{count} files that could not be used have been mended or removed");
        }
        if added > 0 {
            tracing::info!("taking in {added} files that have been added since the run finished");
        }
        Ok(())
    }

    async fn stored_stamps(&self, header: &Header) -> Result<Stamps, StoreError> {
        let Some(key) = header.stamps_checksum.map(layout::stamps_key) else {
            return Ok(Stamps::default());
        };
        let stamps = self.folder.read(&key).await?.and_then(|file| Stamps::from_bytes(&file));
        Ok(stamps.unwrap_or_else(|| {
            tracing::warn!(
                "{key} is missing or damaged, so only the fingerprint shows changed files"
            );
            Stamps::default()
        }))
    }

    /// Those of the files now. A corpus of which no file is there is out of reach, and is waited for if
    /// it `is_needed`.
    async fn stamps(
        &self,
        header: &Header,
        manifest: &Manifest,
        earlier: &Stamps,
        is_needed: bool,
    ) -> Result<Option<Stamps>, StoreError> {
        let data = &self.data.without_waiting();
        let look = || async {
            let mut stamps = match header.is_listed(manifest) {
                true => Stamps::list(data).await?,
                false => Stamps::default(),
            };
            changes::complete(&mut stamps, (data, manifest), earlier).await?;
            let gone = "none of the run's files is there; the store seems to be down or unmounted";
            match manifest.files().any(|file| stamps.get(file).is_some()) {
                true => Ok(stamps),
                false => Err(StoreError::Unavailable(data.root().clone(), gone.into())),
            }
        };
        if is_needed { self.data.outlast(look).await.map(Some) } else { Ok(look().await.ok()) }
    }

    /// The files of these `changes` that must be looked for again. Any that the run has a claim on is an
    /// error.
    fn mended(
        &self,
        header: &Header,
        manifest: &Manifest,
        Changes { changed, mut removed }: Changes,
    ) -> Result<BTreeSet<String>, RunError> {
        let skipped: BTreeSet<&str> =
            header.ledger.skipped.keys().flat_map(|key| holders_of(key)).collect();
        // A run that failed on a file has not got past it, and its user may mend others like it.
        let mut ahead = BTreeSet::new();
        if self.ended == Ended::Failed {
            let (order, done) = (header.order(), header.ledger.samples);
            let rest = done..(header.epoch_start + header.images).max(done);
            let files = rest.map(|sample| manifest.file(order.image(sample) as usize));
            ahead.extend(files.filter(|&file| changed.contains(file) || removed.contains(file)));
        }
        let is_free =
            |file: &String| skipped.contains(file.as_str()) || ahead.contains(file.as_str());
        // Those that will be skipped anyway keep their places, so that the order of the others stays.
        match self.plan.search.patience.skipping {
            Skipping::Freely => removed.clear(),
            Skipping::Never => {}
            _ => removed.retain(|file| !skipped.contains(file.as_str())),
        }
        let refuse = |files: &BTreeSet<String>, what: &str, remedy: String| {
            let mut claimed = files.iter().filter(|file| !is_free(file));
            let Some(file) = claimed.next().map(|file| self.data.root().join(file)) else {
                return Ok(());
            };
            let others = match claimed.count() {
                0 => String::new(),
                others => format!(", like {others} more"),
            };
            let reason = format!(
                "{} {what}{others}; {remedy}, or choose another {OUT} and start it from this run with {INIT}",
                Printable(file)
            );
            Err(RunError::DataChanged(self.plan.out.clone(), reason))
        };
        refuse(&changed, "has changed", "put back what was there".into())?;
        refuse(&removed, "is gone", format!("bring it back, or pass {ALLOW_MISSING} to skip it"))?;
        Ok(changed.into_iter().chain(removed).collect())
    }

    /// Makes `manifest` the run's, of which a new epoch begins.
    async fn adopt(&self, header: &mut Header, manifest: &Manifest) -> Result<(), StoreError> {
        (header.manifest_checksum, header.images) = (manifest.checksum(), manifest.len() as u64);
        // No run that was asked for at once has these steps, so there is none to go back for.
        (header.epoch_start, header.cut_short) = (header.ledger.samples, false);
        header.fingerprint = Fingerprint::take(self.data, manifest.spread()).await;
        manifest.save(self.folder, &layout::manifest_key(header.manifest_checksum)).await
    }
}

/// The files that gave no image at all, and that have been written since.
fn mended_losses(
    header: &Header,
    manifest: &Manifest,
    (then, now): (&Stamps, &Stamps),
) -> Vec<String> {
    let is_written = |file: &&str| {
        let is_same =
            |now: Stamp| then.get(file).is_some_and(|was| now.likeness(was) == Likeness::Same);
        now.get(file).is_some_and(|now| !is_same(now))
    };
    let files = header.ledger.skipped.keys().flat_map(|key| holders_of(key));
    files.filter(|file| !manifest.has_file(file)).filter(is_written).map(Into::into).collect()
}

/// Stores `stamps` in a run's `folder`, and returns the checksum that names them.
pub(super) async fn save_stamps(folder: &Store, stamps: &Stamps) -> Result<u32, StoreError> {
    let bytes = stamps.to_bytes();
    let checksum = u32::from_le_bytes(*bytes.last_chunk().expect("they end in their checksum"));
    folder.put(&layout::stamps_key(checksum), bytes.into()).await.map(|()| checksum)
}
