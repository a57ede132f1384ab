//! A dataset whose axes are settled, and the images that it gives.

use std::ops::Range;

use ocdl_settings::axes::{C, N, X, Y};
use ocdl_settings::{Axes, Layout, Reading};

use super::channels::order_of;
use super::{Block, Dataset, Origin};
use crate::array::{Form, RawArray};
use crate::formats::arrays::Array;
use crate::formats::file::{Header, only_or};
use crate::formats::format::{Opened, Stack};
use crate::formats::wav;
use crate::image::Stated;
use crate::reading::{check_bytes, undecodable};
use crate::{ImageError, Note};

/// Reading holds about so many times the values.
const COPIES: u64 = 2;

pub(crate) struct Fitted {
    pub(super) dataset: Dataset,
    /// With one axis for each letter.
    pub(super) form: Form,
    pub(super) axes: Axes,
    /// Whether those were named or are certain.
    are_named: bool,
    stated: Stated,
}

impl Dataset {
    /// Takes the axes that are named, or that its file states, or that its shape suggests.
    pub fn fit(self, layout: &Layout) -> Opened<Fitted> {
        if self.form.values() == 0 {
            return Err(undecodable("it has no pixels"));
        }
        let own = self.stated_axes();
        // A model that learned from the columns of tables as separate signals goes on doing so.
        let of_model = layout.expected.and_then(|model| model.axes).filter(|axes| {
            own.is_some_and(|own| {
                axes.has(N) && (axes.len(), axes.position(X)) == (own.len(), own.position(X))
            })
        });
        let axes = match self.origin {
            Origin::Audio(_) => own,
            _ => layout.axes.or(of_model).or(own),
        };
        let dataset = match axes {
            Some(axes) => self.merged_for(axes),
            None => self,
        };
        let mut form = dataset.form.clone();
        let (axes, are_named) = form.fit_at(dataset.rate, &Layout { axes, ..layout.clone() })?;
        let count = axes.extent(C, &form.shape);
        let channels = Some(dataset.channels.clone())
            .filter(|all| all.len() as u64 == count)
            .unwrap_or_default();
        let stated = Stated {
            path: if let Origin::Array(path) = &dataset.origin { path.clone() } else { None },
            rate: dataset.rate.filter(|_| !axes.has(Y)),
            order: order_of(&channels, &layout.channel_names)?,
            channels,
            template: None,
        };
        Ok(Fitted { dataset, form, axes, are_named, stated })
    }
}

impl Fitted {
    /// The memory that reading all of it takes.
    pub fn memory(&self) -> u64 {
        self.form.bytes().saturating_mul(COPIES)
    }

    pub fn has_rate(&self) -> bool {
        self.stated.rate.is_some()
    }

    /// Refuses it, unless it can be read whole.
    pub fn check(&self, reading: Reading) -> Opened<()> {
        let header = Header::of_array(self.axes, &self.form.shape, self.are_named);
        Header { rate: self.stated.rate, ..header }.check(reading)?;
        check_bytes(reading.limits, self.form.bytes())
    }

    /// The one image that it is.
    pub fn image(mut self, reading: Reading) -> Opened {
        only_or(None, self.axes.extent(N, &self.form.shape))?;
        self.check(reading)?;
        self.read(None, reading)?.image(None, reading)
    }

    /// All of its images, for a result.
    pub fn stack(mut self, reading: Reading) -> Opened<Stack> {
        self.check(reading)?;
        self.stated.template = self.dataset.reader.template(reading.limits.max_bytes)?;
        let (slab, axis) = (self.read(None, reading)?, self.axes.position(N));
        let image = move |index| slab.image(axis.map(|axis| (axis, index..index + 1)), reading);
        let count = self.axes.extent(N, &self.form.shape);
        Ok(Stack::plain(count, self.form.bytes(), axis, image))
    }

    /// The axis of the dataset that stands for one of its own, which is longer than one.
    pub(super) fn stored_axis(&self, axis: usize) -> usize {
        let before = self.form.shape[..axis].iter().filter(|&&len| len > 1).count();
        let long = self.dataset.form.shape.iter().enumerate().filter(|&(_, &len)| len > 1);
        long.map(|(axis, _)| axis).nth(before).expect("fitting drops only axes of length one")
    }

    /// Reads all of it, or a `part` along one axis.
    pub(super) fn read(
        &mut self,
        part: Option<(usize, Range<u64>)>,
        reading: Reading,
    ) -> Opened<Slab> {
        let (mut form, mut block) = (self.form.clone(), Block::whole(&self.dataset.form.shape));
        let is_whole = part.is_none();
        if let Some((axis, places)) = part.filter(|(axis, _)| form.shape[*axis] > 1) {
            form.shape[axis] = places.end - places.start;
            block.0[self.stored_axis(axis)] = places;
        }
        if form.is_fortran {
            block.0.reverse();
        }
        check_bytes(reading.limits, form.bytes())?;
        if !ocdl_platform::can_spare(form.bytes().saturating_mul(COPIES)) {
            return Err(ImageError::OutOfMemory(form.bytes() as usize));
        }
        let mut array = RawArray::of(form, self.dataset.reader.read(&block)?.into())?;
        if let (Some(axis), order @ [_, ..]) = (self.axes.position(C), &self.stated.order[..]) {
            let places: Vec<_> =
                order.iter().map(|&place| place as u64..place as u64 + 1).collect();
            array = array.select(axis, &places);
        }
        let Dataset { form, origin, note, .. } = &self.dataset;
        let has_own_shape = is_whole && matches!(origin, Origin::Array(_));
        Ok(Slab {
            array,
            axes: (self.axes, self.are_named || !is_whole),
            shape: has_own_shape.then(|| form.shape.clone()),
            stated: self.stated.clone(),
            origin: origin.clone(),
            note: *note,
        })
    }
}

/// Values of a dataset that have been read.
pub(super) struct Slab {
    array: RawArray,
    axes: (Axes, bool),
    /// That of the array in its file, if this is all of it.
    shape: Option<Vec<u64>>,
    stated: Stated,
    origin: Origin,
    note: Option<Note>,
}

impl Slab {
    pub fn bytes(&self) -> u64 {
        self.array.form.bytes()
    }

    /// The image that all of it is, or a `part` along one axis.
    pub fn image(&self, part: Option<(usize, Range<u64>)>, reading: Reading) -> Opened {
        let (mut array, mut stated) = (self.array.clone(), self.stated.clone());
        if let Some((axis, places)) = part {
            if places.is_empty() || places.end > array.form.shape[axis] {
                return Err(undecodable(format!("it has no image {}", places.start)));
            }
            stated.template.take_if(|_| places.start > 0);
            array = array.part(axis, places);
        }
        match self.origin {
            Origin::Audio(codec) => wav::of_floats(&array, codec, stated, reading),
            _ => Array::of(array, self.axes, self.shape.clone(), (stated, self.note)).open(reading),
        }
    }
}
