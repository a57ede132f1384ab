//! The part of an address that says how to get an image out of its bytes. Runs store these.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::ImageError;
use crate::archive::zip::Zipped;
use crate::reading::undecodable;

/// Left empty, the bytes are a file of their own.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Content {
    /// The bytes are a zip's member, with its header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zip: Option<Zipped>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cut: Option<Cut>,
}

impl Content {
    pub fn parse(text: Option<&str>) -> Result<Self, ImageError> {
        text.map_or(Ok(Self::default()), |text| serde_json::from_str(text).map_err(|_| unknown()))
    }

    pub fn text(&self) -> Option<String> {
        let is_plain = self.zip.is_none() && self.cut.is_none();
        (!is_plain).then(|| serde_json::to_string(self).expect("plain data"))
    }
}

/// One image of several in a file: a kind, which belongs to one format, and that format's details.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Cut(BTreeMap<String, Box<RawValue>>);

impl Cut {
    /// The kind whose bytes are a whole stack in any format, and whose details are an index along `n`.
    pub const INDEX: &str = "index";

    pub fn new(kind: &str, details: impl Serialize) -> Self {
        Self([(kind.into(), to_raw_value(&details).expect("plain data"))].into())
    }

    /// Its details, if it is of this `kind`.
    pub fn of_kind<T: DeserializeOwned>(&self, kind: &str) -> Option<T> {
        serde_json::from_str(self.0.get(kind)?.get()).ok()
    }
}

pub(super) fn unknown() -> ImageError {
    undecodable("an address that this release does not know")
}
