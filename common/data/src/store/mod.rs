//! A folder or prefix on any supported store.

mod factory;
mod listing;
mod location;

use std::error::Error;
use std::io::ErrorKind;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, WriteMultipart};

pub use self::factory::Credentials;
pub(crate) use self::listing::Listed;
pub use self::location::Location;

const PART_BYTES: usize = 8 << 20;

/// Why a request to a store failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The store cannot work as it is set up.
    #[error("{0}: {1}")]
    Setup(Location, String),
    /// The bucket does not exist.
    #[error("{0}: no such bucket; check its name, the endpoint and the region")]
    NoBucket(Location),
    /// The object does not exist.
    #[error("{0}: not found")]
    NotFound(Location),
    /// The object may not be accessed.
    #[error("{0}: access denied; check the credentials and permissions")]
    Denied(Location),
    /// A create-only write found another object in its place.
    #[error("{0}: already exists")]
    Exists(Location),
    /// Anything else, which may pass.
    #[error("{0}: {1}")]
    Unavailable(Location, String),
}

impl StoreError {
    fn new(location: Location, error: &(dyn Error + 'static)) -> Self {
        use object_store::Error as E;
        let chain = || std::iter::successors(Some(error), |&error| error.source());
        let cause = chain().last().unwrap_or(error).to_string();
        let io = chain()
            .find_map(|error| error.downcast_ref::<std::io::Error>())
            .map(std::io::Error::kind);
        // Failed listings reach us as text only.
        let says = |words: &[&str]| words.iter().any(|word| cause.contains(word));
        match (error.downcast_ref(), io) {
            _ if says(&["NoSuchBucket", "ContainerNotFound"]) => Self::NoBucket(location),
            (Some(E::NotFound { .. }), _) | (_, Some(ErrorKind::NotFound)) => {
                Self::NotFound(location)
            }
            (Some(E::AlreadyExists { .. } | E::Precondition { .. }), _) => Self::Exists(location),
            (Some(E::PermissionDenied { .. } | E::Unauthenticated { .. }), _)
            | (_, Some(ErrorKind::PermissionDenied)) => Self::Denied(location),
            (
                _,
                Some(
                    ErrorKind::NotADirectory
                    | ErrorKind::IsADirectory
                    | ErrorKind::ReadOnlyFilesystem,
                ),
            ) => Self::Setup(location, cause),
            _ if says(&["403 Forbidden", "401 Unauthorized"]) => Self::Denied(location),
            _ => {
                // A response body can quote the request, signature included.
                let summary = cause.split(['<', '\n', '?']).next().unwrap_or_default();
                Self::Unavailable(location, summary.trim_end_matches([':', ' ']).to_owned())
            }
        }
    }

    /// Whether the failure may concern this object alone, rather than the store.
    pub fn is_about_the_object(&self) -> bool {
        matches!(self, Self::NotFound(_) | Self::Denied(_))
    }
}

/// An object whose size is known and whose body has not been read yet.
pub struct Object {
    size: u64,
    location: Location,
    body: Body,
}

enum Body {
    Stored(Box<object_store::GetResult>),
    /// A local file whose name object_store reserves, such as `scan#123`.
    File(std::path::PathBuf),
}

impl Object {
    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Reads all of it.
    pub async fn bytes(self) -> Result<Bytes, StoreError> {
        let failed = |error: &(dyn Error + 'static)| StoreError::new(self.location.clone(), error);
        match self.body {
            Body::Stored(result) => result.bytes().await.map_err(|error| failed(&error)),
            Body::File(path) => {
                tokio::fs::read(path).await.map(Bytes::from).map_err(|error| failed(&error))
            }
        }
    }

    pub(crate) fn chunks(self) -> BoxStream<'static, Result<Bytes, StoreError>> {
        match self.body {
            Body::Stored(result) => result
                .into_stream()
                .map_err(move |error| StoreError::new(self.location.clone(), &error))
                .boxed(),
            Body::File(_) => futures::stream::once(self.bytes()).boxed(),
        }
    }
}

/// The objects below one location, addressed by relative keys.
#[derive(Clone)]
pub struct Store {
    root: Location,
    objects: Arc<dyn ObjectStore>,
    bucket: Option<Arc<dyn factory::Bucket>>,
}

impl Store {
    /// Builds a client from the environment. No request is made.
    pub fn open(root: Location, credentials: Credentials) -> Result<Self, StoreError> {
        let Some((provider, name)) = &root.bucket else {
            return Ok(Self {
                root,
                objects: Arc::new(LocalFileSystem::new().with_fsync(true)),
                bucket: None,
            });
        };
        match factory::build(*provider, name, credentials, &factory::environment()) {
            Ok(bucket) => Ok(Self { root, objects: bucket.clone(), bucket: Some(bucket) }),
            Err(reason) => Err(StoreError::Setup(root, reason)),
        }
    }

