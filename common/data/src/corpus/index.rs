//! Looking into archives and stacks, side by side, for the addresses of their images.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io::Cursor;

use futures::{StreamExt, stream};

use super::contents::{add_images, add_members};
use super::nature::has_pictures;
use super::progress::Share;
use super::shared_index::SharedIndex;
use super::sieve::{Scope, Sieve};
use super::{CorpusError, Inventory, Manifest, Search};
use crate::archive::{self, Member};
use crate::formats::{Content, Holds, Index, Place, is_dataset, list};
use crate::reading::catching_panics;
use crate::store::{Address, Extent, Source, name_of};
use crate::{ImageError, LoadError, Loader, Store, StoreError};

const FILES_AT_ONCE: usize = 16;

/// Replaces the archives and stacks in `sieve` by what is within them.
pub(super) async fn expand(
    store: &Store,
    search: &Search,
    sieve: &mut Sieve,
) -> Result<(), CorpusError> {
    let progress = &search.progress;
    let shared = search.shared_index.as_ref().map(|folder| search.open(folder).map(SharedIndex));
    let shared = &shared.transpose()?;
    let mut archives = Holder::all(sieve, &sieve.archives);
    if shared.is_some() {
        // Processes that begin together should begin with different ones.
        let order = RandomState::new();
        archives.sort_by_cached_key(|archive| order.hash_one(&archive.key));
    }
    let inventory = &Inventory::of_holders(store, &Manifest::of(sieve.known_files())?);
    progress.begin(archives.len());
    let list = |archive: Holder| async move {
        let share = progress.share();
        let attempt = || find_members(store, &archive.key, shared.as_ref(), &share);
        let found = archive.read(store, inventory, attempt).await;
        (archive, found)
    };
    let mut results = stream::iter(archives).map(list).buffer_unordered(FILES_AT_ONCE);
    while let Some((Holder { key, scope, .. }, found)) = results.next().await {
        if let Some((extent, members)) = unless_lost(sieve, (&key, scope), found)? {
            add_members(sieve, (&key, scope), &extent, members)?;
        }
        progress.count(sieve.manifest.len());
    }

    sieve.refuse_packed_folders();
    sieve.settle_tables()?;
    let inventory = &Inventory::of_holders(store, &Manifest::of(sieve.known_files())?);
    let stacks = std::mem::take(&mut sieve.stacks);
    let is_by_product = |stack: &Holder| sieve.is_by_product(name_of(&stack.key));
    let (by_products, stacks): (Vec<_>, Vec<_>) =
        Holder::all(sieve, &stacks).into_iter().partition(is_by_product);
    sieve.census.passed_over += by_products.len() as u64;
    progress.begin(stacks.len());
    let loader = &search.loader(store);
    // Vectors beside pictures are their embeddings or labels, and must not outnumber them as
    // pieces.
    let names = sieve.manifest.keys().chain(stacks.iter().map(|stack| name_of(&stack.key)));
    let is_of_pictures = has_pictures(names) && search.layout.axes.is_none();
    let in_pieces =
        !(search.whole_files || search.whole_signals || search.reading.plain || is_of_pictures);
    let measure = |stack: Holder| async move {
        let share = progress.share();
        let attempt = || find_stack(store, loader, &stack.key, (search, in_pieces), &share);
        let name = name_of(&stack.key);
        let is_array = Holds::of(name) == Some(Holds::Array) && !is_dataset(name);
        let found = match is_array && stack.scope.is_listed && !search.layout.may_have_stacks() {
            // It is one image unless it proves long, so what is wrong with it shows when it is
            // read.
            true => match attempt().await {
                Err(LoadError::Store(error)) if error.is_about_the_object() => {
                    Ok(Some(Found::One(None)))
                }
                found => found.map(Some),
            },
            false => stack.read(store, inventory, attempt).await,
        };
        (stack, found)
    };
    let mut results = stream::iter(stacks).map(measure).buffer_unordered(FILES_AT_ONCE);
    while let Some((Holder { key, scope, .. }, found)) = results.next().await {
        let address = Address::parse(&key);
        match unless_lost(sieve, (address.name, scope), found)? {
            Some(Found::Many(extent, stack)) => {
                add_images(sieve, (&address, scope), &extent, stack)?
            }
            Some(Found::One(marker)) => {
                let own = marker.map(|extent| extent.address(address.name, None));
                sieve.offer_image((address.name, own.as_ref().unwrap_or(&key)), scope)?;
            }
            None => {}
        }
        progress.count(sieve.manifest.len());
    }
    Ok(())
}

/// What a file that may be a stack turns out to be.
enum Found {
    /// One image, with its marker if it is a folder.
    One(Option<Extent>),
    Many(Extent, Index),
}

