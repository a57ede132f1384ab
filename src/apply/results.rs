//! A result for each image of a corpus.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{StreamExt, stream};
use ocdl_data::{Corpus, Holds, Manifest, Search, Stamp, Stamps, Store, StoreError};
use ocdl_pool::Pool;

use super::claim::Claim;
use super::job::Job;
use super::masks::Masks;
use super::names::Naming;
use super::versions::Versions;
use super::work::{MAX_CODES_BYTES, Work};
use super::{Applied, Operation, Output, Shard};
use crate::corpus::{self, Fault, Skips};
use crate::find::{Columns, Seeker};
use crate::progress::Monitor;
use crate::{Data, Error, ErrorKind, Result};

/// Where shards tell each other what archives hold. Being hidden, it is no part of a corpus.
const SHARED_INDEX: &str = ".ocdl-index";
/// A sweep lists the results again after this long, or after so many times what a listing takes.
const SWEEP_BETWEEN_LISTINGS: (Duration, u32) = (Duration::from_secs(5), 4);
/// It looks at the clock after so many images for each thread.
const SWEEP_CHUNK: usize = 8;
/// Outdated results that have been made again are noted so many at a time.
const NOTED_TOGETHER: usize = 1024;

/// One call, and what has become of its inputs so far.
struct Call<'a> {
    job: Arc<Job>,
    monitor: &'a Monitor,
    shard: Option<Shard>,
    stamps: Stamps,
    versions: Versions,
    applied: Applied,
    /// The inputs that still wait for their turn.
    waiting: usize,
    skips: Skips,
    /// The skipped inputs that may have many pages.
    lost_stacks: Vec<usize>,
    /// How many results the store has refused, and the first refusal.
    refusals: Option<(u64, StoreError)>,
}

pub(super) async fn write(
    mut work: Work,
    data: &Data,
    output: &Output,
    monitor: &Monitor,
) -> Result<Applied> {
    let naming = Naming::new(&work.operation, output.format.as_deref())?;
    let (out, list) = (work.search.open(&output.location)?, output.name_of_list());
    out.check_writable(&list).await.map_err(|error| Error::from(error).about("--out"))?;
    if output.shard.is_some() && Claim::may_be_made(&out, &data.location).await? {
        work.search.shared_index = Some(output.location.join(SHARED_INDEX));
    }
    if let Operation::Decode = work.operation {
        work.search.reading.limits.max_bytes = data.options.max_bytes.unwrap_or(MAX_CODES_BYTES);
    }
    let (corpus, mut ratio) = (find_inputs(data, &work.search, &out, monitor).await?, None);
    let needs_lambda = work.operation.needs_lambda();
    if work.model.is_bare() && !matches!(work.operation, Operation::Decode) {
        work.model = match Claim::settle(&out, &work.model).await? {
            Some(model) => model,
            None => work.model.suited_to_corpus(&corpus, &work.search, needs_lambda).await?,
        };
        work.search.reading.plain = work.model.settings.reading.plain;
    }
    if let Operation::Encode(options) = &mut work.operation
        && let Some(given) = options.lambda_ratio
    {
        match Claim::lambda_for(&out, *ratio.insert(given)).await? {
            None => {
                *options =
                    corpus::resolve_ratio(*options, &work.model, &corpus, &work.search).await?
            }
            lambda => (options.lambda, options.lambda_ratio) = (lambda, None),
        }
    }
    let is_own = |key: &str| output.shard.is_none_or(|shard| shard.holds(key));
    let sweeps = output.sweep && output.shard.is_some_and(Shard::is_first);
    let skips = Skips::of_listing(&corpus, &work.search, |key| sweeps || is_own(key))?;
    let claim = Claim::new(&work, &data.location, output, ratio)?;
    let job = Arc::new(Job {
        loader: corpus.loader(&work.search),
        tables: match work.operation {
            Operation::Find => Some((
                Seeker::new(&work.model, &corpus, &work.search),
                Columns::of(&work.model, &corpus, &work.search).await,
            )),
            _ => None,
        },
        masks: Masks::open(work.operation.mask(), &work.search).await?,
        appetite: work.appetite()?,
        present: Manifest::of_files(&out).await?,
        data: corpus.store,
        inputs: corpus.manifest,
        work,
        naming,
        out,
        claim: claim.file(),
    });
    let taken = job.names().chain([list.clone()]).find(|name| job.is_taken(name));
    claim.make(&job.out, &job.present, taken.as_deref()).await?;
    job.check_case()?;

    let mut call = Call {
        versions: Versions::read(&job.out, &job.present, output.shard).await?,
        job: job.clone(),
        monitor,
        shard: output.shard,
        stamps: corpus.stamps,
        applied: Applied { is_corpus: true, ..Applied::default() },
        waiting: 0,
        skips,
        lost_stacks: Vec::new(),
        refusals: None,
    };
    let absent = call.renew(&job.inputs_where(is_own), &job.present).await?;
    call.fill(&absent).await?;
    if sweeps {
        call.sweep(&job.inputs_where(|key| !is_own(key))).await?;
    }
    call.conclude(data, output).await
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
        corpus.census.losses.retain(|key| !key.starts_with(&inner));
    }
    Ok(corpus)
}

