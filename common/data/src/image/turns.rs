//! The turns and flips that make a stored picture upright.

use image::metadata::Orientation;
use ndarray::{ArrayBase, Axis, Dimension, RawData};

#[derive(Clone, Copy)]
pub(crate) struct Turns {
    pub transposes: bool,
    /// Whether the rows, and the columns, are then reversed.
    flips: [bool; 2],
}

impl Turns {
    pub fn of_exif(orientation: u8) -> Self {
        Self::of(Orientation::from_exif(orientation).unwrap_or(Orientation::NoTransforms))
    }

    pub fn of(orientation: Orientation) -> Self {
        let (transposes, flips) = match orientation {
            Orientation::NoTransforms => (false, [false, false]),
            Orientation::FlipHorizontal => (false, [false, true]),
            Orientation::FlipVertical => (false, [true, false]),
            Orientation::Rotate180 => (false, [true, true]),
            Orientation::Rotate90FlipH => (true, [false, false]),
            Orientation::Rotate90 => (true, [false, true]),
            Orientation::Rotate270 => (true, [true, false]),
            Orientation::Rotate270FlipH => (true, [true, true]),
        };
        Self { transposes, flips }
    }

    /// The rows and columns on the other side of the turns.
    pub fn size(self, (rows, columns): (usize, usize)) -> (usize, usize) {
        if self.transposes { (columns, rows) } else { (rows, columns) }
    }

    /// Makes an `array` upright, whose first axes are rows and columns.
    pub fn apply<S: RawData, D: Dimension>(self, mut array: ArrayBase<S, D>) -> ArrayBase<S, D> {
        array.swap_axes(0, self.transposes.into());
        self.flipped(array)
    }

    pub fn undo<S: RawData, D: Dimension>(self, array: ArrayBase<S, D>) -> ArrayBase<S, D> {
        let mut array = self.flipped(array);
        array.swap_axes(0, self.transposes.into());
        array
    }

    fn flipped<S: RawData, D: Dimension>(self, mut array: ArrayBase<S, D>) -> ArrayBase<S, D> {
        (0..2).filter(|&axis| self.flips[axis]).for_each(|axis| array.invert_axis(Axis(axis)));
        array
    }
}