/// An archive or a stack.
struct Holder {
    key: String,
    scope: Scope,
    /// A name within it, if it is known only from such names. It may then be a folder.
    inner: Option<String>,
}

impl Holder {
    fn all(sieve: &Sieve, files: &BTreeMap<String, Scope>) -> Vec<Self> {
        let holder = |(key, &scope): (&String, &Scope)| {
            let inner = sieve.first_named_in(key).filter(|_| !scope.is_listed).map(Into::into);
            Self { key: key.clone(), scope, inner }
        };
        files.iter().map(holder).collect()
    }

    /// What an `attempt` finds in it, unless it is a folder.
    async fn read<T, F>(
        &self,
        store: &Store,
        inventory: &Inventory,
        attempt: impl Fn() -> F,
    ) -> Result<Option<T>, LoadError>
    where
        F: Future<Output = Result<T, LoadError>>,
    {
        let as_file_or_folder = || async {
            match (attempt().await, &self.inner) {
                (Err(LoadError::Store(StoreError::NotFound(_))), Some(inner))
                    if store.get(inner).await.is_ok() =>
                {
                    Ok(None)
                }
                (found, _) => found.map(Some),
            }
        };
        inventory.read(&self.key, as_file_or_folder).await
    }
}

async fn scan<T: Send + 'static>(
    store: &Store,
    (file, extent): (&str, &Extent),
    share: &Share<'_>,
    parse: impl FnOnce(&mut dyn Source, u64) -> Result<T, ImageError> + Send + 'static,
) -> Result<T, LoadError> {
    let len = extent.len();
    let parse = move |source: &mut dyn Source| catching_panics(|| parse(source, len));
    let parsed = store.scan((file, extent), |end| share.see(end, len), parse).await?;
    parsed.map_err(|error| LoadError::Image { error, bytes: len })
}

async fn find_members(
    store: &Store,
    key: &str,
    shared: Option<&SharedIndex>,
    share: &Share<'_>,
) -> Result<(Extent, Vec<Member>), LoadError> {
    let stamp = store.stat(key).await?;
    let extent = Extent::whole(key, stamp.size);
    let kind = archive::Kind::named(key).unwrap_or(archive::Kind::Tar);
    let walk = scan(store, (key, &extent), share, move |source, len| kind.members(source, len));
    let members = match shared {
        Some(shared) => shared.members(format!("{} {stamp:?}", store.root().join(key)), walk).await,
        None => walk.await,
    };
    Ok((extent, members?))
}

async fn find_stack(
    store: &Store,
    loader: &Loader,
    key: &str,
    (search, in_pieces): (&Search, bool),
    share: &Share<'_>,
) -> Result<Found, LoadError> {
    let (layout, limits, address) =
        (search.layout.clone(), search.reading.limits, Address::parse(key));
    let (extent, name) = (store.extent(key).await?, address.name.to_owned());
    let whole_stacks = if search.whole_files { limits.max_bytes } else { 0 };
    let stack = match Content::parse(address.content).ok().and_then(|content| content.zip) {
        None => {
            let start = Some(extent.bytes.start);
            scan(store, (address.file(), &extent), share, move |file, len| {
                list::index(
                    (&name, file),
                    Place { len, start, in_pieces, whole_stacks },
                    &layout,
                    limits,
                )
            })
            .await?
        }
        Some(zip) => {
            let (file, bytes, _reserved) = loader.read(key, Some(zip)).await?;
            let place = Place { len: zip.size, start: None, in_pieces: false, whole_stacks };
            catching_panics(|| list::index((&name, &mut Cursor::new(file)), place, &layout, limits))
                .map_err(|error| LoadError::Image { error, bytes })?
        }
    };
    Ok(match stack {
        Some(stack) => Found::Many(extent, stack),
        None => Found::One(extent.marker.is_some().then_some(extent)),
    })
}

/// What was `found` in the file called `name`. Only a failure of the store ends the search.
fn unless_lost<T>(
    sieve: &mut Sieve,
    (name, scope): (&str, Scope),
    found: Result<Option<T>, LoadError>,
) -> Result<Option<T>, CorpusError> {
    match found {
        Ok(found) => return Ok(found),
        // The names within it are then taken for files of their own.
        Err(LoadError::Store(StoreError::NotFound(_))) if !scope.is_listed => {}
        Err(LoadError::Store(error)) if !error.is_about_the_object() => return Err(error.into()),
        Err(error @ LoadError::Image { error: ImageError::OutOfMemory(_), .. }) => {
            return Err(CorpusError::OutOfMemory(format!("{name}: {error}")));
        }
        Err(error) => sieve.offer_loss(name.into(), error.to_string()),
    }
    Ok(None)
}
