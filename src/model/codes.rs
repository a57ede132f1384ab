//! An image as sparse codes, and the way back.

use ndarray::{Array1, Array2, ArrayView3, ArrayViewD};
use ocdl_data::CodedImage;
use ocdl_math::SparseCode;
use ocdl_settings::flag::ALLOW_OTHER_DICTIONARY;

use crate::{Error, Image, Model, Result};

/// An image as sparse codes and a lowpass part.
#[derive(Clone, Debug)]
pub struct Codes {
    /// The value of the objective, unless the codes were read from a file.
    pub functional: Option<f64>,
    /// A proven bound on its relative distance from the optimum, if one was asked for.
    pub gap: Option<f64>,
    pub(crate) stored: CodedImage,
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
        CodedImage::encode_all([&self.stored].into_iter())
    }
}

impl Model {
    /// Reads the bytes of a `.npz` file of codes, which has those of each page if they are a stack's.
    pub fn read_codes(&self, file: &[u8]) -> Result<Vec<Codes>> {
        let all = CodedImage::decode_all(file, self.dictionary.shape().filters())?;
        let adopt = |mut stored: CodedImage| {
            // Codes that were put together by hand are taken to be this model's.
            if stored.dictionary.is_none() && stored.channel_scales.is_none() {
                stored.channel_scales.clone_from(&self.settings.channel_scales);
            }
            Codes { functional: None, gap: None, stored }
        };
        Ok(all.into_iter().map(adopt).collect())
    }

    /// The image that `codes` stand for, in which what was missing is missing again. Codes that name
    /// another dictionary are refused, unless [that is allowed](Model::allow_other_dictionary).
    pub fn decode(&self, Codes { stored, .. }: &Codes) -> Result<Image> {
        let is_other = |named| named != CodedImage::checksum(&self.dictionary);
        if !self.allow_other_dictionary && stored.dictionary.is_some_and(is_other) {
            let message = format!(
                "these codes were made with another dictionary, as a run has once it is extended; \
                 use that one, or encode again, or pass {ALLOW_OTHER_DICTIONARY} if the two are coupled"
            );
            return Err(Error::of_option(ALLOW_OTHER_DICTIONARY, message));
        }
        Ok(Image::like(stored.original.clone(), stored.image(&self.dictionary)?))
    }
}
