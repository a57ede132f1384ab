//! The masks that say which pixels to inpaint.

use std::sync::Arc;

use ndarray::Array2;
use ocdl_data::{Axes, Corpus, Layout, LoadError, Loader, Location, Reading, Search, Store};

use crate::corpus::Fault;
use crate::{Error, Result};

pub(super) type Mask = Arc<Array2<bool>>;

pub(super) enum Masks {
    None,
    One(Mask),
    /// One for each key.
    Each(Box<(Corpus, Search)>),
}

impl Masks {
    /// `search` is that of the images.
    pub async fn open(location: Option<&Location>, search: &Search) -> Result<Self> {
        match location {
            None => Ok(Self::None),
            Some(file) if Corpus::is_single_file(file, search.credentials).await? => {
                Ok(Self::One(read_one(file, search).await?))
            }
            Some(folder) => {
                let mut search = search.clone();
                search.selection = Default::default();
                let corpus = Corpus::search(folder, &search).await;
                Ok(Self::Each((corpus.map_err(|e| Error::from(e).about("--mask"))?, search).into()))
            }
        }
    }

    pub async fn of(&self, key: &str) -> Result<Option<Mask>, Fault> {
        let (Corpus { store, manifest, .. }, search) = match self {
            Self::None => return Ok(None),
            Self::One(mask) => return Ok(Some(mask.clone())),
            Self::Each(masks) => &**masks,
        };
        // A mask must be saved without loss, which the format of its image may not allow.
        let stem = key.rsplit_once('.').map_or(key, |(stem, _)| stem);
        let names = [format!("{key}.png"), key.to_owned(), format!("{stem}.png")];
        let missing =
            || Fault::Own("--mask has no file of the same name, nor one with .png".into());
        let address = manifest
            .address(names.iter().find_map(|name| manifest.position(name)).ok_or_else(missing)?);
        read(store, address, search).await.map(Some).map_err(|error| match error.into() {
            Fault::Own(reason) => Fault::Own(format!("--mask: {reason}")),
            fatal => fatal,
        })
    }
}

pub(super) async fn read_one(file: &Location, search: &Search) -> Result<Mask> {
    let store = Store::open(file.clone(), search.credentials)?;
    read(&store, "", search).await.map_err(|error| match error {
        LoadError::Store(error) => Error::from(error).hinting("for one image, --mask is one file"),
        error => Error::from(error).about(format_args!("--mask {file}")),
    })
}

/// A mask's scale does not matter, and it may lack the channels or the other axes of its images.
async fn read(store: &Store, address: &str, search: &Search) -> Result<Mask, LoadError> {
    let reading = Reading { white_level: Some(f32::MAX), ..search.reading };
    let load = async |axes: Option<Axes>| {
        let mut layout: Layout = search.layout.clone();
        layout.axes = axes;
        Loader::new(store.clone(), reading, u64::MAX).with_layout(layout).load(address).await
    };
    let mut result = load(search.layout.axes).await;
    if let Some(axes) = search.layout.axes {
        for fewer in [axes.without_channels(), axes.without_channels().of_one()] {
            if matches!(result, Err(LoadError::Image { .. })) {
                result = load(Some(fewer)).await.or(result);
            }
        }
    }
    Ok(result?.into_mask().into())
}