    /// Where the keys start. The empty key names the root itself.
    pub fn root(&self) -> &Location {
        &self.root
    }

    pub(crate) fn with_root(&self, root: Location) -> Self {
        Self { root, ..self.clone() }
    }

    /// Starts to read an object.
    pub async fn get(&self, key: &str) -> Result<Object, StoreError> {
        let location = self.root.join(key);
        if let Some(file) = location.local_path() {
            let metadata = match tokio::fs::metadata(&file).await {
                Ok(metadata) => metadata,
                // A name that cannot exist, or a link that leads nowhere.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::NotADirectory | ErrorKind::InvalidFilename
                    ) || file.is_symlink() =>
                {
                    return Err(StoreError::NotFound(location));
                }
                Err(error) => return Err(StoreError::new(location, &error)),
            };
            // Opening a pipe would block for ever.
            if !metadata.is_file() {
                return Err(StoreError::NotFound(location));
            }
            let expressible = |path| LocalFileSystem::new().path_to_filesystem(&path).is_ok();
            if !Path::parse(&location.path).is_ok_and(expressible) {
                return Ok(Object { size: metadata.len(), location, body: Body::File(file) });
            }
        }
        let result = self.request(key, async |path| self.objects.get(&path).await).await?;
        Ok(Object { size: result.meta.size, location, body: Body::Stored(Box::new(result)) })
    }

    /// Reads a whole object, or returns `None` if there is none.
    pub async fn read(&self, key: &str) -> Result<Option<Bytes>, StoreError> {
        match self.get(key).await {
            Ok(object) => object.bytes().await.map(Some),
            Err(StoreError::NotFound(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Writes an object atomically, in place of any other.
    pub async fn put(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        self.request(key, async |path| self.objects.put(&path, bytes.into()).await).await.map(drop)
    }

    /// Writes an object atomically, unless a different one has its key.
    pub async fn create(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        let put = async |path| {
            self.objects.put_opts(&path, bytes.clone().into(), PutMode::Create.into()).await
        };
        match self.request(key, put).await {
            // The client may have retried a write that had already succeeded.
            Err(StoreError::Exists(_)) if self.read(key).await?.as_ref() == Some(&bytes) => Ok(()),
            result => result.map(drop),
        }
    }

    /// Writes an object of `len` bytes atomically, without holding all of it.
    pub(crate) async fn put_pieces<'a>(
        &self,
        key: &str,
        len: usize,
        pieces: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), StoreError> {
        if len <= PART_BYTES {
            return self.put(key, pieces.flatten().copied().collect()).await;
        }
        let upload = async |path| {
            let mut writer = WriteMultipart::new_with_chunk_size(
                self.objects.put_multipart(&path).await?,
                PART_BYTES,
            );
            for piece in pieces {
                writer.wait_for_capacity(2).await?;
                writer.write(piece);
            }
            writer.finish().await
        };
        self.request(key, upload).await.map(drop)
    }

    /// Removes an object, if there is one.
    pub async fn delete(&self, key: &str) -> Result<(), StoreError> {
        match self.request(key, async |path| self.objects.delete(&path).await).await {
            Err(StoreError::NotFound(_)) => Ok(()),
            result => result,
        }
    }

    /// The keys below `folder`, relative to it and in no particular order.
    pub async fn keys(&self, folder: &str) -> Result<Vec<String>, StoreError> {
        let mut keys = Vec::new();
        let collect = |listed| {
            if let Listed::File { key, .. } = listed {
                keys.push(key);
            }
        };
        match self.with_root(self.root.join(folder)).list(collect).await {
            Ok(()) | Err(StoreError::NotFound(_)) => Ok(keys),
            Err(error) => Err(error),
        }
    }

    async fn request<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        key: &str,
        call: impl FnOnce(Path) -> F,
    ) -> Result<T, StoreError> {
        let location = self.root.join(key);
        // `Path::from` would percent-encode the key, which listings do not.
        match Path::parse(&location.path) {
            Ok(path) => call(path).await.map_err(|error| StoreError::new(location, &error)),
            Err(_) => Err(StoreError::NotFound(location)),
        }
    }
}
