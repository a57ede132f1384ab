//! Fetching images within a memory budget.

mod budget;
mod datasets;
mod pieces;
mod stacks;

use std::sync::Arc;

use bytes::Bytes;
use ocdl_settings::{Layout, Reading};
use tokio::sync::OwnedSemaphorePermit;

use self::budget::Budget;
use self::stacks::{Held, Stacks};
use super::LoadError;
use crate::archive::zip::Zipped;
use crate::formats::dataset::Window;
use crate::formats::list::{self, fault_besides_size, recognise_named};
use crate::formats::{Content, Cut, Header, Part, least_of};
use crate::reading::{catching_panics, check_bytes, undecodable};
use crate::store::{Address, Extent, Source, name_of};
use crate::{ImageError, ImageFile, Images, Inventory, Raster, Store};

/// Fetches images, and makes callers wait while too much memory is spoken for.
#[derive(Clone)]
pub struct Loader {
    store: Store,
    inventory: Option<Arc<Inventory>>,
    reading: Reading,
    layout: Arc<Layout>,
    stacks: Arc<Stacks>,
    // Files are always reserved before pixels, so waiting cannot deadlock.
    files: Budget,
    pixels: Budget,
}

/// A fetched image, and the memory reserved for working on it.
pub struct Fetched {
    file: ImageFile,
    bytes: u64,
    working: u64,
    reserved: Reservation,
}

/// Memory that is spoken for until this is dropped.
#[derive(Debug)]
pub struct Reservation {
    _permits: (Option<OwnedSemaphorePermit>, OwnedSemaphorePermit),
}

impl Fetched {
    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Decodes the image and passes it to `work`. The reservation ends when that returns.
    pub fn decode<T>(self, work: impl FnOnce(Raster) -> T) -> Result<T, LoadError> {
        self.into_raster().map(|(raster, _reserved)| work(raster))
    }

    /// Decodes the image, and leaves it to the caller when the reservation ends.
    pub fn into_raster(self) -> Result<(Raster, Reservation), LoadError> {
        let raster = self.file.decode(least_of(self.working));
        let raster = raster.map_err(unusable(self.bytes))?;
        Ok((raster, self.reserved))
    }
}

impl Loader {
    /// A loader whose images take about `memory` bytes at most. An image that needs more than that
    /// is loaded alone.
    pub fn new(store: Store, reading: Reading, layout: Layout, memory: u64) -> Self {
        Self {
            store,
            inventory: None,
            reading,
            layout: layout.into(),
            stacks: Arc::new(Stacks::new(memory / 2)),
            files: Budget::new(memory / 4),
            pixels: Budget::new(memory - memory / 4),
        }
    }

    /// Waits for a file of the `inventory` that is missing, until it is back or known to be gone.
    #[must_use]
    pub fn with_inventory(self, inventory: Inventory) -> Self {
        Self { inventory: Some(inventory.into()), ..self }
    }

    async fn persist<T, F>(&self, key: &str, attempt: impl Fn() -> F) -> Result<T, LoadError>
    where
        F: Future<Output = Result<T, LoadError>>,
    {
        match &self.inventory {
            Some(inventory) => inventory.read(key, attempt).await,
            None => attempt().await,
        }
    }

    /// Waits for `bytes` with which to work on an image that was fetched earlier.
    pub async fn reserve(&self, bytes: u64) -> Reservation {
        Reservation { _permits: (None, self.pixels.reserve(bytes).await) }
    }

    /// Fetches `key`. Given its rows and columns as they are stored, `working` says how many bytes
    /// the caller needs besides.
    pub async fn fetch(
        &self,
        key: &str,
        working: impl FnOnce((u64, u64)) -> u64,
    ) -> Result<Fetched, LoadError> {
        let (file, bytes, for_file) = self.persist(key, || self.open(key, false)).await?;
        let working = working((file.header.height, file.header.width));
        let for_pixels = self.pixels.reserve(file.header.memory.saturating_add(working)).await;
        let reserved = Reservation { _permits: (for_file, for_pixels) };
        Ok(Fetched { file, bytes, working, reserved })
    }

    /// Fetches all the images that `key` stands for, to make one result of them. `working` is
    /// as for [`Loader::fetch`].
    pub async fn fetch_images(
        &self,
        key: &str,
        working: impl Fn((u64, u64)) -> u64,
    ) -> Result<(Images, Reservation), LoadError> {
        let Content { zip, cut } =
            Content::parse(Address::parse(key).content).map_err(unusable(0))?;
        let (images, for_file) = if cut.is_some() {
            let (mut image, _, for_file) = self.persist(key, || self.open(key, true)).await?;
            image.is_apart = true;
            (Images::from(image), for_file)
        } else {
            self.persist(key, || self.open_all(key, zip)).await?
        };
        let images = images.needing(working);
        let for_pixels = self.pixels.reserve(images.memory()).await;
        Ok((images, Reservation { _permits: (for_file, for_pixels) }))
    }

    async fn open_all(
        &self,
        key: &str,
        zip: Option<Zipped>,
    ) -> Result<(Images, Option<OwnedSemaphorePermit>), LoadError> {
        let (reading, layout, name) = (self.reading, self.layout.clone(), self.name_of_file(key));
        if let Some((images, _, reserved)) =
            self.read_dataset(key, move |own| Images::of_stack(own.stack(reading)?)).await?
        {
            return Ok((images, reserved));
        }
        let (file, size, reserved) = self.read(key, zip).await?;
        let open = move || {
            recognise_named(&name, &file).and_then(|_| Images::open(file, reading, &layout))
        };
        Ok((off_thread(open).await.map_err(unusable(size))?, Some(reserved)))
    }

