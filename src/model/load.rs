//! Reading a model from a run folder or a dictionary file.

use bytes::Bytes;
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, Settings, settings_of_record};
use ocdl_data::{
    Credentials, Location, Printable, Store, decode_named_dictionary, has_filters_first,
};
use ocdl_math::Dictionary;

use crate::{Engine, Error, Model, Result, Watch};

/// A file may hold other arrays beside the dictionary.
const MAX_DICTIONARY_BYTES: u64 = 1 << 30;

impl Engine {
    /// Reads a run folder, which brings its settings, or a `.npy`, `.npz` or `.mat` file, which a
    /// colon and the name of an array may follow.
    pub fn load(&self, location: &Location, watch: impl Watch) -> Result<Model> {
        self.run(watch, async |_| {
            let settings = read_settings(location, self.credentials).await?;
            let key = if settings.is_some() { DICTIONARY_FILE } else { "" };
            let (file, name) = split_array_name(location.join(key));
            let bytes = read_file(&file, self.credentials, MAX_DICTIONARY_BYTES).await;
            let bytes = bytes
                .map_err(|e| e.about("expected a run folder or a .npy, .npz or .mat dictionary"))?;
            let dictionary = decode_named_dictionary(bytes, name.as_deref())
                .map_err(|error| Error::invalid(error).about(&file))?;
            if settings.is_none() {
                check_axes(&dictionary, &file);
            }
            let settings = settings.unwrap_or_else(|| Settings::new(file.clone()));
            Ok(Model { file: Some(file), ..Model::of_run(dictionary, &settings, self.simd) })
        })
    }
}

async fn read_settings(folder: &Location, credentials: Credentials) -> Result<Option<Settings>> {
    let record = Store::open(folder.clone(), credentials)?.read(RECORD_FILE).await?;
    record.map(|record| settings_of_record(&record)).transpose().map_err(|error| {
        let error = Error::invalid(error).about(folder.join(RECORD_FILE));
        error.hinting(format_args!("name the {DICTIONARY_FILE} beside it instead"))
    })
}

fn check_axes(dictionary: &Dictionary, file: &Location) {
    let shape = dictionary.shape();
    if has_filters_first(dictionary) {
        tracing::warn!(
            "{}: read as {} filters of {}x{}, but the filter axis seems to come first; \
             move it to the end, as with numpy.moveaxis(d, 0, -1)",
            Printable(file),
            shape.filters(),
            shape.height(),
            shape.width()
        );
    }
}

/// Takes the `:NAME` off `file.npz:NAME` or `file.mat:NAME`.
fn split_array_name(location: Location) -> (Location, Option<String>) {
    let split = location.split().and_then(|(folder, last)| {
        let lower = last.to_ascii_lowercase();
        let colon = [".npz:", ".mat:"].iter().filter_map(|end| lower.find(end)).min()? + 4;
        Some((folder.join(&last[..colon]), Some(last[colon + 1..].to_owned())))
    });
    split.unwrap_or((location, None))
}

pub(crate) async fn read_file(
    file: &Location,
    credentials: Credentials,
    limit: u64,
) -> Result<Bytes> {
    let object = Store::open(file.clone(), credentials)?.get("").await?;
    if object.size() > limit {
        return Err(Error::invalid(format!("{file}: larger than the limit of {limit} bytes")));
    }
    Ok(object.bytes().await?)
}
