//! A result for each image of a corpus.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{StreamExt, stream};
use ocdl_data::{Census, Corpus, Loader, Manifest, Pool, Search, Store, StoreError, name_of};

use super::claim::Claim;
use super::masks::Masks;
use super::names::Naming;
use super::operation::{MAX_CODES_BYTES, Work};
use super::{Applied, Operation, Output, Shard};
use crate::corpus::{self, Fault};
use crate::progress::Monitor;
use crate::{CodingOptions, Data, Error, ErrorKind, Result, Skipped};

/// Decoding holds about so many times the file of codes: its arrays, the image, and that as a file.
const COPIES_OF_CODES: u64 = 6;
/// Where shards tell each other what archives hold. Being hidden, it is no part of a corpus.
const SHARED_INDEX: &str = ".ocdl-index";
const SKIPS_TO_FAIL_A_SHARD: usize = 10;
/// A sweep lists the results again after this long, or after so many times what a listing takes.
const SWEEP_BETWEEN_LISTINGS: (Duration, u32) = (Duration::from_secs(5), 4);
/// It looks at the clock after so many images for each thread.
const SWEEP_CHUNK: usize = 8;

/// What the images of one call share.
struct Job {
    work: Work,
    naming: Naming,
    inputs: Manifest,
    loader: Loader,
    masks: Masks,
    pixel_bytes: u64,
    out: Store,
    /// The key and the bytes of the claim on `out`.
    claim: (&'static str, Bytes),
    /// What `out` held at the start.
    present: Manifest,
}

/// What has become of the inputs so far.
#[derive(Default)]
struct Tally {
    applied: Applied,
    /// How many results the store has refused, and the first refusal.
    refusals: Option<(u64, StoreError)>,
}

pub(super) async fn write(
    mut work: Work,
    data: &Data,
    output: &Output,
    memory: u64,
    monitor: &Monitor,
) -> Result<Applied> {
    let naming = Naming::new(&work.operation, output.format.as_deref())?;
    let out = work.search.open(&output.location)?;
    if output.shard.is_some() && Claim::may_be_made(&out, &data.location).await? {
        work.search.shared_index = Some(output.location.join(SHARED_INDEX));
    }
    if let Operation::Decode = work.operation {
        work.search.reading.limits.max_bytes = data.options.max_bytes.unwrap_or(MAX_CODES_BYTES);
    }
    let (corpus, mut ratio) = (find_inputs(data, &work.search, &out, monitor).await?, None);
    if let Operation::Encode(options) = &mut work.operation
        && let Some(given) = options.lambda_ratio
    {
        *options = match Claim::lambda_for(&out, *ratio.insert(given)).await? {
            None => corpus::resolve_ratio(*options, &work.model, &corpus, &work.search).await?,
            lambda => CodingOptions { lambda, lambda_ratio: None, ..*options },
        };
    }
    let claim = Claim::new(&work, &data.location, output, ratio)?;
    let job = Arc::new(Job {
        loader: corpus.loader(&work.search, memory),
        masks: Masks::open(work.operation.mask(), &work.search).await?,
        pixel_bytes: work.bytes_per_pixel()?,
        present: Manifest::of_files(&out).await?,
        inputs: corpus.manifest,
        work,
        naming,
        out,
        claim: claim.file(),
    });
    let list = output.name_of_list();
    let taken = job.names().chain([list.clone()]).find(|name| job.is_taken(name));
    claim.make(&job.out, &job.present, taken.as_deref()).await?;
    job.check_case()?;

    let is_own = |key: &str| output.shard.is_none_or(|shard| shard.holds(key));
    let sweeps = output.sweep && output.shard.is_some_and(Shard::is_first);
    let mut tally = Tally::default();
    // What is lost with an archive may be any shard's.
    let Census { unreachable, losses, .. } = corpus.census;
    let unreachable =
        unreachable.into_iter().filter(|(key, _)| sweeps || is_own(key) || losses.contains(key));
    tally.applied.skipped.extend(unreachable.map(|(key, why)| Skipped::with_warning(&key, why)));
    let mut due = job.inputs_where(is_own);
    job.strike_off(&job.present, &mut due, &mut tally);
    job.fill(&due, &mut tally, monitor).await?;
    if sweeps {
        job.sweep(job.inputs_where(|key| !is_own(key)), &mut tally, monitor).await?;
    }

    let (applied, refusals) = (Applied { is_corpus: true, ..tally.applied }, tally.refusals);
    if let Some((count, first)) = refusals {
        job.write_list(&list, &applied.skipped).await?;
        let error = Error::caused(ErrorKind::Failed, first)
            .about(format_args!("the store refused {count} of the results, such as"));
        return Err(error.hinting("all others are written, and the same command tries these again"));
    }
    // A small shard may hold nothing but a few bad files.
    let is_hopeless = applied.written + applied.present == 0
        && (output.shard.is_none() || applied.skipped.len() >= SKIPS_TO_FAIL_A_SHARD);
    let Some(Skipped { key, error }) = applied.skipped.first().filter(|_| is_hopeless) else {
        job.write_list(&list, &applied.skipped).await?;
        return Ok(applied);
    };
    if output.shard.is_none() && job.present.is_empty() {
        Claim::release(&job.out).await?;
    }
    let message = format!("no file could be used, such as {key}: {error}");
    Err(Error::new(ErrorKind::Unusable, message).about(&data.location))
}

/// The corpus, without any results that lie within it.
async fn find_inputs(
    data: &Data,
    search: &Search,
    out: &Store,
    monitor: &Monitor,
) -> Result<Corpus> {
    if out.root().is_same_file(&data.location) {
        let remedy = "choose another folder, which may lie within it";
        return Err(Error::invalid("--out is DATA itself").hinting(remedy));
    }
    let mut corpus = corpus::find(data, search, monitor).await?;
    if let Some(inner) = out.root().key_below(&data.location).map(|key| format!("{key}/")) {
        corpus.manifest.retain(|key| !key.starts_with(&inner));
        corpus.census.unreachable.retain(|key, _| !key.starts_with(&inner));
    }
    Ok(corpus)
}

impl Job {
    fn name_of(&self, key: &str) -> Result<String, &'static str> {
        self.naming.of(key, |other| self.inputs.position(other).is_some())
    }

