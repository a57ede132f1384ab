//! Stored numbers that stand for other values, or for none.

use super::{Block, Dataset, Reader};
use crate::array::Element;
use crate::formats::format::Opened;
use crate::image::{Number, Template};

/// A value is a stored number times a factor, plus an `offset`.
#[derive(Default)]
pub(crate) struct Scaling {
    /// One for each place along the last axis, or one for all, or none.
    pub factors: Vec<f64>,
    pub offset: f64,
    /// The stored numbers of gaps.
    pub missing: Vec<f64>,
    /// Whether the convention computes in single precision.
    pub is_single: bool,
}

impl Scaling {
    /// The `dataset` in floats, with NaN in its gaps, unless that changes nothing.
    pub fn apply(mut self, mut dataset: Dataset) -> Dataset {
        let stored = dataset.form.element;
        // An attribute may have more digits than the values.
        let as_stored = |value: f64| {
            if stored.little_endian() == Element::F32 { f64::from(value as f32) } else { value }
        };
        self.missing =
            self.missing.into_iter().filter(|value| !value.is_nan()).map(as_stored).collect();
        let is_scaled = self.offset != 0.0 || self.factors.iter().any(|&factor| factor != 1.0);
        let exact = Number::Plain(stored).floats();
        let floats = match (is_scaled, self.missing.is_empty()) {
            (false, true) => return dataset,
            (true, _) if !self.is_single => Element::F64,
            _ => exact,
        };
        dataset.form.element = floats;
        let reader = Box::new(Scaled { inner: dataset.reader, scaling: self, stored, floats });
        Dataset { reader, ..dataset }
    }
}

struct Scaled {
    inner: Box<dyn Reader>,
    scaling: Scaling,
    stored: Element,
    floats: Element,
}

impl Reader for Scaled {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let Scaling { factors, offset, missing, .. } = &self.scaling;
        let factors = match (&factors[..], block.0.last()) {
            ([_, _, ..], Some(last)) => &factors[last.start as usize..last.end as usize],
            ([], _) => &[1.0],
            (one, _) => one,
        };
        let mut values = self.stored.read(&self.inner.read(block)?, |number| number);
        for (value, &factor) in values.iter_mut().zip(factors.iter().cycle()) {
            *value = match self.floats == Element::F32 {
                _ if missing.contains(value) => f64::NAN,
                true => (*value as f32 * factor as f32 + *offset as f32).into(),
                false => *value * factor + offset,
            };
        }
        Ok(self.floats.write(values.into_iter()))
    }

    fn template(&mut self, limit: u64) -> Opened<Option<Template>> {
        self.inner.template(limit)
    }
}
