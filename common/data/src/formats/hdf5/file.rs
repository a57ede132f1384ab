//! An HDF5 file as a tree of groups and arrays. Nothing outside the file is ever opened.

use std::io::SeekFrom;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use hdf5_reader::error::Error;
use hdf5_reader::io::Cursor;
use hdf5_reader::{
    BlockCacheStorage, Datatype, ExternalLinkResolver, Hdf5File, OpenOptions, Storage,
    StorageBuffer,
};
use ocdl_settings::flag::ARRAY;

use super::array;
use crate::ImageError;
use crate::array::Element;
use crate::formats::dataset::{Attribute, Attributes, Members, Node, Tree, is_sentinel};
use crate::formats::format::Opened;
use crate::reading::{damaged, undecodable, unsuitable};
use crate::store::Source;

/// An array of strings or references is read if it has no more bytes than this.
const MAX_SHORT_BYTES: usize = 1 << 20;
/// Headers and indexes lie all over a file. They are read in blocks of this size, of which so many
/// are kept.
const HEADER_BLOCKS: (usize, usize) = (8 << 10, 512);

#[derive(Clone)]
pub(super) struct File {
    pub inner: Arc<Hdf5File>,
    source: Arc<dyn Source>,
    links: Arc<Links>,
}

impl File {
    pub fn open(mut source: Box<dyn Source>) -> Opened<Self> {
        let (len, links) =
            (source.seek(SeekFrom::End(0)).map_err(damaged)?, Arc::<Links>::default());
        let options = OpenOptions::default()
            .with_chunk_cache_bytes(0)
            .with_max_chunk_bytes(MAX_SHORT_BYTES)
            .with_max_read_bytes(MAX_SHORT_BYTES)
            .with_external_link_resolver(links.clone());
        let source: Arc<dyn Source> = source.into();
        let ranges = Arc::new(Ranges { source: source.clone(), len });
        let storage = Arc::new(BlockCacheStorage::new(ranges, HEADER_BLOCKS.0, HEADER_BLOCKS.1));
        let inner =
            Arc::new(Hdf5File::from_storage_with_options(storage, options).map_err(refusal)?);
        match inner.superblock().eof_address {
            stated if stated > len => {
                Err(undecodable(format!("truncated: it has {len} of its {stated} bytes")))
            }
            _ => Ok(Self { inner, source, links }),
        }
    }

    pub fn source(&self) -> &dyn Source {
        &*self.source
    }

    /// Whether an `address` is that of values which were never written.
    pub fn is_unwritten(&self, address: u64) -> bool {
        Cursor::is_undefined_offset(address, self.inner.superblock().offset_size)
    }

    /// Where `len` bytes at an `address` lie in its source.
    pub fn range(&self, address: u64, len: u64) -> Opened<Range<u64>> {
        let end = address.checked_add(len).filter(|&end| end <= self.inner.storage().len());
        let (base, end) = (
            self.inner.superblock().base_address,
            end.ok_or_else(|| undecodable("truncated: its values lie beyond its end"))?,
        );
        Ok(base + address..base + end)
    }

    /// What was `found` in it, unless a link that was not followed may lead to what was meant.
    pub fn unless_linked<T>(&self, found: Opened<T>, is_named: bool) -> Opened<T> {
        match self.links.0.get() {
            Some(other) if found.is_err() || !is_named => Err(unsuitable(format!(
                "it links to {other}, and links to other files are never followed; give ocdl that file, \
                 or name an array of this one with {ARRAY}"
            ))),
            _ => found,
        }
    }

    /// The dataset at `path`, if there is one.
    pub fn dataset(&self, path: &str) -> Opened<Option<hdf5_reader::Dataset>> {
        match self.inner.dataset(path) {
            Err(error)
                if matches!(cause(&error), Error::DatasetNotFound(_) | Error::GroupNotFound(_)) =>
            {
                Ok(None)
            }
            found => found.map(Some).map_err(refusal),
        }
    }

