//! Writing and removing objects.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};
use ocdl_settings::Provider;

use super::factory::{self, Direction};
use super::{Classify, Credentials, Store, StoreError, parts};

const PART_BYTES: usize = 8 << 20;
const MAX_PARTS: usize = 10_000;
/// An upload shows no progress until it is done, so a stalled one can only be told by its time.
const UPLOAD_TIME: Duration = Duration::from_secs(120);
const SLOW_BYTES_PER_SECOND: usize = 100_000;
const MAX_DOUBLINGS: u32 = 6;
/// No common file system takes a name of more UTF-16 units, once `#1` is added to stage it.
pub(super) const MAX_NAME_UNITS: usize = 253;

/// What the uploads to one store share.
#[derive(Default)]
pub(super) struct Uploads {
    credentials: Credentials,
    /// The client for them, built on first use.
    client: OnceLock<Result<Arc<dyn ObjectStore>, String>>,
    /// The uploads that ran out of time. Each doubles the time that later ones get.
    timeouts: AtomicU32,
    has_refused: AtomicBool,
}

impl Uploads {
    pub fn new(credentials: Credentials) -> Self {
        Self { credentials, ..Self::default() }
    }
}

impl Store {
    /// Writes an object atomically, in place of any other.
    pub async fn put(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        match self.bucket.is_some() && bytes.len() > PART_BYTES {
            true => self.put_in_parts(key, bytes.len(), bytes.chunks(PART_BYTES).map(Ok)).await,
            false => self.outlast(|| self.put_once(key, bytes.clone(), PutMode::Overwrite)).await,
        }
    }

    /// Writes one of many objects. If the store keeps refusing that one while it takes the `witness`,
    /// a key and the bytes that it already has, the refusal is returned so that others can go on.
    pub async fn put_unless_refused(
        &self,
        key: &str,
        bytes: Bytes,
        witness: (&str, &Bytes),
    ) -> Result<Option<StoreError>, StoreError> {
        let (once, mut wait, mut is_witnessed) = (self.without_waiting(), self.wait(), false);
        loop {
            if let Some(gone) = self.lacks(witness.0).await {
                wait.after(gone, None).await?;
                continue;
            }
            let error = match once.put(key, bytes.clone()).await {
                Ok(()) => return self.lacks(witness.0).await.map_or(Ok(None), Err),
                Err(error) if error.is_transient() || error.is_about_the_object() => error,
                Err(error) => return Err(error),
            };
            if is_witnessed {
                self.uploads.has_refused.store(true, Relaxed);
                return Ok(Some(error));
            }
            // Once a write has been granted, a refusal comes as an outage.
            let is_first = error.is_about_the_object();
            // After one refusal the command fails in the end anyway, so others are not waited for.
            let is_due = is_first
                || self.uploads.has_refused.load(Relaxed)
                || wait.elapsed() >= self.experience.patience.with_one_object();
            is_witnessed = is_due && once.takes(witness).await;
            match (is_witnessed, is_first) {
                (true, _) => {}
                (false, true) => return Err(error),
                (false, false) => wait.after(error, None).await?,
            }
        }
    }

    /// Whether it would write an object that it already has, which changes nothing.
    async fn takes(&self, (key, bytes): (&str, &Bytes)) -> bool {
        let result = self.put_once(key, bytes.clone(), PutMode::Create).await;
        matches!(result, Ok(()) | Err(StoreError::Exists(_)))
    }

    /// A write would make a local folder anew if that has been moved or unmounted.
    async fn lacks(&self, key: &str) -> Option<StoreError> {
        let error = tokio::fs::metadata(self.root.join(key).local_path()?).await.err()?;
        Some(StoreError::Unavailable(
            self.root.clone(),
            format!("the folder has gone away: {key}: {error}"),
        ))
    }

    /// Writes an object atomically, unless a different one has its key.
    pub async fn create(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        let create = || async {
            match self.put_once(key, bytes.clone(), PutMode::Create).await {
                Err(StoreError::Exists(location)) => match self.read(key).await? {
                    // The client may have retried a write that had already succeeded.
                    Some(found) if found == bytes => Ok(()),
                    Some(_) => Err(StoreError::Exists(location)),
                    // S3 answers 409 while another write is under way, which may yet fail.
                    None => {
                        Err(StoreError::Unavailable(location, "the write met a conflict".into()))
                    }
                },
                result => result,
            }
        };
        self.outlast(|| async { self.experience.writing.weigh(create().await) }).await
    }

