//! Looking into archives and stacks, side by side, for the addresses of their images.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures::{StreamExt, stream};

use super::manifest::MAX_KEY;
use super::sieve::{Scope, Sieve, Size};
use super::{CorpusError, Search, clutter};
use crate::archive::{self, Fault, Member};
use crate::image::stack::{Content, Stack};
use crate::reading::catching_panics;
use crate::store::{Address, Extent, Source, name_of};
use crate::{ImageError, LoadError, Loader, Store, StoreError};

const FILES_AT_ONCE: usize = 16;
/// How long a read is tried, since much may have been indexed before it.
const PATIENCE: Duration = Duration::from_secs(120);
/// Progress within a file is counted in this many steps.
const STEPS: u64 = 1 << 10;

/// A handle on the indexing of a corpus, which may be watched from elsewhere.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    files: AtomicU64,
    steps: AtomicU64,
    images: AtomicU64,
}

/// How far indexing has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Indexed {
    /// The archives and stacks to look into.
    pub files: u64,
    /// How much of them has been seen, from 0 to 1.
    pub share: f64,
    /// The images found so far.
    pub images: u64,
}

impl Progress {
    /// Nothing, unless files are being indexed.
    pub fn now(&self) -> Option<Indexed> {
        let Counts { files, steps, images } = &*self.0;
        let (files, images) = (files.load(Relaxed), images.load(Relaxed));
        let share = steps.load(Relaxed) as f64 / (files * STEPS) as f64;
        (share < 1.0).then_some(Indexed { files, share, images })
    }

    fn begin(&self, files: usize) {
        self.0.steps.store(0, Relaxed);
        self.0.files.store(files as u64, Relaxed);
    }
}

/// One file's share of the progress, which is complete once this is dropped.
struct Share<'a>(&'a Progress, u64);

impl Share<'_> {
    fn reach(&mut self, steps: u64) {
        self.0.0.steps.fetch_add(steps.saturating_sub(self.1), Relaxed);
        self.1 = self.1.max(steps);
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.reach(STEPS);
    }
}

/// Replaces the archives and stacks in `sieve` by what is within them.
pub(super) async fn expand(
    store: &Store,
    search: &Search,
    sieve: &mut Sieve,
) -> Result<(), CorpusError> {
    let progress = &search.progress;
    let archives = sieve.archives.clone();
    progress.begin(archives.len());
    let list = |(key, scope): (String, Scope)| async move {
        let kind = archive::Kind::named(&key).unwrap_or(archive::Kind::Tar);
        let found = scan(store, &key, progress, move |source, len| kind.members(source, len)).await;
        (key, scope, found)
    };
    let mut results = stream::iter(archives).map(list).buffer_unordered(FILES_AT_ONCE);
    while let Some((key, scope, found)) = results.next().await {
        if let Some((extent, members)) = unless_lost(sieve, (&key, scope), found)? {
            add_members(sieve, (&key, scope), &extent, members)?;
        }
        progress.0.images.store(sieve.manifest.len() as u64, Relaxed);
    }

    let stacks = std::mem::take(&mut sieve.stacks);
    let is_by_product = |(key, _): &(String, Scope)| sieve.is_by_product(name_of(key));
    let (by_products, stacks): (Vec<_>, Vec<_>) = stacks.into_iter().partition(is_by_product);
    sieve.census.passed_over += by_products.len() as u64;
    progress.begin(stacks.len());
    let loader = &Loader::new(store.clone(), search.reading, Loader::default_memory());
    let measure = |(key, scope): (String, Scope)| async move {
        let found = find_stack(store, loader, &key, search).await;
        (key, scope, found)
    };
    let mut results = stream::iter(stacks).map(measure).buffer_unordered(FILES_AT_ONCE);
    while let Some((key, scope, found)) = results.next().await {
        let address = Address::parse(&key);
        match unless_lost(sieve, (address.name, scope), found)? {
            Some((extent, Some(stack))) => add_images(sieve, (&address, scope), &extent, stack)?,
            Some((_, None)) => sieve.offer_image((address.name, &key), scope)?,
            None => {}
        }
        progress.0.images.store(sieve.manifest.len() as u64, Relaxed);
    }
    Ok(())
}

async fn scan<T: Send + 'static>(
    store: &Store,
    key: &str,
    progress: &Progress,
    parse: impl FnOnce(Source, u64) -> Result<T, ImageError> + Send + 'static,
) -> Result<(Extent, T), LoadError> {
    let mut share = Share(progress, 0);
    let extent = store.extent(key).await?;
    let len = extent.len();
    let reached = |end: u64| share.reach((end as f64 / len as f64 * (STEPS - 1) as f64) as u64);
    let parse = move |source| catching_panics(|| parse(source, len));
    let parsed =
        store.scan((Address::parse(key).file(), &extent), PATIENCE, reached, parse).await?;
    Ok((extent, parsed.map_err(|error| LoadError::Image { error, bytes: len })?))
}

