//! Where a command's result goes, checked before any work is done.

use anyhow::{Context, Result};
use ndarray::Array3;
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, RUN_FILES, settings_of_record};
use ocdl_data::{Axes, Credentials, Encoding, Location, OutputFormat, Store};

use crate::exit::wrong_call;
use crate::model::split_array_name;

/// Opens `out`, unless it is the dictionary at `dict` or a file of any run.
pub async fn open(out: Location, dict: &Location, credentials: Credentials) -> Result<Store> {
    let refuse =
        |what: &str| wrong_call(format!("--out {out} would replace {what}; choose another name"));
    let (dict, _) = split_array_name(dict.clone());
    if out.is_same_file(&dict) || out.is_same_file(&dict.join(DICTIONARY_FILE)) {
        return Err(refuse("the dictionary"));
    }
    if let Some((folder, name)) = out.split()
        && RUN_FILES.contains(&name)
        && let Ok(Some(record)) = Store::open(folder, credentials)?.read(RECORD_FILE).await
        && settings_of_record(&record).is_ok()
    {
        return Err(refuse("a file of a run"));
    }
    Ok(Store::open(out, credentials)?)
}

/// The place and the format of a resulting image.
pub struct ImageOutput {
    store: Store,
    format: OutputFormat,
}

impl ImageOutput {
    pub async fn new(out: Location, dict: &Location, credentials: Credentials) -> Result<Self> {
        let format = OutputFormat::of(&out.to_string())
            .map_err(|error| wrong_call(format!("--out {out}: {error}")))?;
        Ok(Self { store: open(out, dict, credentials).await?, format })
    }

    /// Refuses an image of `channels` that the format cannot hold.
    pub fn check(&self, channels: usize) -> Result<()> {
        let refuse = |error| wrong_call(format!("--out {}: {error}", self.store.root()));
        self.format.check_channels(channels).map_err(refuse)
    }

    /// `encoding` and `axes` are those of the image's source.
    pub async fn write(
        &self,
        image: &Array3<f32>,
        encoding: Encoding,
        axes: Option<Axes>,
    ) -> Result<()> {
        self.check(image.dim().2)?;
        let bytes = self.format.encode_like(image.view(), encoding, axes);
        let bytes = bytes.context(self.store.root().clone())?;
        Ok(self.store.put("", bytes.into()).await?)
    }
}
