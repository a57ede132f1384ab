//! An image as sparse codes, and the way back.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView3, ArrayViewD};
use ocdl_data::Provenance;
use ocdl_math::{ChannelScales, Dictionary, SparseCode};

use crate::image::Form;
use crate::{Image, Model, Result};

/// An image as sparse codes and a lowpass part.
#[derive(Clone, Debug)]
pub struct Codes {
    /// The value of the objective, unless the codes were read from a file.
    pub functional: Option<f64>,
    /// A proven bound on its relative distance from the optimum, if one was asked for.
    pub gap: Option<f64>,
    pub(super) stored: ocdl_data::Codes,
    pub(super) form: Form,
    pub(super) channel_scales: Option<ChannelScales>,
    pub(super) dictionary: Arc<Dictionary>,
}

impl Codes {
    /// One code, or one for each channel where a grey dictionary coded several.
    pub fn planes(&self) -> &[SparseCode] {
        &self.stored.planes
    }

    /// What the highpass took away, in rows, columns and channels.
    pub fn lowpass(&self) -> ArrayView3<'_, f32> {
        self.stored.lowpass.view()
    }

    /// The number of non-zeros.
    pub fn nonzeros(&self) -> usize {
        self.planes().iter().map(|code| code.coefficients().len()).sum()
    }

    /// The arrays `indices`, `values`, `shape` and `lowpass` of their file.
    pub fn to_arrays(&self) -> (Array2<i32>, Array1<f32>, Array1<i64>, ArrayViewD<'_, f32>) {
        self.stored.to_arrays()
    }

    /// The bytes of their `.npz` file.
    pub fn to_file(&self) -> Vec<u8> {
        let mut provenance = Provenance::default();
        (provenance.axes, provenance.sample_rate) = (self.form.axes, self.form.sample_rate);
        provenance.channel_scales.clone_from(&self.channel_scales);
        self.stored.encode_describing(&self.dictionary, &provenance)
    }
}

impl Model {
    /// Reads the bytes of a `.npz` file of codes, which messages call `name`.
    pub fn read_codes(&self, file: &[u8], name: &str) -> Result<Codes> {
        let stored = ocdl_data::Codes::decode(file, self.dictionary.shape().filters())?;
        if ocdl_data::Codes::name_another(file, &self.dictionary) {
            warn_of_another_dictionary(name);
        }
        let Provenance { axes, channel_scales, sample_rate, .. } = Provenance::of(file)?;
        // Codes that were put together by hand are taken to be this model's.
        let own = || self.channel_scales.clone().filter(|_| ocdl_data::Codes::name_none(file));
        let (channel_scales, dictionary) = (channel_scales.or_else(own), self.dictionary.clone());
        let form = Form { encoding: stored.encoding, axes, sample_rate };
        Ok(Codes { functional: None, gap: None, stored, form, channel_scales, dictionary })
    }

    /// The image that `codes` stand for.
    pub fn decode(&self, codes: &Codes) -> Result<Image> {
        let image = codes.stored.image_with(&self.dictionary, codes.channel_scales.as_ref())?;
        if codes.dictionary != self.dictionary {
            warn_of_another_dictionary("the code");
        }
        Ok(Image::like(codes.form, image))
    }
}

fn warn_of_another_dictionary(name: &str) {
    tracing::warn!(
        "{} was made with another dictionary, so the image will be wrong unless the two are \
         coupled; a run's dictionary also changes when it is extended",
        ocdl_data::Printable(name)
    );
}