    fn is_present(&self, name: &str) -> bool {
        self.present.position(name).is_some()
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.inputs.keys().filter_map(|key| self.name_of(key).ok())
    }

    fn is_on_disk(&self, name: &str) -> bool {
        self.out.root().join(name).local_path().is_some_and(|path| path.is_file())
    }

    /// Whether a file has this `name`, or a file of the user's has one that the disk takes for it.
    fn is_taken(&self, name: &str) -> bool {
        let has_other_files = !self.present.is_empty() && !self.is_present(self.claim.0);
        self.is_present(name) || has_other_files && self.is_on_disk(name)
    }

    /// Most disks of macOS and Windows ignore case, which an archive or a bucket does not.
    fn check_case(&self) -> Result<()> {
        let ignores_case = self.is_on_disk(&self.claim.0.to_uppercase());
        let mut seen = HashSet::new();
        let is_repeated = |name: &String| !seen.insert(name.to_lowercase());
        let Some(name) = ignores_case.then(|| self.names().find(is_repeated)).flatten() else {
            return Ok(());
        };
        let message =
            format!("{name} and another result differ only in case, which this disk ignores");
        let remedy = "leave one out with --exclude, or choose another --out";
        Err(Error::invalid(message).about(self.out.root()).hinting(remedy))
    }

