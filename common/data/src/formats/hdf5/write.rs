//! Writing one array, at the path that it had, with what was stated about it.

use hdf5_writer::{
    AttributeBuilder, ByteOrder, DatasetBuilder, Datatype, Hdf5Builder, WriteOptions,
};
use ocdl_settings::Axes;

use crate::array::{Kind, RawArray};
use crate::image::Metadata;
use crate::{FormatError, Original};

pub(super) fn encode(
    array: RawArray,
    (first, axis): (&Original, Option<usize>),
) -> Result<Vec<u8>, FormatError> {
    let (Metadata { stated, recording, .. }, element) =
        (&first.storage.metadata, array.form.element);
    let (size, byte_order) = (element.size() as u8, ByteOrder::LittleEndian);
    let datatype = match element.kind() {
        Kind::Float => Datatype::FloatingPoint { size, byte_order },
        kind => Datatype::FixedPoint { size, signed: kind == Kind::Signed, byte_order },
    };
    let rate =
        stated.rate.map(|rate| rate.hertz()).or(recording.as_ref().map(|own| own.rate.into()));
    let own_axes = first.axes().or((first.storage.samples == 1).then_some(Axes::GREY));
    let mut letters: Vec<String> =
        own_axes.iter().flat_map(|axes| axes.letters()).map(|own| char::from(own).into()).collect();
    axis.into_iter().for_each(|axis| letters.insert(axis.min(letters.len()), "n".into()));
    let write = || {
        let mut attributes =
            Vec::from_iter(rate.map(|rate| AttributeBuilder::scalar("rate", rate)).transpose()?);
        if letters.len() == array.form.shape.len() && letters.len() > 1 {
            attributes.push(AttributeBuilder::vlen_strings("DIMENSION_LABELS", &letters)?);
        }
        if !stated.channels.is_empty() {
            attributes.push(AttributeBuilder::vlen_strings("channel_names", &stated.channels)?);
        }
        let path = stated.path.as_deref().unwrap_or("data");
        let dataset = DatasetBuilder::new(path, datatype, array.form.shape).raw_data(array.data);
        let dataset = attributes.into_iter().fold(dataset, DatasetBuilder::attribute);
        Hdf5Builder::new().dataset(dataset).into_plan()?.encode(WriteOptions::default())
    };
    write().map_err(FormatError::new)
}