impl Call<'_> {
    /// Makes those results of `inputs` again that a `listing` shows and that are outdated. Returns
    /// the inputs that have none.
    async fn renew(&mut self, inputs: &[usize], listing: &Manifest) -> Result<Vec<usize>> {
        let job = self.job.clone();
        let due = job.find_due(inputs, listing, &mut self.stamps, &mut self.versions).await?;
        self.applied.present += due.done;
        self.waiting = due.absent.len() + due.outdated.len();
        if let count @ 1.. = due.outdated.len() {
            tracing::info!("{count} results are outdated, and are made again");
        }
        for chunk in due.outdated.chunks(NOTED_TOGETHER) {
            let (inputs, stamps): (Vec<usize>, Vec<Stamp>) = chunk.iter().copied().unzip();
            let are_written = self.fill(&inputs).await?;
            let renewed = inputs.iter().map(|&index| job.inputs.key(index)).zip(stamps);
            let renewed = renewed.zip(are_written).filter_map(|(note, is)| is.then_some(note));
            self.versions.note(&job.out, renewed.collect::<Vec<_>>()).await?;
        }
        Ok(due.absent)
    }

    /// Writes what other shards have not. They may still be at work, so it begins at the far end,
    /// and keeps looking at what they have done.
    async fn sweep(&mut self, others: &[usize]) -> Result<()> {
        let (job, (shortest, listings)) = (self.job.clone(), SWEEP_BETWEEN_LISTINGS);
        let listing = Manifest::of_files(&job.out).await?;
        self.versions = Versions::read(&job.out, &listing, self.shard).await?;
        let mut due = self.renew(others, &listing).await?;
        while !due.is_empty() {
            let (began, before) = (Instant::now(), due.len());
            let listing = Manifest::of_files(&job.out).await?;
            let is_listed = |name: String| listing.position(&name).is_some();
            due.retain(|&index| !job.name_of(job.inputs.key(index)).is_ok_and(is_listed));
            self.applied.present += (before - due.len()) as u64;
            self.waiting = due.len();
            let until = Instant::now() + shortest.max(listings * began.elapsed());
            while !due.is_empty() && Instant::now() < until {
                let rest = due.len().saturating_sub(SWEEP_CHUNK * Pool::current().threads());
                self.fill(&due.split_off(rest)).await?;
            }
        }
        Ok(())
    }

    /// Writes the results of these `inputs`, and returns for each whether it did.
    async fn fill(&mut self, inputs: &[usize]) -> Result<Vec<bool>> {
        let Self { job, applied, skips, lost_stacks, refusals, waiting, .. } = self;
        let writes = inputs.iter().map(|&index| job.clone().write_one(index));
        let earlier = (applied.present + applied.written) as usize;
        let results = corpus::side_by_side(writes, earlier..earlier + *waiting, self.monitor);
        let (mut results, mut are_written) = (pin!(stream::iter(inputs).zip(results)), Vec::new());
        let kept = |error: Error| {
            error.hinting("what is written is kept, and the same command goes on from there")
        };
        while let Some((&index, result)) = results.next().await {
            let key = job.inputs.key(index);
            are_written.push(matches!(result, Ok(None)));
            match result {
                Ok(None) => applied.written += 1,
                Ok(Some(refusal)) => {
                    skips.add(key, Error::new(ErrorKind::Failed, &refusal)).map_err(kept)?;
                    refusals.get_or_insert((0, refusal)).0 += 1;
                }
                Err(Fault::Own(error)) => {
                    lost_stacks.extend((Holds::of(key) == Some(Holds::Pages)).then_some(index));
                    let has_result = job.name_of(key).is_ok_and(|name| job.is_present(&name));
                    let outdated = "the result that is there is that of an earlier version";
                    let error = if has_result { error.hinting(outdated) } else { error };
                    skips.add(key, error).map_err(kept)?;
                }
                Err(Fault::Fatal(error)) => return Err(kept(error)),
            }
        }
        *waiting -= inputs.len();
        Ok(are_written)
    }

    /// About how many more images the skipped stacks have than one each, to judge by their bytes.
    fn lost_pages(&self) -> u64 {
        let inputs = &self.job.inputs;
        let bytes = |index| {
            inputs.bytes(index).or_else(|| Some(self.stamps.get(inputs.file(index))?.size()))
        };
        let lost: Vec<u64> = self.lost_stacks.iter().filter_map(|&index| bytes(index)).collect();
        let (count, all) = (0..inputs.len())
            .filter_map(bytes)
            .fold((0, 0), |(count, all), one| (count + 1, all + one));
        let usual = (all - lost.iter().sum::<u64>())
            .checked_div(count - lost.len() as u64)
            .filter(|&usual| usual > 0);
        usual.map_or(0, |usual| lost.iter().map(|bytes| (bytes / usual).saturating_sub(1)).sum())
    }

    async fn conclude(mut self, data: &Data, output: &Output) -> Result<Applied> {
        if !self.lost_stacks.is_empty() {
            self.skips.add_unnamed(self.lost_pages());
        }
        let Self { job, applied, skips, refusals, versions, .. } = self;
        let done = applied.written + applied.present;
        if let Some(error) = skips.of_all().filter(|_| done == 0 && refusals.is_none())
            && output.shard.is_none()
        {
            if job.present.is_empty() {
                versions.withdraw(&job.out).await?;
                Claim::release(&job.out).await?;
            }
            return Err(error.about(&data.location));
        }
        let (list, line) =
            (output.name_of_list(), |one| serde_json::to_string(one).expect("plain data") + "\n");
        match &skips.files[..] {
            [] if job.is_present(&list) => job.out.delete(&list).await?,
            [] => {}
            all => job.out.put(&list, all.iter().map(line).collect::<String>().into()).await?,
        }
        if let Some((count, first)) = refusals {
            let error = Error::caused(ErrorKind::Failed, first)
                .about(format_args!("the store refused {count} of the results, such as"));
            return Err(
                error.hinting("all others are written, and the same command tries these again")
            );
        }
        skips.check_share(done).map_err(|error| {
            let (written, present, list) =
                (applied.written, applied.present, output.list_of_skips());
            error.hinting(format_args!(
                "{written} written, {present} already there, {} skipped; {list} says why",
                skips.files.len()
            ))
        })?;
        Ok(Applied { skipped: skips.files, ..applied })
    }
}
