//! The masks that say which pixels to inpaint.

use std::sync::Arc;

use ndarray::Array2;
use ocdl_data::{Corpus, LoadError, Loader, Search, Stamp, Stamps};
use ocdl_settings::{Axes, Location};

use crate::corpus::Fault;
use crate::{Error, ErrorKind, Result};

/// One for all the images of a file, or one for each.
pub(super) type Mask = Arc<[Array2<bool>]>;

pub(super) enum Masks {
    None,
    One(Mask, Stamp),
    /// One for each key.
    Each(Box<(Corpus, Search)>),
}

impl Masks {
    /// `search` is that of the images.
    pub async fn open(location: Option<&Location>, search: &Search) -> Result<Self> {
        let Some(location) = location else { return Ok(Self::None) };
        if !search.open(location)?.is_single_file().await? {
            let mut search = search.clone();
            search.selection = Default::default();
            let corpus = Corpus::search(location, &search).await;
            let mut corpus = corpus.map_err(|error| Error::from(error).about("--mask"))?;
            // Otherwise it is one file after all, which was away for a moment.
            if corpus.store.root() == location {
                let files: Vec<&str> = corpus.manifest.files().collect();
                corpus.stamps.look_up(&corpus.store, files.into_iter()).await?;
                return Ok(Self::Each((corpus, search).into()));
            }
        }
        let mut stamps = Stamps::default();
        stamps.look_up(&search.open(location)?, [""].into_iter()).await?;
        Ok(Self::One(read_one(location, search).await?, stamps.get("").unwrap_or_default()))
    }

    /// A stamp that changes with the `own` one of `key`, and with its mask.
    pub fn join(&self, key: &str, own: Stamp) -> Stamp {
        match self {
            Self::None => own,
            Self::One(_, stamp) => own.joined(*stamp),
            Self::Each(masks) => {
                let Corpus { manifest, stamps, .. } = &masks.0;
                let stamp = find(&masks.0, key).and_then(|index| stamps.get(manifest.file(index)));
                own.joined(stamp.unwrap_or_default())
            }
        }
    }

    /// That of `key`, which may be that of an image along `n`.
    pub async fn of(&self, key: &str, has_stacks: bool) -> Result<Option<Mask>, Fault> {
        let (corpus, search) = match self {
            Self::None => return Ok(None),
            Self::One(all, _) => {
                let number = key.rsplit_once('/').filter(|_| has_stacks && all.len() > 1);
                let own = number.and_then(|(_, number)| all.get(number.parse::<usize>().ok()?));
                return Ok(Some(own.map_or_else(|| all.clone(), |own| [own.clone()].into())));
            }
            Self::Each(masks) => &**masks,
        };
        let missing = "--mask has no file of the same name, nor one with .png";
        let index = find(corpus, key)
            .ok_or_else(|| Fault::Own(Error::new(ErrorKind::Unusable, missing)))?;
        let loader = |search: &Search| corpus.loader(search);
        read(loader, corpus.manifest.address(index), search).await.map(Some).map_err(|error| {
            match error.into() {
                Fault::Own(error) => Fault::Own(error.about("--mask")),
                fatal => fatal,
            }
        })
    }
}

/// The place of the mask of `key` among `masks`.
fn find(masks: &Corpus, key: &str) -> Option<usize> {
    // A mask is best saved without loss, which the format of its image may not allow.
    let stem = key.rsplit_once('.').map_or(key, |(stem, _)| stem);
    let names = [format!("{key}.png"), key.to_owned(), format!("{stem}.png")];
    names.iter().find_map(|name| masks.manifest.position(name))
}

pub(super) async fn read_one(file: &Location, search: &Search) -> Result<Mask> {
    let store = search.open(file)?;
    let loader = |search: &Search| search.loader(&store);
    read(loader, "", search).await.map_err(|error| match error {
        LoadError::Store(error) => Error::from(error).hinting("for one image, --mask is one file"),
        error => Error::from(error).about(format_args!("--mask {file}")),
    })
}

/// A mask's scale does not matter, and it may lack the channels or the other axes of its images.
async fn read(
    loader: impl Fn(&Search) -> Loader,
    address: &str,
    search: &Search,
) -> Result<Mask, LoadError> {
    let load = async |axes: Option<Axes>| {
        let mut search = search.clone();
        (search.layout.axes, search.reading.white_level) = (axes, Some(f32::MAX));
        (search.reading.rate, search.reading.plain) = (None, true);
        search.layout.channel_names.clear();
        let (images, _) = loader(&search).fetch_images(address, |_| 0).await?;
        let masks = (0..images.len())
            .map(|index| Ok(images.decode(index)?.0.into_mask(images.lossy_file().is_some())));
        masks.collect::<Result<Mask, _>>().map_err(|error| LoadError::Image { error, bytes: 0 })
    };
    let mut result = load(search.layout.axes).await;
    if let Some(axes) = search.layout.axes {
        for fewer in [axes.without_channels(), axes.without_channels().of_one()] {
            if matches!(result, Err(LoadError::Image { .. })) {
                result = match load(Some(fewer)).await {
                    Err(LoadError::Image { .. }) => result,
                    other => other,
                };
            }
        }
    }
    result
}
