//! A folder or prefix on any supported store.

mod error;
mod factory;
mod listing;
mod location;
mod writing;

use std::error::Error;
use std::io::ErrorKind;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

pub use self::error::StoreError;
pub use self::factory::Credentials;
use self::factory::Direction;
pub(crate) use self::listing::Listed;
pub use self::location::Location;
use self::writing::Uploads;

type Classify = fn(Location, &(dyn Error + 'static)) -> StoreError;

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
    uploads: Arc<Uploads>,
}

impl Store {
    /// Builds a client from the environment. No request is made.
    pub fn open(root: Location, credentials: Credentials) -> Result<Self, StoreError> {
        let uploads = Arc::new(Uploads::new(credentials));
        let Some((provider, name)) = &root.bucket else {
            return Ok(Self {
                root,
                objects: Arc::new(LocalFileSystem::new().with_fsync(true)),
                bucket: None,
                uploads,
            });
        };
        match factory::build(*provider, name, credentials, &factory::environment(Direction::Down)) {
            Ok(bucket) => Ok(Self { root, objects: bucket.clone(), bucket: Some(bucket), uploads }),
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
        let result = self
            .request(key, StoreError::of_read, async |path| self.objects.get(&path).await)
            .await?;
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
        classify: Classify,
        call: impl FnOnce(Path) -> F,
    ) -> Result<T, StoreError> {
        let location = self.root.join(key);
        // `Path::from` would percent-encode the key, which listings do not.
        match Path::parse(&location.path) {
            Ok(path) => call(path).await.map_err(|error| classify(location, &error)),
            Err(_) => Err(StoreError::NotFound(location)),
        }
    }
}
