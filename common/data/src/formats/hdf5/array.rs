//! The values of an HDF5 dataset, as the bytes that it stores.

use hdf5_reader::error::Error;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{ByteOrder, Datatype, H5Type, Hdf5File, SliceInfo, SliceInfoElem};

use super::file::refusal;
use super::filters;
use crate::ImageError;
use crate::array::{Element, Kind};
use crate::formats::dataset::{Block, Dataset, Reader};
use crate::formats::format::Opened;
use crate::reading::unsuitable;

/// The type of its values, if they are real numbers.
pub(super) fn element(datatype: &Datatype) -> Option<Element> {
    let (kind, size, order) = match *datatype {
        Datatype::FixedPoint { size, signed: true, byte_order } => (Kind::Signed, size, byte_order),
        Datatype::FixedPoint { size, byte_order, .. } => (Kind::Unsigned, size, byte_order),
        Datatype::FloatingPoint { size, byte_order } => (Kind::Float, size, byte_order),
        // That is how h5py stores booleans.
        Datatype::Enum { ref base, ref members }
            if members.iter().map(|own| &own.name).eq(["FALSE", "TRUE"]) =>
        {
            return Element::new(Kind::Bool, element(base)?.size(), false);
        }
        _ => return None,
    };
    Element::new(kind, size.into(), size > 1 && order == ByteOrder::BigEndian)
}

/// That of an array of real numbers.
pub(super) fn dataset(own: &hdf5_reader::Dataset) -> Option<Dataset> {
    let element = element(own.dtype())?;
    let chunk = own.chunks().map(|lens| lens.into_iter().map(u64::from).collect::<Vec<_>>());
    let chunk = chunk.filter(|lens| lens.len() == own.ndim());
    Some(Dataset {
        chunk,
        ..Dataset::new(element, own.shape().to_vec(), Values(own.clone(), element))
    })
}

/// Why its values cannot be read, as far as its header shows.
pub(super) fn fault(file: &Hdf5File, own: &hdf5_reader::Dataset) -> Option<ImageError> {
    file.get_or_parse_header(own.address()).ok()?.messages.iter().find_map(
        |message| match message {
            HdfMessage::FilterPipeline(pipeline) => {
                pipeline.filters.iter().find_map(filters::fault)
            }
            HdfMessage::DataLayout(stored) => misread_index(&stored.layout, own),
            _ => None,
        },
    )
}

/// The reader counts the chunks of a fixed index by the shape, although they are laid out by the largest
/// shape, and would give wrong values where the two differ.
fn misread_index(layout: &DataLayout, own: &hdf5_reader::Dataset) -> Option<ImageError> {
    use ChunkIndexing::{FixedArray, Implicit};
    let DataLayout::Chunked { dims, chunk_indexing: Some(FixedArray { .. } | Implicit), .. } =
        layout
    else {
        return None;
    };
    let mut across = own.shape().iter().zip(own.max_dims()?).zip(dims).skip(1);
    let differ = across.any(|((len, most), &chunk)| {
        chunk > 0 && len.div_ceil(chunk.into()) != most.div_ceil(chunk.into())
    });
    differ.then(|| {
        unsuitable(
            "an array that may grow up to a limit along an axis other than its first is not \
             supported; save it again without a maxshape",
        )
    })
}

struct Values(hdf5_reader::Dataset, Element);

impl Reader for Values {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let slice = |own: &std::ops::Range<u64>| SliceInfoElem::Slice {
            start: own.start,
            end: own.end,
            step: 1,
        };
        let slice = SliceInfo { selections: block.0.iter().map(slice).collect() };
        let bytes = match self.1.size() {
            _ if block.0.is_empty() => self.0.read_raw_bytes(),
            1 => Raw::<1>::read(&self.0, &slice),
            2 => Raw::<2>::read(&self.0, &slice),
            4 => Raw::<4>::read(&self.0, &slice),
            _ => Raw::<8>::read(&self.0, &slice),
        };
        bytes.map_err(refusal)
    }
}

/// A value of any type, as its bytes.
#[derive(Clone)]
struct Raw<const SIZE: usize>([u8; SIZE]);

impl<const SIZE: usize> Raw<SIZE> {
    fn read(own: &hdf5_reader::Dataset, slice: &SliceInfo) -> Result<Vec<u8>, Error> {
        let values = own.read_slice::<Self>(slice)?.into_raw_vec_and_offset().0;
        Ok(values.into_iter().map(|raw| raw.0).collect::<Vec<_>>().into_flattened())
    }
}

impl<const SIZE: usize> H5Type for Raw<SIZE> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: SIZE as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Result<Self, Error> {
        bytes
            .first_chunk()
            .map(|own| Self(*own))
            .ok_or_else(|| Error::InvalidData("a short value".into()))
    }

    fn element_size(_: &Datatype) -> usize {
        SIZE
    }

    fn decode_vec(bytes: &[u8], _: &Datatype, count: usize) -> Option<Result<Vec<Self>, Error>> {
        Some(Ok(bytes.as_chunks().0.get(..count)?.iter().copied().map(Self).collect()))
    }
}
