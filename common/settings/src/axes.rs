//! What the axes of an array stand for.

use std::fmt;
use std::str::FromStr;

use ndarray::{ArrayBase, ArrayViewD, Axis, Data, IxDyn};
use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::SettingError;
use crate::flag::AXES;

/// The letter for separate images.
pub const N: u8 = b'n';
/// That for rows.
pub const Y: u8 = b'y';
/// That for columns, or time.
pub const X: u8 = b'x';
/// That for channels.
pub const C: u8 = b'c';

/// A letter for each axis of an array, such as `nyx`: `n` for separate images, `y` for rows, `x`
/// for columns or time, and `c` for channels. No letter is repeated, and `x` is always there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub struct Axes {
    /// Padded with zeros.
    letters: [u8; 4],
}

impl Axes {
    /// `x`
    pub const SIGNAL: Self = Self { letters: [X, 0, 0, 0] };
    /// `xc`
    pub const FRAMES: Self = Self { letters: [X, C, 0, 0] };
    /// `cx`
    pub const CHANNELS_APART: Self = Self { letters: [C, X, 0, 0] };
    /// `yx`
    pub const GREY: Self = Self { letters: [Y, X, 0, 0] };
    /// `yxc`
    pub const COLOUR: Self = Self { letters: [Y, X, C, 0] };
    /// `yxn`
    pub const SAMPLES_APART: Self = Self { letters: [Y, X, N, 0] };

    fn of(letters: impl Iterator<Item = u8>) -> Self {
        let mut letters = letters.fuse();
        Self { letters: std::array::from_fn(|_| letters.next().unwrap_or(0)) }
    }

    /// In their order.
    pub fn letters(self) -> impl Iterator<Item = u8> {
        self.letters.into_iter().take_while(|&letter| letter != 0)
    }

    /// The number of letters.
    #[expect(clippy::len_without_is_empty, reason = "it never is")]
    pub fn len(self) -> usize {
        self.letters().count()
    }

    /// The axis that `letter` stands for.
    pub fn position(self, letter: u8) -> Option<usize> {
        self.letters().position(|own| own == letter)
    }

    /// Whether there is such an axis.
    pub fn has(self, letter: u8) -> bool {
        self.position(letter).is_some()
    }

    /// The axis along which an array from memory has separate images, if there is one. Unless its
    /// `axes` are named, it is a signal, a picture, or a stack of pictures along its first axis.
    pub fn stack_axis(
        axes: Option<Self>,
        shape: &[usize],
        is_bytes: bool,
    ) -> Result<Option<usize>, SettingError> {
        let aspect = |a: usize, b: usize| a.max(b) as f64 / a.min(b).max(1) as f64;
        match (axes, shape) {
            (Some(axes), _) if axes.len() == shape.len() => Ok(axes.position(N)),
            (None, [_] | [_, _] | [_, _, 1 | 3]) => Ok(None),
            // Four planes of floats may as well be four images.
            (None, [_, _, 4]) if is_bytes => Ok(None),
            (None, [_, _, _, 1 | 3]) => Ok(Some(0)),
            // Where the first two axes look more like a picture, the images may be along the last.
            (None, &[n, y, x]) if y == x || aspect(y, x) < aspect(n, y) => Ok(Some(0)),
            _ => Err(SettingError::new(
                AXES,
                format!(
                    "has an array of shape {shape:?}; name its axes with {AXES}, a letter for each, as in \
                 nyx, yxn or ncyx: n is separate images, y rows, x columns and c channels"
                ),
            )),
        }
    }

    /// Whether the columns come before the rows.
    pub fn is_transposed(self) -> bool {
        self.position(X) < self.position(Y)
    }

    /// The axes of one image.
    #[must_use]
    pub fn of_one(self) -> Self {
        Self::of(self.letters().filter(|&letter| letter != N))
    }

    /// These axes, but for `c`.
    #[must_use]
    pub fn without_channels(self) -> Self {
        Self::of(self.letters().filter(|&letter| letter != C))
    }

    /// How far an array of `shape` extends along `letter`, which is 1 if it has no such axis.
    pub fn extent(self, letter: u8, shape: &[u64]) -> u64 {
        self.position(letter).map_or(1, |axis| shape[axis])
    }

    /// Turns an array with these axes, and at most one image, into rows, columns and channels. Any
    /// further axes stay at the end.
    pub fn arrange<S: Data>(self, mut array: ArrayBase<S, IxDyn>) -> ArrayBase<S, IxDyn> {
        if let Some(axis) = self.position(N) {
            array = array.index_axis_move(Axis(axis), 0);
        }
        let (own, all) = (self.of_one(), self.of_one().completed());
        (own.len()..3).for_each(|axis| array.insert_axis_inplace(Axis(axis)));
        let order = [Y, X, C].into_iter().filter_map(|letter| all.position(letter));
        let order: Vec<_> = order.chain(3..array.ndim()).collect();
        array.permuted_axes(order)
    }

    /// Undoes [`Axes::arrange`], unless `image` extends along an axis that these lack.
    pub fn restore<T>(self, image: ArrayViewD<'_, T>) -> Option<ArrayViewD<'_, T>> {
        let own = self.of_one();
        let order = own.completed().letters().filter_map(|letter| Self::COLOUR.position(letter));
        let order: Vec<_> = order.chain(3..image.ndim()).collect();
        let (mut array, spare) = (image.permuted_axes(order), Axis(own.len()));
        for _ in own.len()..3 {
            array = (array.len_of(spare) == 1).then(|| array.index_axis_move(spare, 0))?;
        }
        Some(array)
    }

    /// With the letters that it lacks at the end.
    fn completed(self) -> Self {
        Self::of(self.letters().chain(Self::COLOUR.letters().filter(|&letter| !self.has(letter))))
    }
}

impl FromStr for Axes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let letters = text.trim().to_ascii_lowercase().into_bytes();
        let is_new = |(index, letter): (usize, &u8)| !letters[..index].contains(letter);
        let is_valid = letters.contains(&X)
            && letters.iter().all(|letter| [N, Y, X, C].contains(letter))
            && letters.iter().enumerate().all(is_new);
        is_valid.then(|| Self::of(letters.into_iter())).ok_or(
            "expected a letter for each axis, such as nyx or cx: x (columns, or time) and any of \
             y (rows), c (channels) and n (separate images), each once",
        )
    }
}

impl fmt::Display for Axes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.letters().try_for_each(|letter| write!(f, "{}", char::from(letter)))
    }
}