    fn inputs_where(&self, accept: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.inputs.len()).filter(|&index| accept(self.inputs.key(index))).collect()
    }

    /// Takes the inputs whose results are in `listing` off those that are `due`.
    fn strike_off(&self, listing: &Manifest, due: &mut Vec<usize>, tally: &mut Tally) {
        let (before, is_listed) = (due.len(), |name: String| listing.position(&name).is_some());
        due.retain(|&index| !self.name_of(self.inputs.key(index)).is_ok_and(is_listed));
        tally.applied.present += (before - due.len()) as u64;
    }

    /// Writes what other shards have not. They may still be at work, so it begins at the far end,
    /// and keeps looking at what they have done.
    async fn sweep(
        self: &Arc<Self>,
        mut due: Vec<usize>,
        tally: &mut Tally,
        monitor: &Monitor,
    ) -> Result<()> {
        let (shortest, listings) = SWEEP_BETWEEN_LISTINGS;
        while !due.is_empty() {
            let began = Instant::now();
            self.strike_off(&Manifest::of_files(&self.out).await?, &mut due, tally);
            let until = Instant::now() + shortest.max(listings * began.elapsed());
            while !due.is_empty() && Instant::now() < until {
                let rest = due.len().saturating_sub(SWEEP_CHUNK * Pool::current().threads());
                self.fill(&due.split_off(rest), tally, monitor).await?;
            }
        }
        Ok(())
    }

    /// Writes the results of the inputs that are `due`.
    async fn fill(
        self: &Arc<Self>,
        due: &[usize],
        Tally { applied, refusals }: &mut Tally,
        monitor: &Monitor,
    ) -> Result<()> {
        let writes = due.iter().map(|&index| self.clone().write_one(index));
        let earlier = (applied.present + applied.written) as usize;
        let results = corpus::side_by_side(writes, earlier + due.len(), monitor);
        let mut results = pin!(stream::iter(due).zip(results));
        while let Some((&index, result)) = results.next().await {
            match result {
                Ok(None) => applied.written += 1,
                Ok(Some(refusal)) => {
                    let skipped =
                        Skipped::with_warning(self.inputs.key(index), refusal.to_string());
                    applied.skipped.push(skipped);
                    refusals.get_or_insert((0, refusal)).0 += 1;
                }
                Err(Fault::Own(why)) => {
                    applied.skipped.push(Skipped::with_warning(self.inputs.key(index), why))
                }
                Err(Fault::Fatal(error)) => {
                    return Err(error.hinting(
                        "what is written is kept, and the same command goes on from there",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Returns the store's refusal of this one result, if there is one.
    async fn write_one(self: Arc<Self>, index: usize) -> Result<Option<StoreError>, Fault> {
        let own = |error: Error| Fault::Own(error.to_string());
        let address = self.inputs.address(index);
        let name = self.name_of(name_of(address)).map_err(|why| Fault::Own(why.into()))?;
        let (format, job) = (self.work.operation.format_of(&name).map_err(own)?, self.clone());
        let (file, _reservation) = if let Operation::Decode = self.work.operation {
            let (codes, reservation) = self.loader.fetch_file(address, COPIES_OF_CODES).await?;
            let decode = move || job.work.of_codes(&codes, job.inputs.key(index), format);
            (Pool::current().run(decode).await.map_err(own)?, reservation)
        } else {
            let mask = self.masks.of(name_of(address)).await?;
            let work = move |image| job.work.of_image(&image, mask.as_deref(), format, false);
            corpus::with_image(&self.loader, address, self.pixel_bytes, work).await?
        };
        self.remove_leftover(&name).await;
        let (key, claim) = &self.claim;
        self.out.put_unless_refused(&name, file.into(), (key, claim)).await.map_err(|error| {
            match error {
                // The folder has taken the claim, so this is about the name: a file may be in its way.
                StoreError::Setup(..) if self.out.root().local_path().is_some() => {
                    Fault::Own(error.to_string())
                }
                _ => Fault::Fatal(error.into()),
            }
        })
    }

    /// Removes what a killed process had written of `name`.
    async fn remove_leftover(&self, name: &str) {
        if self.is_present(&format!("{name}#1")) {
            let (folder, name) = name.rsplit_once('/').unwrap_or(("", name));
            self.out.remove_leftovers(folder, |other| other == name).await;
        }
    }

    async fn write_list(&self, name: &str, skipped: &[Skipped]) -> Result<(), StoreError> {
        let line = |one| serde_json::to_string(one).expect("it is plain data") + "\n";
        match skipped {
            [] if self.is_present(name) => self.out.delete(name).await,
            [] => Ok(()),
            _ => self.out.put(name, skipped.iter().map(line).collect::<String>().into()).await,
        }
    }
}