    /// What the file at `key` is called, even if it is the root.
    fn name_of_file(&self, key: &str) -> String {
        let root = self.store.root().split().filter(|_| key.is_empty());
        root.map_or(name_of(key), |(_, name)| name).into()
    }

    /// Fetches a file that is no image. Working on it may take `times` its size besides.
    pub async fn fetch_file(
        &self,
        key: &str,
        times: u64,
    ) -> Result<(Bytes, Reservation), LoadError> {
        let Content { zip, .. } =
            Content::parse(Address::parse(key).content).map_err(unusable(0))?;
        let (bytes, _, for_file) = self.persist(key, || self.read(key, zip)).await?;
        let for_work = self.pixels.reserve(times.saturating_mul(bytes.len() as u64)).await;
        Ok((bytes, Reservation { _permits: (Some(for_file), for_work) }))
    }

    /// That of the image at `key`, and the names of its channels.
    pub(crate) async fn header(&self, key: &str) -> Result<(Header, Vec<String>), LoadError> {
        let (image, ..) = self.persist(key, || self.open(key, false)).await?;
        Ok((image.header, image.channel_names()))
    }

    /// The image, the size of the object that holds it, and the memory that this takes.
    async fn open(
        &self,
        key: &str,
        is_for_result: bool,
    ) -> Result<(ImageFile, u64, Option<OwnedSemaphorePermit>), LoadError> {
        let (address, reading, layout) = (Address::parse(key), self.reading, self.layout.clone());
        let known_size = address.extent.as_ref().map_or(0, Extent::len);
        let Content { zip, cut } = Content::parse(address.content).map_err(unusable(known_size))?;
        if let Some(index) = cut.as_ref().and_then(|cut| cut.of_kind(Cut::INDEX)) {
            let load = async || {
                let (file, size, _reserved) = self.read(key, zip).await?;
                let layout = layout.clone();
                let stack = off_thread(move || list::open_stack(&file, reading, &layout)).await;
                Ok(Held { stack: stack.map_err(unusable(size))?, size })
            };
            let held = self.stacks.get((address.file(), address.extent.clone()), load).await?;
            let size = held.size;
            let image = off_thread(move || (held.stack.image)(index)).await;
            return Ok((image.map_err(unusable(size))?, size, None));
        }
        if let Some(window) = cut.as_ref().and_then(|cut| cut.of_kind(Window::KIND)) {
            return self.open_window(key, zip, window).await;
        } else if let Some(found) = self.read_dataset(key, move |own| own.image(reading)).await? {
            return Ok(found);
        }
        let (bytes, size, reserved) = self.read(key, zip).await?;
        let file = match cut.map(|cut| list::open_part(&cut, &bytes, reading, &layout)) {
            None => match recognise_named(address.name, &bytes) {
                // A dataset is read as it is opened.
                Ok(format) if format.as_dataset().is_some() => {
                    off_thread(move || ImageFile::open(bytes, reading, &layout)).await
                }
                format => format.and_then(|_| ImageFile::open(bytes, reading, &layout)),
            },
            Some(Part::Ready(file)) => file,
            Some(Part::Scattered { start, open }) => {
                let own = self.store.extent(key).await?;
                let rest = Extent { bytes: start.min(own.file_size)..own.file_size, ..own };
                let open =
                    move |file: &mut dyn Source| catching_panics(|| open(file, is_for_result));
                self.store.scan((address.file(), &rest), drop, open).await?
            }
        };
        Ok((file.map_err(unusable(size))?, size, Some(reserved)))
    }

    /// The unpacked bytes of `key`, the size of its object, and the memory that they take.
    pub(crate) async fn read(
        &self,
        key: &str,
        zip: Option<Zipped>,
    ) -> Result<(Bytes, u64, OwnedSemaphorePermit), LoadError> {
        let mut object = self.store.get(key).await?;
        let size = object.size();
        let unpacked = zip.map_or(0, |zip| zip.size);
        if let Err(error) = check_bytes(self.reading.limits, size.max(unpacked)) {
            // Raising the limit is no remedy for a file that would be refused anyway.
            let head = if zip.is_none() { object.head().await? } else { Vec::new() };
            let deeper = fault_besides_size(&head, &self.layout);
            return Err(unusable(size)(deeper.unwrap_or(error)));
        }
        let reserved = match self.files.try_reserve(size + unpacked) {
            Some(reserved) => reserved,
            None => {
                // A response left unread for long would time out.
                drop(object);
                let reserved = self.files.reserve(size + unpacked).await;
                object = self.store.get(key).await?;
                reserved
            }
        };
        let mut bytes = object.bytes().await?;
        if let Some(zip) = zip {
            bytes = off_thread(move || zip.unpack(&bytes)).await.map_err(unusable(size))?;
        }
        Ok((bytes, size, reserved))
    }
}

fn unusable(bytes: u64) -> impl Fn(ImageError) -> LoadError {
    move |error| LoadError::Image { error, bytes }
}

/// Keeps long work from delaying the runtime's other tasks, such as heartbeats.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ImageError> + Send + 'static,
) -> Result<T, ImageError> {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => Err(undecodable("the file is damaged")),
        // The runtime is shutting down, which is no verdict on the file.
        Err(_) => std::future::pending().await,
    }
}
