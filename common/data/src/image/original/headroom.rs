//! Making room for the peaks of a recording that were clipped at its full scale.

use ndarray::ArrayView3;

use super::Original;
use super::number::Codec;
use crate::image::{Number, Storage};

/// A value may lie this far out, and be clipped to full scale, without any audible loss.
const NEARLY_FULL: f32 = 1.01;

impl Original {
    /// The same recording in floats, if it is one in integers that cannot hold these `values`.
    pub fn with_headroom_for(&self, values: ArrayView3<'_, f32>) -> Option<Self> {
        let old = self.storage.number;
        let number = Number::Audio(match old {
            Number::Plain(_) | Number::Audio(Codec::F32 | Codec::F64) => return None,
            Number::Audio(Codec::I32) => Codec::F64,
            Number::Audio(_) => Codec::F32,
        });
        values.iter().find(|value| value.abs() > NEARLY_FULL)?;
        let samples = self.samples.as_ref().map(|samples| {
            let count = samples.len() / old.size();
            let mut new = vec![0; count * number.size()];
            (0..count).for_each(|index| number.set(&mut new, index, old.get(samples, index)));
            new.into()
        });
        Some(Self { size: self.size, samples, storage: Storage { number, ..self.storage.clone() } })
    }
}
