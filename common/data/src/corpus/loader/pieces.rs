//! The pieces of one long recording.

use super::Loader;
use crate::LoadError;
use crate::corpus::sieve::Size;
use crate::formats::format::Parts;
use crate::formats::{Content, Holds, Index, Place, is_dataset, list};
use crate::reading::catching_panics;
use crate::store::{Address, Source};

impl Loader {
    /// The first frame and the address of each piece of the signal at `key`, unless it is read whole.
    pub async fn pieces(
        &self,
        key: &str,
    ) -> Result<Option<impl ExactSizeIterator<Item = (usize, String)> + Send + use<>>, LoadError>
    {
        let address = Address::parse(key);
        // A zip's member cannot be read from the middle, and an image along n has no header.
        if address.content.is_some()
            || matches!(Holds::of(address.name), Some(Holds::Picture | Holds::Pages))
        {
            return Ok(None);
        }
        let look = || async {
            let extent = self.store.extent(key).await?;
            if Size::of(Some(extent.len())) != Size::Large
                && !is_dataset(address.name)
                && extent.marker.is_none()
            {
                return Ok(None);
            }
            let place = Place {
                len: extent.len(),
                start: Some(extent.bytes.start),
                in_pieces: true,
                whole_stacks: u64::MAX,
            };
            let (layout, limits, name) =
                (self.layout.clone(), self.reading.limits, address.name.to_owned());
            let index = move |file: &mut dyn Source| {
                catching_panics(|| list::index((&name, file), place, &layout, limits))
            };
            // What is wrong with it shows when it is read whole.
            let index = self.store.scan((address.file(), &extent), drop, index).await?;
            Ok(index.ok().flatten().map(|index| (extent, index)))
        };
        match self.persist(key, look).await? {
            Some((extent, Index { fault: Some(error), .. })) => {
                Err(LoadError::Image { error, bytes: extent.len() })
            }
            Some((extent, Index { count, step: step @ 2.., parts: Parts::Apart(part), .. })) => {
                let name = address.name.to_owned();
                Ok(Some((0..count as usize).map(move |index| {
                    let ((cut, bytes), first) = (part(index as u64), index * step as usize);
                    let content = Content { zip: None, cut: Some(cut) }.text();
                    (
                        first,
                        extent
                            .narrowed(bytes)
                            .address(&format!("{name}/{first}"), content.as_deref()),
                    )
                })))
            }
            _ => Ok(None),
        }
    }
}
