//! What a file states about an array, and what else of the file a result must have.

use bytes::Bytes;
use ocdl_settings::Rate;
use serde::{Deserialize, Serialize};
use serde_with::As;
use serde_with::base64::Base64;

use crate::array::Element;

/// A file of codes has this as JSON, so its names are part of that format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Stated {
    /// Where the array lies in a file that has groups.
    pub path: Option<String>,
    pub rate: Option<Rate>,
    /// The names of the channels, in the file's order.
    pub channels: Vec<String>,
    /// The place in the file of each channel as it is read, unless the two orders are one.
    pub order: Vec<usize>,
    /// Only the first image of a file has it, and only if a result is to be made of that.
    pub template: Option<Template>,
}

impl Stated {
    pub fn is_nothing(&self) -> bool {
        *self == Self::default()
    }

    /// The names of the channels, as they are read.
    pub fn channels_as_read(&self) -> Vec<String> {
        match self.order.is_empty() {
            true => self.channels.clone(),
            false => self.order.iter().map(|&place| self.channels[place].clone()).collect(),
        }
    }

    /// Whether one that was read from a file suits so many `channels`.
    pub fn is_sound(&self, channels: usize) -> bool {
        self.order.is_empty()
            || self.order.len() == channels
                && (0..channels).all(|place| self.order.contains(&place))
    }
}

/// A file without the values of its array.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Template {
    /// The header, and what each record has besides these `signals`.
    Edf {
        #[serde(with = "As::<Base64>")]
        rest: Bytes,
        signals: Vec<usize>,
    },
    /// All before the values and after them, and how they are stored.
    Fits {
        #[serde(with = "As::<Base64>")]
        before: Bytes,
        #[serde(with = "As::<Base64>")]
        after: Bytes,
        values: u64,
        packing: Packing,
    },
    /// The blocks of tags and pictures, each with its header.
    Flac(#[serde(with = "As::<Base64>")] Bytes),
    /// The text, with a mark for each value, and how numbers and gaps are written in it.
    Table {
        #[serde(with = "As::<Base64>")]
        text: Bytes,
        has_decimal_comma: bool,
        quotes_numbers: bool,
        gap: String,
    },
}

/// A value is a stored number times a `factor`, plus an `offset`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Packing {
    pub element: Element,
    pub factor: f64,
    pub offset: f64,
    /// The stored number of a gap.
    pub blank: Option<f64>,
}