async fn find_stack(
    store: &Store,
    loader: &Loader,
    key: &str,
    search: &Search,
) -> Result<(Extent, Option<Stack>), LoadError> {
    let (layout, limits) = (search.layout.clone(), search.reading.limits);
    let Some(zip) = Content::parse(Address::parse(key).content).ok().and_then(|c| c.zip) else {
        let parse = move |source, len| Stack::of(source, (len, true), &layout, limits);
        return scan(store, key, &search.progress, parse).await;
    };
    let _share = Share(&search.progress, 0);
    let (file, bytes, _reserved) = loader.read(key, Some(zip)).await?;
    let stack =
        catching_panics(|| Stack::of(Cursor::new(&file), (zip.size, false), &layout, limits));
    Ok((store.extent(key).await?, stack.map_err(|error| LoadError::Image { error, bytes })?))
}

/// What was `found` in the file called `name`. Only a failure of the store ends the search.
fn unless_lost<T>(
    sieve: &mut Sieve,
    (name, scope): (&str, Scope),
    found: Result<T, LoadError>,
) -> Result<Option<T>, CorpusError> {
    match found {
        Ok(found) => return Ok(Some(found)),
        // It is known only from the names within it, and may be a folder.
        Err(LoadError::Store(StoreError::NotFound(_))) if !scope.is_listed => {}
        Err(LoadError::Store(error)) if error.is_transient() || !error.is_about_the_object() => {
            return Err(error.into());
        }
        Err(error @ LoadError::Image { error: ImageError::OutOfMemory(_), .. }) => {
            return Err(CorpusError::OutOfMemory(format!("{name}: {error}")));
        }
        Err(error) => sieve.offer_loss(name.into(), error.to_string()),
    }
    Ok(None)
}

fn add_members(
    sieve: &mut Sieve,
    (archive, scope): (&str, Scope),
    file: &Extent,
    members: Vec<Member>,
) -> Result<(), CorpusError> {
    let mut seen = HashMap::new();
    // Folders that were salvaged from a zip look like empty files.
    for Member { name, place } in members.into_iter().filter(|m| !m.name.ends_with('/')) {
        let mut name =
            if archive.is_empty() { tidy(&name) } else { format!("{archive}/{}", tidy(&name)) };
        while let repeats @ 2.. = *seen.entry(name.clone()).and_modify(|n| *n += 1).or_insert(1u64)
        {
            name = numbered(&name, repeats);
        }
        match place {
            Err(Fault::Loss(reason)) => sieve.offer_loss(name, reason.into()),
            _ if clutter::is_annotation(&name) => sieve.census.passed_over += 1,
            Err(Fault::Unreadable(reason)) => sieve.offer_unreadable(name, reason.into(), scope),
            Ok((bytes, zip)) if bytes.is_empty() || zip.is_some_and(|zip| zip.size == 0) => {
                match clutter::is_clutter(&name, true) {
                    true => sieve.census.passed_over += 1,
                    false => sieve.offer_unreadable(name, ImageError::Empty.to_string(), scope),
                }
            }
            Ok((bytes, _)) if bytes.end > file.file_size => {
                sieve.offer_loss(name, "truncated: it lies beyond the archive's end".into());
            }
            Ok((bytes, zip)) => {
                let content = Content { zip, cut: None }.text();
                // A zip's member cannot be read from the middle.
                let size = if zip.is_some() {
                    Size::Small
                } else {
                    Size::of(Some(bytes.end - bytes.start))
                };
                let address = file.narrowed(bytes).address(&name, content.as_deref());
                sieve.offer_file((&name, &address), size, scope)?;
            }
        }
    }
    Ok(())
}

/// A member's name as a plain relative path, which is safe to show and to write to.
fn tidy(name: &str) -> String {
    let end = &name[name.ceil_char_boundary(name.len().saturating_sub(MAX_KEY / 2))..];
    let parts = end.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
    let parts: Vec<&str> = parts.map(|part| if part == ".." { "__" } else { part }).collect();
    if parts.is_empty() { "_".into() } else { parts.join("/").replace(char::is_control, "_") }
}

/// `a.png` becomes `a~2.png`.
fn numbered(name: &str, number: u64) -> String {
    let dot = name.rfind('.').filter(|&dot| !name[dot..].contains('/')).unwrap_or(name.len());
    format!("{}~{number}{}", &name[..dot], &name[dot..])
}

fn add_images(
    sieve: &mut Sieve,
    (address, scope): (&Address<'_>, Scope),
    extent: &Extent,
    stack: Stack,
) -> Result<(), CorpusError> {
    let zip = Content::parse(address.content).ok().and_then(|content| content.zip);
    // With equal lengths, the names sort as the images stand.
    let digits = stack.number(stack.count.saturating_sub(1)).to_string().len();
    for index in 0..stack.count {
        let (cut, bytes) = stack.image(index, extent.bytes.start);
        let name = format!("{}/{:0digits$}", address.name, stack.number(index));
        let part = bytes.map_or_else(|| extent.clone(), |bytes| extent.narrowed(bytes));
        let content = Content { zip, cut: Some(cut) }.text();
        sieve.offer_image((&name, &part.address(&name, content.as_deref())), scope)?;
    }
    if let Some(fault) = &stack.fault {
        sieve.offer_loss(
            format!("{}/{}", address.name, stack.number(stack.count)),
            fault.to_string(),
        );
    }
    Ok(())
}
