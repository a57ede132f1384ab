//! Models in run folders and in files.

use bytes::Bytes;
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, RUN_FILES, is_run_folder};
use ocdl_data::{
    Printable, RawArray, Search, Store, StoreError, array_beside_dictionary, decode_dictionary,
    encode_dictionary, encode_dictionary_with, has_filters_first,
};
use ocdl_math::{Dictionary, Simd};
use ocdl_settings::flag::{HIGHPASS, LAMBDA, OUT};
use ocdl_settings::{Location, ModelSettings, RunSettings};

use crate::{Engine, Error, ErrorKind, Model, Result, Watch};

/// A file may hold other arrays beside the dictionary.
const MAX_DICTIONARY_BYTES: u64 = 1 << 30;

impl Engine {
    /// Reads a run folder or a saved model, which bring their settings, or a `.npy`, `.npz` or
    /// `.mat` file, which a colon and the name of an array may follow.
    pub fn load(&self, location: &Location, watch: impl Watch) -> Result<Model> {
        let search = self.search();
        self.run(watch, async |_| {
            let store = search.open(location)?;
            let settings = read_settings(&store).await?;
            let key = if settings.is_some() { DICTIONARY_FILE } else { "" };
            let (file, name) = split_array_name(location.join(key));
            let bytes = read_file(&file, &search, MAX_DICTIONARY_BYTES).await;
            let bytes = bytes
                .map_err(|e| e.about("expected a run folder or a .npy, .npz or .mat dictionary"))?;
            let mut model =
                Model::decode_file(bytes, name.as_deref()).map_err(|error| error.about(&file))?;
            match settings {
                Some(settings) => model = Model::of(model.dictionary, settings, self.simd),
                None => check_axes(model.dictionary(), &file),
            }
            Ok(Model { file: Some(file), simd: self.simd, ..model })
        })
    }

    /// Writes [`Model::to_file`] atomically, or the dictionary alone if the name ends in `.npy`.
    pub fn save(&self, model: &Model, file: &Location, watch: impl Watch) -> Result<()> {
        let name = file.to_string().to_ascii_lowercase();
        if name.ends_with(".mat") {
            return Err(Error::invalid(format!("{file}: a model is saved as .npz or .npy")));
        }
        let is_bare = name.ends_with(".npy");
        if is_bare && model.settings.chosen().is_some() {
            tracing::warn!(
                "a .npy file keeps no settings, such as {LAMBDA} and {HIGHPASS}; save a .npz file"
            );
        }
        let bytes = if is_bare { encode_dictionary(model.dictionary()) } else { model.to_file() };
        self.run(watch, async |_| {
            Ok(open_output(file, None, &self.search()).await?.put("", bytes.into()).await?)
        })
    }
}

impl Model {
    /// Reads the bytes of a `.npy`, `.npz` or `.mat` file.
    pub fn from_file(file: impl Into<Bytes>) -> Result<Self> {
        let model = Self::decode_file(file.into(), None)?;
        check_axes(model.dictionary(), "the dictionary");
        Ok(model)
    }

    /// Takes an `array` of `(H, W, M)` or `(H, W, C, M)`.
    pub fn from_array(array: RawArray) -> Result<Self> {
        let model = Self::new(array.try_into()?);
        check_axes(model.dictionary(), "the dictionary");
        Ok(model)
    }

    /// A `.npz` file of the dictionary and the settings.
    pub fn to_file(&self) -> Vec<u8> {
        encode_dictionary_with(self.dictionary(), &self.settings.to_arrays())
    }

    fn decode_file(file: Bytes, name: Option<&str>) -> Result<Self> {
        let array = |name: &str| array_beside_dictionary(&file, name);
        if array(ModelSettings::MARK).is_none() {
            return Ok(Self::new(decode_dictionary(file, name)?));
        }
        let dictionary = decode_dictionary(file.clone(), name.or(Some("dictionary")))?;
        let settings = ModelSettings::from_arrays(array)
            .filter(|settings| settings.check(dictionary.shape()).is_ok())
            .ok_or_else(|| Error::invalid("its settings are damaged, or need a newer ocdl"))?;
        Ok(Self::of(dictionary, settings, Simd::best()))
    }
}

async fn read_settings(folder: &Store) -> Result<Option<ModelSettings>> {
    let Some(file) = folder.read(RECORD_FILE).await? else { return Ok(None) };
    RunSettings::of_record(&file).map(|settings| Some(settings.of_model())).map_err(|error| {
        let error = Error::caused(ErrorKind::Invalid, error).about(folder.root().join(RECORD_FILE));
        error.hinting(format_args!("name the {DICTIONARY_FILE} beside it instead"))
    })
}

fn check_axes(dictionary: &Dictionary, file: impl std::fmt::Display) {
    let [height, width, _, filters]: [usize; 4] = dictionary.shape().into();
    if has_filters_first(dictionary) {
        tracing::warn!(
            "{}: read as {filters} filters of {height}x{width}, but the filter axis seems to come \
             first; move it to the end, as with numpy.moveaxis(d, 0, -1)",
            Printable(file)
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

pub(crate) async fn read_file(file: &Location, search: &Search, limit: u64) -> Result<Bytes> {
    let object = search.open(file)?.get("").await?;
    if object.size() > limit {
        return Err(Error::invalid(format!("{file}: larger than the limit of {limit} bytes")));
    }
    Ok(object.bytes().await?)
}

/// Opens `out`, unless it is the `dictionary` in use or a file of any run, or cannot be written.
pub(crate) async fn open_output(
    out: &Location,
    dictionary: Option<&Location>,
    search: &Search,
) -> Result<Store> {
    let refuse = |what: &str| {
        Error::of_option(OUT, format!("{OUT} {out} would replace {what}; choose another name"))
    };
    // Credentials may allow nothing but writing.
    let unless_forbidden =
        |error: StoreError| if error.is_transient() { Err(error) } else { Ok(false) };
    if dictionary.is_some_and(|file| out.is_same_file(file)) {
        return Err(refuse("the dictionary"));
    }
    if let Some((folder, name)) = out.split()
        && RUN_FILES.contains(&name)
        && is_run_folder(&search.open(&folder)?).await.or_else(unless_forbidden)?
    {
        return Err(refuse("a file of a run"));
    }
    let store = search.open(out)?;
    store.check_writable("").await.map_err(|error| Error::from(error).about(OUT))?;
    Ok(store)
}