    /// The names of the axes of an `array` at `path`: its labels, or those of the scales that it
    /// refers to.
    fn dimensions(
        &self,
        path: &str,
        array: &hdf5_reader::Dataset,
        own: &Attributes,
    ) -> Option<Vec<String>> {
        if let labels @ [_, ..] = own.texts("DIMENSION_LABELS") {
            return Some(labels.to_vec());
        }
        let groups = || path.rmatch_indices('/').map(|(end, _)| &path[..end]).chain([""]);
        let name = |list: &[u8]| {
            let address =
                *addresses(&self.inner, &array.resolve_vlen_reference_bytes(list, 8).ok()?)
                    .first()?;
            groups().find_map(|group| {
                self.inner.group(group).ok()?.child_name_by_address(address).ok()?
            })
        };
        let lists = array.attribute("DIMENSION_LIST").ok()?.raw_data;
        Some(
            lists
                .chunks(array.vlen_reference_size())
                .map(|list| name(list).unwrap_or_default())
                .collect(),
        )
    }
}

impl Tree for File {
    fn members(&self, group: &str) -> Opened<Members> {
        let group = self.inner.group(group).map_err(refusal)?;
        let (groups, arrays) = group.member_names().map_err(refusal)?;
        Ok(Members { groups, arrays, identity: Some(group.address()) })
    }

    fn attributes(&self, group: &str) -> Attributes {
        attributes(self.inner.group(group).and_then(|group| group.attributes()).unwrap_or_default())
    }

    fn array(&self, path: &str) -> Opened<Option<Node>> {
        let Some(own) = self.dataset(path)? else { return Ok(None) };
        let Some((dataset, is_readable)) = array::dataset(self, &own) else { return Ok(None) };
        let (attributes, element) = (attributes(own.attributes()), dataset.form.element);
        let fill = own.fill_value().and_then(|fill| number(element, fill.value.as_ref()?));
        Ok(Some(Node {
            dimensions: self.dimensions(path, &own, &attributes).unwrap_or_default(),
            gap: fill.filter(|&value| is_sentinel(value, element)),
            identity: Some(own.address()),
            fault: is_readable.err(),
            dataset,
            attributes,
        }))
    }

    fn texts(&self, path: &str) -> Option<Vec<String>> {
        self.dataset(path).ok()??.read_strings().ok()
    }
}

fn number(element: Element, bytes: &[u8]) -> Option<f64> {
    element.read(bytes, |value| value).first().copied()
}

/// Those of the objects that these `references` stand for.
pub(super) fn addresses(file: &Hdf5File, references: &[u8]) -> Vec<u64> {
    hdf5_reader::reference::read_object_references(references, file.superblock().offset_size)
        .unwrap_or_default()
}

pub(super) fn attributes(all: Vec<hdf5_reader::Attribute>) -> Attributes {
    let mut attributes = Attributes::default();
    for own in all {
        let value = match (array::element(&own.datatype), &own.datatype) {
            (Some(element), _) => Some(Attribute::Numbers {
                values: element.read(&own.raw_data, |value| value),
                is_single: element.little_endian() == Element::F32,
            }),
            (_, Datatype::String { .. } | Datatype::VarLen { .. }) => {
                own.read_strings().ok().map(Attribute::Texts)
            }
            _ => None,
        };
        value.into_iter().for_each(|value| attributes.insert(&own.name, value));
    }
    attributes
}

fn cause(error: &Error) -> &Error {
    if let Error::Context { source, .. } = error { cause(source) } else { error }
}

pub(super) fn refusal(error: Error) -> ImageError {
    /// The layout of an array that is made of those in other files.
    const VIRTUAL: u8 = 3;
    match cause(&error) {
        Error::UnsupportedLayoutClass(VIRTUAL) => unsuitable(format!(
            "it has a virtual dataset, and links to other files are never followed; give ocdl those \
             files, or name another array with {ARRAY}"
        )),
        _ => undecodable(error),
    }
}

/// Notes the first other file that is linked to.
#[derive(Default)]
struct Links(OnceLock<String>);

impl ExternalLinkResolver for Links {
    fn resolve_external_link(&self, file: &str) -> Result<Option<Hdf5File>, Error> {
        self.0.get_or_init(|| file.into());
        Ok(None)
    }
}

struct Ranges {
    source: Arc<dyn Source>,
    len: u64,
}

impl Storage for Ranges {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer, Error> {
        let found = self
            .source
            .read_ranges(std::slice::from_ref(&(offset..offset.saturating_add(len as u64))))?;
        Ok(StorageBuffer::from_vec(found.concat()))
    }
}
