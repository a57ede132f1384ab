//! Models in run folders and in files.

use bytes::Bytes;
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, RUN_FILES, RunSettings, is_run_folder};
use ocdl_data::flag::{HIGHPASS, LAMBDA, OUT};
use ocdl_data::{
    Location, Printable, RawArray, Search, Store, StoreError, decode_dictionary, encode_dictionary,
    encode_dictionary_with, has_filters_first, list_beside_dictionary, number_beside_dictionary,
};
use ocdl_math::{Boundary, ChannelScales, Dictionary};

use crate::{Engine, Error, ErrorKind, Model, Result, Watch};

/// A file may hold other arrays beside the dictionary.
const MAX_DICTIONARY_BYTES: u64 = 1 << 30;
/// The number that marks a `.npz` file as a model, and its values. Only a model with channel scales
/// has the second, so that an earlier release refuses that one, and opens all others.
const FORMAT_NAME: &str = "ocdl_model";
const PLAIN: f32 = 1.0;
const WITH_SCALES: f32 = 2.0;
const SCALES_NAME: &str = "channel_scales";

impl Engine {
    /// Reads a run folder or a saved model, which bring their settings, or a `.npy`, `.npz` or
    /// `.mat` file, which a colon and the name of an array may follow.
    pub fn load(&self, location: &Location, watch: impl Watch) -> Result<Model> {
        let search = self.search(None);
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
                Some(settings) => model = model.with_settings(&settings),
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
        if is_bare && model.numbers() != Model::new(model.dictionary().clone()).numbers() {
            tracing::warn!(
                "a .npy file keeps no settings, such as {LAMBDA} and {HIGHPASS}; save a .npz file"
            );
        }
        let bytes = if is_bare { encode_dictionary(model.dictionary()) } else { model.to_file() };
        self.run(watch, async |_| {
            Ok(open_output(file, None, &self.search(None)).await?.put("", bytes.into()).await?)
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
        let scales = self.channel_scales().map(|scales| (SCALES_NAME, scales.values()));
        encode_dictionary_with(self.dictionary(), &self.numbers(), scales.as_slice())
    }

    fn numbers(&self) -> [(&'static str, f32); 6] {
        [
            (FORMAT_NAME, if self.channel_scales.is_some() { WITH_SCALES } else { PLAIN }),
            ("lambda", self.lambda),
            ("highpass", self.highpass),
            ("open_boundary", f32::from(self.boundary == Boundary::Open)),
            ("nonnegative_codes", f32::from(self.nonnegative_codes)),
            ("white_level", self.white_level.unwrap_or(0.0)),
        ]
    }

    fn decode_file(file: Bytes, name: Option<&str>) -> Result<Self> {
        let format = number_beside_dictionary(&file, FORMAT_NAME);
        let dictionary = decode_dictionary(file.clone(), name.or(format.map(|_| "dictionary")));
        let mut model = Self::new(dictionary?);
        if let Some(format) = format {
            let is_known = [PLAIN, WITH_SCALES].contains(&format);
            let number = |name| number_beside_dictionary(&file, name).filter(|_| is_known);
            let damaged = || Error::invalid("its settings are damaged, or need a newer ocdl");
            let number = |name| number(name).ok_or_else(damaged);
            (model.lambda, model.highpass) = (number("lambda")?, number("highpass")?);
            model.nonnegative_codes = number("nonnegative_codes")? != 0.0;
            let is_open = number("open_boundary")? != 0.0;
            model.boundary = if is_open { Boundary::Open } else { Boundary::Circular };
            model.white_level = Some(number("white_level")?).filter(|&white| white > 0.0);
            if format == WITH_SCALES {
                let shape = model.dictionary().shape();
                let scales = list_beside_dictionary(&file, SCALES_NAME)
                    .and_then(|all| ChannelScales::try_from(all).ok());
                model.channel_scales = Some(
                    scales
                        .filter(|all| all.fit(shape) && shape.channels() > 1)
                        .ok_or_else(damaged)?,
                );
            }
            model.bare = None;
        }
        Ok(model)
    }
}

async fn read_settings(folder: &Store) -> Result<Option<RunSettings>> {
    let record = folder.read(RECORD_FILE).await?;
    record.map(|record| RunSettings::of_record(&record)).transpose().map_err(|error| {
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

#[cfg(test)]
mod tests {
    use ocdl_math::Shape;

    use super::*;

    #[test]
    fn every_setting_of_the_coding_problem_is_saved() {
        let model = Model::new(Dictionary::random(Shape::new(1, 1, 1, 1).unwrap(), 0));
        let (coding, saved) = (serde_json::to_value(model.coding).unwrap(), model.numbers());
        // The solver does not change the problem.
        for name in coding.as_object().unwrap().keys().filter(|&name| name != "solver") {
            assert!(saved.iter().any(|(saved, _)| saved.ends_with(name)), "{name} would be lost");
        }
    }
}
