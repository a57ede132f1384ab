//! A folder or prefix on any supported store.

mod error;
mod extent;
mod factory;
mod listing;
mod location;
mod object;
mod scan;
mod writing;

use std::error::Error;
use std::io::ErrorKind;
use std::sync::Arc;

use bytes::Bytes;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore, ObjectStoreExt};

pub use self::error::StoreError;
pub use self::extent::name_of;
pub(crate) use self::extent::{Address, Extent};
pub use self::factory::Credentials;
use self::factory::Direction;
pub(crate) use self::listing::Listed;
pub use self::location::Location;
use self::object::Body;
pub use self::object::Object;
pub(crate) use self::scan::Source;
use self::writing::Uploads;

type Classify = fn(Location, &(dyn Error + 'static)) -> StoreError;

use crate::flag::INIT;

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
            let objects = Arc::new(LocalFileSystem::new().with_fsync(true));
            return Ok(Self { root, objects, bucket: None, uploads });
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

    /// Starts to read an object, or the part of one that an [address](crate::Manifest::address)
    /// stands for.
    pub async fn get(&self, key: &str) -> Result<Object, StoreError> {
        let address = Address::parse(key);
        self.get_from(address.file(), address.extent.as_ref()).await
    }

    async fn get_from(&self, file: &str, extent: Option<&Extent>) -> Result<Object, StoreError> {
        let (location, range) = (self.root.join(file), extent.map(|extent| extent.bytes.clone()));
        let check = |size: u64| match extent.filter(|extent| extent.file_size != size) {
            Some(Extent { file_size, .. }) => Err(StoreError::Refused(
                location.clone(),
                format!(
                    "it had {file_size} bytes when it was indexed, and has {size}; \
                     put it back, or start a new run with {INIT}"
                ),
            )),
            None => Ok(()),
        };
        if let Some(path) = location.local_path() {
            let (file, size) = open_local(path, location.clone()).await?;
            check(size)?;
            let body = Body::Local(file.into(), range.unwrap_or(0..size));
            return Ok(Object { location, body });
        }
        let options = GetOptions::new().with_range(range);
        let get = async |path| self.objects.get_opts(&path, options).await;
        let result = self.request(file, StoreError::of_read, get).await;
        if let Err(StoreError::OutOfRange(_)) = result {
            check(self.size(file).await?)?;
        }
        let result = result?;
        check(result.meta.size)?;
        Ok(Object { location, body: Body::Remote(Box::new(result)) })
    }

    async fn size(&self, file: &str) -> Result<u64, StoreError> {
        let location = self.root.join(file);
        if let Some(path) = location.local_path() {
            return Ok(open_local(path, location).await?.1);
        }
        let head = async |path| self.objects.head(&path).await;
        Ok(self.request(file, StoreError::of_read, head).await?.size)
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

/// Files are opened directly, since object_store reserves names such as `scan#123`.
async fn open_local(
    path: std::path::PathBuf,
    location: Location,
) -> Result<(std::fs::File, u64), StoreError> {
    let open = move || match path.metadata() {
        Ok(metadata) if metadata.is_file() => {
            let file = std::fs::File::open(&path)?;
            file.metadata().map(|opened| (file, opened.len()))
        }
        // Opening a pipe would block for ever.
        Ok(_) => Err(ErrorKind::NotFound.into()),
        // A name that cannot exist, or a link that leads nowhere.
        Err(error)
            if matches!(error.kind(), ErrorKind::NotADirectory | ErrorKind::InvalidFilename)
                || path.is_symlink() =>
        {
            Err(ErrorKind::NotFound.into())
        }
        Err(error) => Err(error),
    };
    let result = tokio::task::spawn_blocking(open).await.unwrap_or_else(|error| Err(error.into()));
    result.map_err(|error| StoreError::new(location, &error))
}
