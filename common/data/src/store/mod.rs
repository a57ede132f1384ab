//! A folder or prefix on any supported store.

mod absences;
mod chores;
mod error;
mod extent;
mod factory;
mod folder;
mod listing;
mod object;
mod parts;
mod patience;
mod probe;
mod scan;
mod stamp;
mod variables;
mod writing;

use std::error::Error;
use std::io::ErrorKind;
use std::sync::Arc;

use bytes::Bytes;
use object_store::path::Path;
use object_store::{GetOptions, ObjectStoreExt};
use ocdl_platform::Paths;
use ocdl_settings::Location;
use ocdl_settings::flag::INIT;

pub use self::chores::Chores;
pub use self::error::StoreError;
pub use self::extent::name_of;
pub(crate) use self::extent::{Address, Extent};
pub use self::factory::Credentials;
use self::factory::Direction;
pub(crate) use self::folder::{Fetched, Folder, MARKERS, Span, key_in, marked_by};
pub(crate) use self::listing::Listed;
pub use self::object::Object;
use self::object::{Body, Download};
pub(crate) use self::patience::{Experience, Wait};
pub use self::patience::{Patience, Skipping};
pub(crate) use self::scan::Source;
pub use self::stamp::{Likeness, Stamp};
use self::writing::Uploads;

type Classify = fn(Location, &(dyn Error + 'static)) -> StoreError;

/// The objects below one location, addressed by relative keys.
#[derive(Clone)]
pub struct Store {
    root: Location,
    bucket: Option<Arc<dyn factory::Bucket>>,
    uploads: Arc<Uploads>,
    pub(crate) experience: Arc<Experience>,
    pub(crate) chores: Chores,
    /// Whether its requests wait out failures.
    waits: bool,
}

impl Store {
    /// Builds a client from the environment. No request is made. Its requests are retried for a few
    /// seconds only, unless it is [given patience](Store::with_patience).
    pub fn open(root: Location, credentials: Credentials) -> Result<Self, StoreError> {
        let build = |provider| {
            factory::build(
                provider,
                root.volume(),
                credentials,
                &factory::environment(Direction::Down),
            )
        };
        let bucket = root.provider().map(build).transpose();
        let bucket = bucket.map_err(|reason| StoreError::Setup(root.clone(), reason))?;
        let uploads = Uploads::new(credentials).into();
        let experience = Experience::new(Patience::default()).into();
        Ok(Self { root, bucket, uploads, experience, chores: Chores::default(), waits: false })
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
        let object = self.outlast(|| self.get_once(address.file(), address.extent.as_ref())).await;
        object.inspect(|_| self.experience.reading.grant())
    }

    async fn get_once(&self, file: &str, extent: Option<&Extent>) -> Result<Object, StoreError> {
        let file = &*extent.map_or(file.into(), |extent| extent.object(file));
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
        let Some(bucket) = &self.bucket else {
            let (file, metadata) = open_local(location.clone()).await?;
            let size = metadata.len();
            check(size)?;
            let body = Body::Local(file.into(), range.unwrap_or(0..size));
            return Ok(Object { location, body });
        };
        let options = GetOptions::new().with_range(range);
        let get = async |path| bucket.get_opts(&path, options).await;
        let result = self.request(file, StoreError::of_read, get).await;
        if let Err(StoreError::OutOfRange(_)) = result {
            check(self.stat_once(file).await?.size)?;
        }
        let result = result?;
        check(result.meta.size)?;
        let download = Download { store: self.clone(), file: file.into(), result };
        Ok(Object { location, body: Body::Remote(download.into()) })
    }

    /// The stamp of a `file`.
    pub(crate) async fn stat(&self, file: &str) -> Result<Stamp, StoreError> {
        self.outlast(|| self.stat_once(file)).await.inspect(|_| self.experience.reading.grant())
    }

    async fn stat_once(&self, file: &str) -> Result<Stamp, StoreError> {
        let Some(bucket) = &self.bucket else {
            return Ok(Stamp::of_file(&open_local(self.root.join(file)).await?.1));
        };
        let head = async |path| bucket.head(&path).await;
        Ok(Stamp::of_object(&self.request(file, StoreError::of_read, head).await?))
    }

    /// That stamp, or nothing if the store will not deliver the file.
    pub async fn stamp(&self, file: &str) -> Result<Option<Stamp>, StoreError> {
        match self.outlast(|| self.stat_once(file)).await {
            Err(error) if error.is_about_the_object() => Ok(None),
            result => result.map(Some),
        }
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
        self.with_root(self.root.join(folder)).list_if_there(collect).await?;
        Ok(keys)
    }

    async fn request<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        key: &str,
        classify: Classify,
        call: impl FnOnce(Path) -> F,
    ) -> Result<T, StoreError> {
        let location = self.root.join(key);
        if self.bucket.is_none() && !Paths::NATIVE.can_name(location.path()) {
            let reason = r#"on Windows no name can hold \ : * ? " < > or |, or end in a dot or a space; rename it"#;
            return Err(StoreError::Setup(location, reason.into()));
        }
        // `Path::from` would percent-encode the key, which listings do not.
        match Path::parse(location.path()) {
            // A request for no key would be one for the bucket.
            Ok(path) if !path.as_ref().is_empty() => {
                call(path).await.map_err(|error| classify(location, &error))
            }
            _ => Err(StoreError::NotFound(location)),
        }
    }
}

/// Files are opened directly, since object_store reserves names such as `scan#123`.
async fn open_local(location: Location) -> Result<(std::fs::File, std::fs::Metadata), StoreError> {
    let Some(path) = location.local_path().filter(|_| Paths::NATIVE.can_name(location.path()))
    else {
        return Err(StoreError::NotFound(location));
    };
    let open = move || match path.metadata() {
        Ok(metadata) if metadata.is_file() => {
            let file = std::fs::File::open(&path)?;
            file.metadata().map(|opened| (file, opened))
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
