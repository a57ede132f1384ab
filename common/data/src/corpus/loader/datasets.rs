//! Reading an array by ranges: one window of it, or all of it without the rest of its file.

use std::io::Cursor;

use tokio::sync::OwnedSemaphorePermit;

use super::stacks::Held;
use super::{Loader, off_thread, unusable};
use crate::archive::zip::Zipped;
use crate::formats::dataset::{DatasetFormat, Fitted, Window};
use crate::formats::format::{Opened, Stack};
use crate::formats::list::{recognise, recognise_file};
use crate::formats::{LONG_RECORDING, extension_of, is_dataset};
use crate::reading::{catching_panics, read_at, undecodable};
use crate::store::{Address, Extent, Source};
use crate::{ImageFile, LoadError};

/// What was read, the size of the object that holds it, and the memory that it takes.
type Loaded<T> = (T, u64, Option<OwnedSemaphorePermit>);

impl Loader {
    /// The image of a `window` at `key`.
    pub(super) async fn open_window(
        &self,
        key: &str,
        zip: Option<Zipped>,
        window: Window,
    ) -> Result<Loaded<ImageFile>, LoadError> {
        let (address, window) = (Address::parse(key), window.within(self.reading.limits.max_bytes));
        let (first, load) = (window.first, async || self.read_slab(key, zip, window.clone()).await);
        let (held, reserved) = match window.is_shared() {
            true => {
                let place = format!("{}\t{:?} {:?}", address.file(), window.file, window.slab);
                let whole = address.extent.clone().filter(|_| window.file.is_none());
                (self.stacks.get((&place, whole), async || Ok(load().await?.0)).await?, None)
            }
            false => load().await.map(|(held, reserved)| (held.into(), Some(reserved)))?,
        };
        let size = held.size;
        let image = off_thread(move || (held.stack.image)(first)).await;
        Ok((image.map_err(unusable(size))?, size, reserved))
    }

    async fn read_slab(
        &self,
        key: &str,
        zip: Option<Zipped>,
        window: Window,
    ) -> Result<(Held, OwnedSemaphorePermit), LoadError> {
        let (reading, layout) = (self.reading, self.layout.clone());
        let changed = || undecodable("it is no longer in the format that it was indexed in");
        let Some([start, end]) = window.file else {
            let (file, size, reserved) = self.read(key, zip).await?;
            let open = move || {
                let (format, len) =
                    (recognise(&file)?.as_dataset().ok_or_else(changed)?, file.len() as u64);
                let stack = window.open(format, Box::new(Cursor::new(file)), reading, &layout)?;
                Ok(Stack { bytes: stack.bytes + len, ..stack })
            };
            return Ok((
                Held { stack: off_thread(open).await.map_err(unusable(size))?, size },
                reserved,
            ));
        };
        let own = self.store.extent(key).await?;
        let (size, reserved) = (own.len(), self.files.reserve(window.bytes()).await);
        let extent =
            Extent { bytes: start.min(end).min(own.file_size)..end.min(own.file_size), ..own };
        let open = move |file: &mut dyn Source| {
            let format = recognise_file("", file)?.as_dataset().ok_or_else(changed)?;
            window.open(format, file.reopen(), reading, &layout)
        };
        let stack = self.scan(key, &extent, open).await?.map_err(unusable(size))?;
        Ok((Held { stack, size }, reserved))
    }

    /// What `take` makes of the array at `key`, unless its file is best read whole.
    pub(super) async fn read_dataset<T: Send + 'static>(
        &self,
        key: &str,
        take: impl FnOnce(Fitted) -> Opened<T> + Send + 'static,
    ) -> Result<Option<Loaded<T>>, LoadError> {
        let Some(extent) = self.extent_of_dataset(key).await? else { return Ok(None) };
        let is_small = extent.marker.is_none()
            && extent.len() <= LONG_RECORDING.min(self.reading.limits.max_bytes);
        if is_small {
            return Ok(None);
        }
        // Memory must be spoken for between finding the array and reading it.
        let (find, reading, size) = (self.finder(key, true), self.reading, extent.len());
        let memory = move |file: &mut dyn Source| {
            find(file)?.map(|own| own.check(reading).map(|()| own.memory())).transpose()
        };
        let Some(memory) = self.scan(key, &extent, memory).await?.map_err(unusable(size))? else {
            return Ok(None);
        };
        let (find, reserved) = (self.finder(key, true), self.files.reserve(memory).await);
        let found = self.scan(key, &extent, move |file| find(file)?.map(take).transpose()).await?;
        Ok(found.map_err(unusable(size))?.map(|own| (own, size, Some(reserved))))
    }

    /// Whether the file at `key` is a dataset that states a sample rate. It is not, if it cannot be
    /// read.
    pub async fn states_rate(&self, key: &str) -> bool {
        let Ok(Some(extent)) = self.extent_of_dataset(key).await else { return false };
        let find = self.finder(key, false);
        let has_rate =
            move |file: &mut dyn Source| Ok(find(file)?.is_some_and(|own| own.has_rate()));
        matches!(self.scan(key, &extent, has_rate).await, Ok(Ok(true)))
    }

    /// That of the file at `key`, if its name suggests a dataset, or says nothing and is all that
    /// there is.
    async fn extent_of_dataset(&self, key: &str) -> Result<Option<Extent>, LoadError> {
        let (address, name) = (Address::parse(key), self.name_of_file(key));
        let may_be_one = is_dataset(&name)
            || extension_of(&name).eq_ignore_ascii_case("mat")
            || address.extent.is_some_and(|extent| extent.marker.is_some())
            || key.is_empty() && crate::Holds::of(&name).is_none();
        Ok(if may_be_one && address.content.is_none() {
            Some(self.store.extent(key).await?)
        } else {
            None
        })
    }

    /// Finds the array of the file at `key`, if that is a dataset, and is read by ranges if it
    /// `must_be_ranged`.
    fn finder(
        &self,
        key: &str,
        must_be_ranged: bool,
    ) -> impl Fn(&mut dyn Source) -> Opened<Option<Fitted>> + Send + use<> {
        let (name, layout) = (self.name_of_file(key), self.layout.clone());
        move |mut file| {
            let head = read_at(&mut file, 0, 16)?;
            let suits = |format: &&dyn DatasetFormat| !must_be_ranged || format.is_ranged(&head);
            let format = recognise_file(&name, file)
                .ok()
                .and_then(|format| format.as_dataset())
                .filter(suits);
            format.map(|format| format.open(file.reopen(), &layout)).transpose()
        }
    }

    async fn scan<T: Send + 'static>(
        &self,
        key: &str,
        extent: &Extent,
        parse: impl FnOnce(&mut dyn Source) -> Opened<T> + Send + 'static,
    ) -> Result<Opened<T>, LoadError> {
        let parse = move |file: &mut dyn Source| catching_panics(|| parse(file));
        Ok(self.store.scan((Address::parse(key).file(), extent), drop, parse).await?)
    }
}
