//! Models in run folders and in files.

use bytes::Bytes;
use ocdl_coordinator::{DICTIONARY_FILE, FoundPatterns, RECORD_FILE, RUN_FILES, is_run_folder};
use ocdl_data::{
    Printable, RawArray, Search, Store, StoreError, array_beside_dictionary, decode_dictionary,
    encode_dictionary, encode_dictionary_with, has_filters_first,
};
use ocdl_math::{Patterns, Simd};
use ocdl_settings::flag::{HIGHPASS, LAMBDA, OUT};
use ocdl_settings::{Location, ModelSettings, RunSettings, saved};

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
            let record = read_record(&store).await?;
            let key = if record.is_some() { DICTIONARY_FILE } else { "" };
            let (file, name) = split_array_name(location.join(key));
            let bytes = read_file(&file, &search, MAX_DICTIONARY_BYTES).await;
            let bytes = bytes
                .map_err(|e| e.about("expected a run folder or a .npy, .npz or .mat dictionary"))?;
            let model = match record {
                Some((settings, found)) => Model::of_run(&settings, found, bytes),
                None => {
                    Model::decode_file(bytes, name.as_deref()).inspect(|own| check_axes(own, &file))
                }
            };
            let model = model.map_err(|error| error.about(&file))?;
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
        if is_bare && model.patterns.is_some() {
            tracing::warn!(
                "a .npy file keeps the filters alone, with which no events can be found; save a .npz file"
            );
        } else if is_bare && model.settings.chosen().is_some() {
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
        check_axes(&model, "the dictionary");
        Ok(model)
    }

    /// Takes an `array` of `(H, W, M)` or `(H, W, C, M)`.
    pub fn from_array(array: RawArray) -> Result<Self> {
        let model = Self::new(array.try_into()?);
        check_axes(&model, "the dictionary");
        Ok(model)
    }

    /// A `.npz` file of the dictionary and the settings.
    pub fn to_file(&self) -> Vec<u8> {
        let mut arrays = self.settings.to_arrays();
        arrays.extend(self.patterns.iter().flat_map(|own| saved::arrays_of(&own.habits())));
        encode_dictionary_with(self.dictionary(), &arrays)
    }

    fn decode_file(file: Bytes, name: Option<&str>) -> Result<Self> {
        let array = |name: &str| array_beside_dictionary(&file, name);
        if array(ModelSettings::MARK).is_none() {
            return Ok(Self::new(decode_dictionary(file, name)?));
        }
        let dictionary = decode_dictionary(file.clone(), name.or(Some("dictionary")))?;
        let settings = ModelSettings::from_arrays(array)
            .filter(|settings| settings.check(dictionary.shape()).is_ok())
            .ok_or_else(damaged)?;
        let patterns = |habits: Option<_>| Patterns::new(dictionary.clone(), &habits?);
        let patterns = saved::has_habits(array)
            .then(|| patterns(saved::habits_of(array)).ok_or_else(damaged))
            .transpose()?;
        Ok(Self::of(dictionary, settings, Simd::best()).with_patterns(patterns))
    }

    /// That of a run, with the `file` of its dictionary.
    fn of_run(settings: &RunSettings, found: Option<FoundPatterns>, file: Bytes) -> Result<Self> {
        let Some(FoundPatterns { checksum, habits }) = found else {
            return Ok(Self::of(
                Self::decode_file(file, None)?.dictionary,
                settings.of_model(),
                Simd::best(),
            ));
        };
        if crc32fast::hash(&file) != checksum {
            let error = Error::new(
                ErrorKind::Failed,
                format!("it is not the one that {RECORD_FILE} describes"),
            );
            return Err(
                error.hinting("if the run is going on, try again; otherwise repeat its command")
            );
        }
        settings.check()?;
        let dictionary = match habits.each.is_empty() {
            true => Patterns::none(settings.shape()).dictionary().clone(),
            false => decode_dictionary(file, None)?,
        };
        let patterns = Patterns::new(dictionary.clone(), &habits).ok_or_else(damaged)?;
        Ok(Self::of(dictionary, settings.of_model(), Simd::best()).with_patterns(Some(patterns)))
    }
}

fn damaged() -> Error {
    Error::invalid("its settings are damaged, or need a newer ocdl")
}

async fn read_record(folder: &Store) -> Result<Option<(RunSettings, Option<FoundPatterns>)>> {
    let Some(file) = folder.read(RECORD_FILE).await? else { return Ok(None) };
    let both =
        RunSettings::of_record(&file).and_then(|own| Ok((own, FoundPatterns::of_record(&file)?)));
    both.map(Some).map_err(|error| {
        let error = Error::caused(ErrorKind::Invalid, error).about(folder.root().join(RECORD_FILE));
        error.hinting(format_args!("name the {DICTIONARY_FILE} beside it instead"))
    })
}

fn check_axes(model: &Model, file: impl std::fmt::Display) {
    let dictionary = model.dictionary();
    let [height, width, _, filters]: [usize; 4] = dictionary.shape().into();
    if model.patterns.is_none() && has_filters_first(dictionary) {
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
