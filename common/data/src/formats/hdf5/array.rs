//! The values of an HDF5 dataset, as the bytes that it stores.

use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::{ByteOrder, Datatype};

use super::file::{File, refusal};
use super::filters;
use super::index::Index;
use crate::array::{Element, Kind};
use crate::formats::dataset::{
    Block, Dataset, Reader, begin_block, check_chunk, read_block, read_each,
};
use crate::formats::format::Opened;
use crate::reading::{undecodable, unsuitable};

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

/// That of an array of real numbers, and whether its header shows that its values can be read.
pub(super) fn dataset(file: &File, own: &hdf5_reader::Dataset) -> Option<(Dataset, Opened<()>)> {
    let (element, header) =
        (element(own.dtype())?, file.inner.get_or_parse_header(own.address()).ok()?);
    let (mut layout, mut pipeline, mut is_readable) = (None, Vec::new(), Ok(()));
    for message in &header.messages {
        match message {
            HdfMessage::DataLayout(stated) => layout = Some(stated.layout.clone()),
            HdfMessage::FilterPipeline(stated) => pipeline.clone_from(&stated.filters),
            HdfMessage::ExternalFiles(_) => {
                is_readable = Err(unsuitable(
                    "its values lie in other files, and links to those are never followed; \
                     copy them in, as h5repack does",
                ));
            }
            _ => {}
        }
    }
    let is_readable = is_readable.and(check_type(own, element)).and(check_shape(
        file,
        own,
        layout.as_ref()?,
        element,
    ));
    let chunk = own.chunks().map(|lens| lens.into_iter().map(u64::from).collect::<Vec<_>>());
    let is_readable =
        is_readable.and(pipeline.iter().try_for_each(filters::check)).and(match &chunk {
            Some(lens) if lens.len() != own.ndim() => {
                Err(undecodable("its chunks do not fit its shape"))
            }
            lens => lens.iter().try_for_each(|lens| check_chunk(lens, element.size())),
        });
    let fill = own
        .fill_value()
        .and_then(|fill| fill.value.clone())
        .filter(|bytes| bytes.len() == element.size());
    let values = Values {
        file: file.clone(),
        own: own.clone(),
        layout: layout?,
        pipeline,
        fill: fill.unwrap_or(vec![0; element.size()]),
    };
    Some((Dataset { chunk, ..Dataset::new(element, own.shape().to_vec(), values) }, is_readable))
}

/// Refuses numbers that do not use their bytes as NumPy's do, such as bfloat16 or signed ones of 12
/// bits.
fn check_type(own: &hdf5_reader::Dataset, element: Element) -> Opened<()> {
    let (stated, bits) = (own.raw_datatype().unwrap_or_default(), 8 * element.size() as u8);
    // After eight bytes come the offset and the number of the bits, and then those of a float's
    // exponent.
    let is_usual = match (element.kind(), stated.get(8..).unwrap_or_default()) {
        (Kind::Bool, _) | (_, []) | (Kind::Unsigned, [0, 0, ..]) => true,
        (Kind::Signed, &[0, 0, own, ..]) => own == bits,
        (Kind::Float, &[0, 0, own, _, _, exponent, ..]) => {
            own == bits && matches!((bits, exponent), (16, 5) | (32, 8) | (64, 11))
        }
        _ => false,
    };
    is_usual.then_some(()).ok_or_else(|| {
        unsuitable(
            "its numbers have an unusual layout of bits; save them as float32, as h5py reads them",
        )
    })
}

/// Refuses a shape that the rest of its header belies, before an index of all its images is made.
fn check_shape(
    file: &File,
    own: &hdf5_reader::Dataset,
    layout: &DataLayout,
    element: Element,
) -> Opened<()> {
    let bytes = own.shape().iter().fold(element.size() as u64, |all, &len| all.saturating_mul(len));
    let fits = match *layout {
        DataLayout::Compact { ref data } => bytes == data.len() as u64,
        DataLayout::Contiguous { address, .. } => {
            file.is_unwritten(address) || file.range(address, bytes).is_ok()
        }
        DataLayout::Chunked { .. } => true,
    };
    let is_within =
        own.shape().iter().zip(own.max_dims().unwrap_or_default()).all(|(len, most)| len <= most);
    (fits && is_within)
        .then_some(())
        .ok_or_else(|| undecodable(format!("its values do not fit the shape {:?}", own.shape())))
}

struct Values {
    file: File,
    own: hdf5_reader::Dataset,
    layout: DataLayout,
    pipeline: Vec<FilterDescription>,
    /// The bytes of a value that was never written.
    fill: Vec<u8>,
}

impl Reader for Values {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let (whole, size) = (Block::whole(self.own.shape()), self.fill.len());
        match self.layout {
            DataLayout::Compact { ref data } => {
                let mut values = vec![0; block.values() as usize * size];
                Block::copy((&whole, data), (block, &mut values), size);
                Ok(values)
            }
            DataLayout::Contiguous { address, .. } | DataLayout::Chunked { address, .. }
                if self.file.is_unwritten(address) =>
            {
                Ok(self.fill.repeat(block.values() as usize))
            }
            DataLayout::Contiguous { address, .. } => {
                let start = self.file.range(address, 0)?.start;
                read_block(self.file.source(), (start, size), &whole, block)
            }
            DataLayout::Chunked { address, ref chunk_indexing, .. } => {
                let index = Index {
                    file: &self.file.inner,
                    own: &self.own,
                    address,
                    kind: chunk_indexing.as_ref(),
                };
                self.read_chunks(&index, block)
            }
        }
    }
}

impl Values {
    fn read_chunks(&self, index: &Index<'_>, block: &Block) -> Opened<Vec<u8>> {
        let shape: Vec<u64> = self.own.chunks().into_iter().flatten().map(u64::from).collect();
        let (size, (grid, mut values)) = (self.fill.len(), begin_block(block, &shape, &self.fill)?);
        let len = shape.iter().product::<u64>() as usize * size;
        let mut entries = index.entries(&grid).map_err(refusal)?;
        entries.sort_by_key(|entry| entry.address);
        // An index states no size for a chunk that is stored as it is.
        let range = |address, stated| {
            self.file.range(address, if stated == 0 { len as u64 } else { stated })
        };
        let ranges = entries
            .iter()
            .map(|entry| range(entry.address, entry.size))
            .collect::<Opened<Vec<_>>>()?;
        let (mut entries, registry) = (entries.iter(), filters::registry(len));
        read_each(self.file.source(), ranges.into_iter(), |stored| {
            let entry = entries.next().expect("one for each range");
            let own = apply_pipeline_with_limit(
                stored,
                &self.pipeline,
                entry.filter_mask,
                size,
                Some(&registry),
                Some(len + 1),
            );
            let place: Vec<u64> =
                entry.offsets.iter().zip(&shape).map(|(at, len)| at / len).collect();
            let own =
                Some(own.map_err(refusal)?).filter(|own| own.len() == len && grid.contains(&place));
            let own = own.ok_or_else(|| {
                undecodable("a chunk is damaged: it has another size or place than it should")
            })?;
            Block::copy((&Block::cell(&place, &shape), &own), (block, &mut values), size);
            Ok(())
        })?;
        Ok(values)
    }
}