    /// Refuses a store that lets a [create](Store::create) replace an object, as some S3 servers do
    /// in silence. It tries that in `folder`.
    pub async fn check_creates(&self, folder: &str) -> Result<(), StoreError> {
        if self.root.provider() != Some(Provider::S3) {
            return Ok(());
        }
        let key = format!("{folder}/.probe-{:016x}", RandomState::new().hash_one(0));
        self.create(&key, "first".into()).await?;
        let second = self.create(&key, "second".into()).await;
        // One that stays does no harm.
        let _ = self.without_waiting().delete(&key).await;
        match second {
            Ok(()) => Err(StoreError::without_creates(self.root.clone())),
            Err(StoreError::Exists(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Writes an object of `len` bytes atomically, without holding all of it.
    pub(crate) async fn put_pieces<'a>(
        &self,
        key: &str,
        len: usize,
        pieces: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Result<(), StoreError> {
        match len > PART_BYTES {
            true => self.put_in_parts(key, len, pieces.map(Ok)).await,
            false => self.put(key, pieces.flatten().copied().collect()).await,
        }
    }

    /// Does the same for the first `len` bytes of a local `file`.
    pub async fn put_file(&self, key: &str, mut file: &File, len: usize) -> Result<(), StoreError> {
        let piece = move |start: usize| {
            let mut piece = vec![0; PART_BYTES.min(len - start)];
            file.seek(SeekFrom::Start(start as u64))?;
            file.read_exact(&mut piece).map(|()| piece)
        };
        self.put_in_parts(key, len, (0..len).step_by(PART_BYTES).map(piece)).await
    }

    async fn put_once(&self, key: &str, bytes: Bytes, mode: PutMode) -> Result<(), StoreError> {
        let (objects, len) = (self.uploader()?, bytes.len());
        let classify =
            if mode == PutMode::Create { StoreError::of_create } else { StoreError::new };
        let put = async |path| {
            let put = async move { objects.put_opts(&path, bytes.into(), mode.into()).await };
            // A local file is staged beside its place, where it would stay if the process ended.
            if self.bucket.is_none() { self.chores.spawn(put).await? } else { put.await }
        };
        self.upload(key, len, classify, put).await
    }

    async fn put_in_parts(
        &self,
        key: &str,
        len: usize,
        pieces: impl Iterator<Item = io::Result<impl AsRef<[u8]>>> + Clone,
    ) -> Result<(), StoreError> {
        let (objects, size) = (&self.uploader()?, PART_BYTES.max(len.div_ceil(MAX_PARTS)));
        let attempt = || {
            let pieces = pieces.clone();
            let put = move |path| parts::put(&self.chores, objects.clone(), path, size, pieces);
            self.upload(key, len, StoreError::new, put)
        };
        let result = self.outlast(attempt).await;
        if result.is_err() {
            // object_store no longer removes a local file once it has tried to complete it.
            let (folder, name) = key.rsplit_once('/').unwrap_or(("", key));
            self.remove_leftovers(folder, |other| other == name).await;
        }
        result
    }

    /// Removes an object, if there is one.
    pub async fn delete(&self, key: &str) -> Result<(), StoreError> {
        let objects = &match &self.bucket {
            Some(bucket) => bucket.clone(),
            None => self.uploader()?,
        };
        let delete = |path| async move { objects.delete(&path).await };
        match self.outlast(|| self.request(key, StoreError::new, delete)).await {
            Err(StoreError::NotFound(_)) => Ok(()),
            result => result,
        }
    }

    /// Removes what killed writes have left in `folder` of the files whose names `is_own` accepts.
    /// A local file is staged as `name#1` until it is whole, while a bucket shows nothing.
    pub async fn remove_leftovers(&self, folder: &str, is_own: impl Fn(&str) -> bool) {
        let Some(folder) = self.root.join(folder).local_path() else { return };
        let Ok(mut entries) = tokio::fs::read_dir(folder).await else { return };
        while let Ok(Some(entry)) = entries.next_entry().await {
            if let Some((name, number)) = entry.file_name().to_string_lossy().rsplit_once('#')
                && number.parse::<u32>().is_ok()
                && is_own(name)
            {
                // One that stays does no harm.
                let _ = tokio::fs::remove_file(entry.path()).await;
            }
        }
    }

    fn uploader(&self) -> Result<Arc<dyn ObjectStore>, StoreError> {
        let Uploads { credentials, client, .. } = &*self.uploads;
        let build = || match self.root.provider() {
            Some(provider) => {
                let environment = factory::environment(Direction::Up);
                Ok(factory::build(provider, self.root.volume(), *credentials, &environment)? as _)
            }
            None => factory::local(&self.root),
        };
        let built = client.get_or_init(build).clone();
        built.map_err(|reason| StoreError::Setup(self.root.clone(), reason))
    }

    fn fault_of_name(&self, path: &str) -> Option<&'static str> {
        let name = path.rsplit('/').next().unwrap_or_default();
        if Path::parse(path).is_err() {
            Some("no name may be empty, . or .., or hold a control character; choose another")
        // Windows may call such a file missing, and object_store then makes its folder for ever.
        } else if self.bucket.is_none() && name.encode_utf16().count() > MAX_NAME_UNITS {
            Some("the name is too long for a file; shorten it")
        } else {
            None
        }
    }

    async fn upload<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        key: &str,
        len: usize,
        classify: Classify,
        call: impl FnOnce(Path) -> F,
    ) -> Result<(), StoreError> {
        let location = self.root.join(key);
        if let Some(fault) = self.fault_of_name(location.path()) {
            return self.experience.writing.weigh(Err(StoreError::Refused(location, fault.into())));
        }
        let at_first = UPLOAD_TIME + Duration::from_secs((len / SLOW_BYTES_PER_SECOND) as u64);
        let time = at_first * (1 << self.uploads.timeouts.load(Relaxed).min(MAX_DOUBLINGS));
        let Ok(result) = tokio::time::timeout(time, self.request(key, classify, call)).await else {
            self.uploads.timeouts.fetch_add(1, Relaxed);
            let reason = format!("the write was not done after {time:?}");
            return Err(StoreError::Unavailable(location, reason));
        };
        self.experience.writing.weigh(match result {
            // A disk that fails at once is more likely the wrong one than one that will be back.
            Err(StoreError::Unavailable(at, reason)) if self.bucket.is_none() => {
                Err(StoreError::Refused(at, reason))
            }
            result => result.map(drop),
        })
    }
}
