//! Arrays of real numbers in any type, byte order and memory order, and the files that hold them.

pub(crate) mod choice;
mod element;
mod file;
mod guess;
pub(crate) mod mat;
pub(crate) mod npy;
pub(crate) mod npz;
mod variable;

use std::ops::Range;

use bytes::Bytes;
use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use ocdl_settings::axes::{C, N};
use ocdl_settings::flag::AXES;
use ocdl_settings::{Axes, Layout, Rate};
use serde::{Deserialize, Serialize};

pub(crate) use self::element::{Element, Kind, pack};
pub(crate) use self::file::Container;
pub(crate) use self::variable::Variable;
use crate::ImageError;
use crate::reading::{undecodable, unsuitable};

/// What a header says of an array.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Form {
    pub element: Element,
    /// MATLAB's type for the values, which it may store in a narrower one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<Element>,
    #[serde(rename = "fortran", default, skip_serializing_if = "std::ops::Not::not")]
    pub is_fortran: bool,
    pub shape: Vec<u64>,
}

impl Form {
    /// The type that the values stand for.
    pub fn meant(&self) -> Element {
        self.class.unwrap_or(self.element)
    }

    pub fn values(&self) -> u64 {
        self.shape.iter().fold(1, |values, &len| values.saturating_mul(len))
    }

    pub fn bytes(&self) -> u64 {
        self.values().saturating_mul(self.element.size() as u64)
    }

    /// Refuses data of `len` bytes, if that is too few.
    fn check_len(&self, len: u64) -> Result<(), ImageError> {
        match self.bytes() <= len {
            true => Ok(()),
            false => {
                Err(undecodable(format!("truncated: too few bytes for the shape {:?}", self.shape)))
            }
        }
    }

    pub fn is_float(&self) -> bool {
        self.element.kind() == Kind::Float
    }

    /// Makes the shape match the axes of `layout`, which are guessed if it names none. Gives those, and
    /// whether they are certain.
    pub fn fit(&mut self, layout: &Layout) -> Result<(Axes, bool), ImageError> {
        let is_matlab = self.class.is_some();
        let (axes, is_certain) = match layout.axes {
            Some(axes) => (axes, true),
            None => self.guess(layout.expected)?,
        };
        let mut shape = self.shape.clone();
        while shape.len() > axes.len()
            && let Some(axis) = shape.iter().rposition(|&len| len == 1)
        {
            shape.remove(axis);
        }
        // It also drops a last axis of length one.
        if is_matlab
            && [N, C].iter().any(|&last| axes.position(last) == Some(shape.len()))
            && shape.len() + 1 == axes.len()
        {
            shape.push(1);
        }
        if shape.len() != axes.len() {
            return Err(unsuitable(format!(
                "{AXES} {axes} does not fit the shape {:?}; give one letter for each axis",
                self.shape
            )));
        }
        self.shape = shape;
        Ok((axes, is_certain))
    }

    /// Does that for an array whose file may state a `rate`, which shows it to be no picture.
    pub fn fit_at(
        &mut self,
        rate: Option<Rate>,
        layout: &Layout,
    ) -> Result<(Axes, bool), ImageError> {
        let is_open = rate.is_some() && layout.axes.is_none() && layout.expected.is_none();
        match self.as_recording().filter(|_| is_open) {
            Some(axes) => self.fit(&axes.into()),
            None => self.fit(layout),
        }
    }

    /// The form of one of the images along `n`.
    pub fn of_one(&self, axes: Axes) -> Self {
        let mut one = self.clone();
        axes.position(N).into_iter().for_each(|axis| one.shape[axis] = 1);
        one
    }

    /// Whether each image along `n` is one run of bytes.
    pub fn has_contiguous_images(&self, axes: Axes) -> bool {
        axes.position(N).is_none_or(|axis| self.run(axis) == self.of_one(axes).bytes())
    }

    /// How many bytes lie together at one place along an `axis`.
    pub fn run(&self, axis: usize) -> u64 {
        let faster = if self.is_fortran { &self.shape[..axis] } else { &self.shape[axis + 1..] };
        faster.iter().fold(self.element.size() as u64, |bytes, &len| bytes.saturating_mul(len))
    }
}

/// An array of real numbers of any type and order, as it lies in memory or in a file.
#[derive(Clone)]
pub struct RawArray {
    /// Before its values are read, it is checked against the length of the data.
    pub(crate) form: Form,
    pub(crate) data: Bytes,
}

impl RawArray {
    /// `dtype` is as NumPy writes it, such as `<u2`.
    pub fn new(
        dtype: &str,
        shape: &[usize],
        is_fortran: bool,
        data: Vec<u8>,
    ) -> Result<Self, ImageError> {
        let element = dtype.parse().map_err(unsuitable)?;
        let shape = shape.iter().map(|&len| len as u64).collect();
        Self::of(Form { element, class: None, is_fortran, shape }, data.into())
    }

    pub(crate) fn of(form: Form, data: Bytes) -> Result<Self, ImageError> {
        form.check_len(data.len() as u64)?;
        Ok(Self { data: data.slice(..form.bytes() as usize), form })
    }

    /// The image at `index` along the `n` of `axes`, which the form must fit.
    pub(crate) fn image(&self, axes: Axes, index: u64) -> Result<Self, ImageError> {
        let count = axes.extent(N, &self.form.shape);
        if index >= count || self.data.is_empty() {
            return Err(undecodable(format!("it has no image {index}")));
        }
        Ok(match axes.position(N) {
            Some(axis) => self.part(axis, index..index + 1),
            None => self.clone(),
        })
    }

    /// What it has at these `places` along an `axis`.
    pub(crate) fn part(&self, axis: usize, places: Range<u64>) -> Self {
        match places == (0..self.form.shape[axis]) {
            true => self.clone(),
            false => self.select(axis, &[places]),
        }
    }

    /// Its `parts` along an `axis`, one after the other. It must have values.
    pub(crate) fn select(&self, axis: usize, parts: &[Range<u64>]) -> Self {
        let (run, mut form) = (self.form.run(axis) as usize, self.form.clone());
        form.shape[axis] = parts.iter().map(|part| part.end - part.start).sum();
        let mut data = Vec::with_capacity(form.bytes() as usize);
        for runs in self.data.chunks_exact(self.form.shape[axis] as usize * run) {
            for part in parts {
                data.extend_from_slice(&runs[part.start as usize * run..part.end as usize * run]);
            }
        }
        Self { form, data: data.into() }
    }

    /// The values as little-endian numbers of another type, which holds them.
    pub(crate) fn bytes_as(&self, element: Element) -> Bytes {
        let own = self.form.element;
        match own.little_endian() == element {
            true => {
                self.data.chunks(own.size()).flat_map(|one| one.iter().rev()).copied().collect()
            }
            false => element.write(own.read(&self.data, |value| value).into_iter()).into(),
        }
    }

    /// The values, each passed through `convert`, in the file's memory order.
    pub(crate) fn read<T>(&self, convert: impl Fn(f64) -> T) -> Result<ArrayD<T>, ImageError> {
        let shape: Vec<usize> = self.form.shape.iter().map(|&len| len as usize).collect();
        let values = self.form.element.read(&self.data, convert);
        ArrayD::from_shape_vec(IxDyn(&shape).set_f(self.form.is_fortran), values)
            .map_err(undecodable)
    }
}
