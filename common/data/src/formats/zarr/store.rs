//! A Zarr store as a tree of groups and arrays.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

use super::chunks::Chunks;
use super::metadata::{Array, DataType};
use super::{attributes, pipeline};
use crate::formats::dataset::{
    Attributes, Dataset, MAX_NODES, Members, Node, Tree, is_sentinel, too_many_nodes,
};
use crate::formats::format::Opened;
use crate::reading::{damaged, undecodable, unsuitable};
use crate::store::{Folder, Span, key_in};

const MAX_DOCUMENT_BYTES: u64 = 16 << 20;

pub(super) struct Store {
    folder: Arc<dyn Folder>,
    /// By path, of the folders that have been looked into.
    documents: RefCell<HashMap<String, Option<Rc<Document>>>>,
    /// Whether the root is of version 3, once that is known.
    is_third: RefCell<Option<bool>>,
}

/// What describes a group or an array.
struct Document {
    /// It is `null` for a group.
    array: Value,
    attributes: Attributes,
}

impl Store {
    pub fn new(folder: Box<dyn Folder>) -> Self {
        Self { folder: folder.into(), documents: RefCell::default(), is_third: RefCell::default() }
    }

    fn document(&self, path: &str) -> Opened<Option<Rc<Document>>> {
        self.fetch(&[path.into()])?;
        Ok(self.documents.borrow()[path].clone())
    }

    /// Reads those documents of these `paths` that it lacks, side by side.
    fn fetch(&self, paths: &[String]) -> Opened<()> {
        let lacking: Vec<_> =
            paths.iter().filter(|&path| !self.documents.borrow().contains_key(path)).collect();
        let names: &[&str] = match *self.is_third.borrow() {
            _ if lacking.is_empty() => return Ok(()),
            Some(true) => &["zarr.json"],
            Some(false) => &[".zarray", ".zgroup", ".zattrs"],
            None => &["zarr.json", ".zarray", ".zgroup", ".zattrs"],
        };
        let keys = lacking.iter().flat_map(|path| names.iter().map(|name| key_in(path, name)));
        let found =
            self.folder.read(keys.map(|key| (key, Span::All(MAX_DOCUMENT_BYTES))).collect());
        for (path, objects) in lacking.into_iter().zip(found.map_err(damaged)?.chunks(names.len()))
        {
            let parse = |name: &str| match names
                .iter()
                .position(|own| *own == name)
                .and_then(|at| objects[at].as_ref())
            {
                Some(object) if object.size > MAX_DOCUMENT_BYTES => Err(unsuitable(format!(
                    "its {name} exceeds the limit of 16 MiB; save fewer attributes"
                ))),
                object => object.map(|own| json(&key_in(path, name), &own.bytes)).transpose(),
            };
            let document = match (parse("zarr.json")?, parse(".zarray")?, parse(".zgroup")?) {
                (Some(mut own), ..) => {
                    let attributes = attributes::of(&own["attributes"]);
                    let array = if own["node_type"] == "array" { own.take() } else { Value::Null };
                    Some((true, Document { array, attributes }))
                }
                (None, None, None) => None,
                (None, array, _) => {
                    let attributes = attributes::of(&parse(".zattrs")?.unwrap_or_default());
                    Some((false, Document { array: array.unwrap_or_default(), attributes }))
                }
            };
            let (is_third, document) = document.unzip();
            self.is_third.replace_with(|known| known.or(is_third));
            self.documents.borrow_mut().insert(path.clone(), document.map(Rc::new));
        }
        Ok(())
    }

    fn metadata(&self, path: &str) -> Opened<Option<(Array, Rc<Document>)>> {
        let document = self.document(path)?.filter(|own| !own.array.is_null());
        document.map(|own| Ok((Array::parse(&own.array)?, own))).transpose()
    }
}

/// Python writes NaN and Infinity as bare words, which JSON does not have.
fn json(key: &str, bytes: &Bytes) -> Opened<Value> {
    let (mut text, mut is_quoted, mut is_escaped) = (Vec::new(), false, false);
    let mut rest = &bytes[..];
    while let [byte, ..] = *rest {
        let word = [&b"NaN"[..], b"Infinity", b"-Infinity"]
            .into_iter()
            .find(|word| !is_quoted && rest.starts_with(word));
        text.extend_from_slice(word.map_or(&rest[..1], |_| b"null"));
        rest = &rest[word.map_or(1, <[u8]>::len)..];
        (is_quoted, is_escaped) =
            (is_quoted != (byte == b'"' && !is_escaped), byte == b'\\' && !is_escaped);
    }
    let value: Value =
        serde_json::from_slice(&text).map_err(|error| undecodable(format!("{key}: {error}")))?;
    value
        .is_object()
        .then_some(value)
        .ok_or_else(|| undecodable(format!("{key} describes nothing")))
}

impl Tree for Store {
    fn members(&self, group: &str) -> Opened<Members> {
        let mut members = Members::default();
        if self.document(group)?.is_none_or(|own| !own.array.is_null()) {
            return Ok(members);
        }
        let names = self.folder.folders(group).map_err(damaged)?;
        if names.len() > MAX_NODES {
            return Err(too_many_nodes());
        }
        self.fetch(&names.iter().map(|name| key_in(group, name)).collect::<Vec<_>>())?;
        for name in names {
            match self.document(&key_in(group, &name))? {
                Some(own) if own.array.is_null() => members.groups.push(name),
                Some(_) => members.arrays.push(name),
                None => {}
            }
        }
        Ok(members)
    }

    fn attributes(&self, group: &str) -> Attributes {
        self.document(group).ok().flatten().map(|own| own.attributes.clone()).unwrap_or_default()
    }

    fn array(&self, path: &str) -> Opened<Option<Node>> {
        let Some((array, document)) = self.metadata(path)? else { return Ok(None) };
        let DataType::Real(element) = array.data_type else { return Ok(None) };
        let attributes = document.attributes.clone();
        let of_xarray = attributes.texts("_ARRAY_DIMENSIONS").to_vec();
        // In version 2, xarray keeps the value of gaps as the fill value. Zero is also the usual
        // default.
        let is_packed = attributes.number("scale_factor").is_some();
        let is_gap = |&value: &f64| {
            is_sentinel(value, element) || !of_xarray.is_empty() && (value != 0.0 || is_packed)
        };
        let (gap, chunk, shape) =
            (array.fill.filter(is_gap), Some(array.chunk.clone()), array.shape.clone());
        let dimensions = if of_xarray.is_empty() { array.dimensions.clone() } else { of_xarray };
        let fault = array.pipeline.as_ref().err().cloned();
        let chunks = Chunks { folder: self.folder.clone(), path: path.into(), array, element };
        let dataset = Dataset { chunk, ..Dataset::new(element, shape, chunks) };
        Ok(Some(Node { dataset, attributes, dimensions, gap, identity: None, fault }))
    }

    fn texts(&self, path: &str) -> Option<Vec<String>> {
        let (array, _) = self.metadata(path).ok()??;
        let [count] = array.shape[..] else { return None };
        let wanted = vec![(key_in(path, &array.key(&[0])), Span::All(MAX_DOCUMENT_BYTES))];
        let packed = self.folder.read(wanted).ok()?.pop()??.bytes;
        let bytes = array.pipeline.ok()?.unpack(&packed, MAX_DOCUMENT_BYTES as usize).ok()?;
        let texts = pipeline::texts(&bytes, array.data_type)?;
        Some(texts.get(..count as usize)?.to_vec())
    }
}
