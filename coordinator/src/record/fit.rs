//! What the filters make of a few fixed regions of the data.

use std::collections::BTreeSet;

use ndarray::{Array3, s};
use ocdl_math::{Event, Shape};

/// Beyond these shares, codes are too poor or too dense to learn much from.
const MOST_UNEXPLAINED: f64 = 0.5;
const MOST_NONZEROS: f64 = 0.5;

/// So many filters of a signal are shown with their events, and so many to a side of a picture.
const MARKED: (usize, usize) = (16, 10);

/// So many parts are tried.
const CORNERS: usize = 64;

pub(crate) enum Glimpse {
    Fit(ProbeFit),
    Events(Marked),
}

/// A part of an image, with its events.
pub struct Marked {
    pub(crate) values: Array3<f32>,
    /// Their places are those in the part.
    pub(crate) events: Vec<Event>,
}

impl Marked {
    /// The part of some `values` that has most kinds of their `events`, for filters of `shape`.
    pub fn new(values: &Array3<f32>, events: &[Event], shape: Shape) -> Self {
        let (rows, columns, _) = values.dim();
        let filters = if rows == 1 { MARKED.0 } else { MARKED.1 };
        let side = filters * shape.height().max(shape.width());
        let (height, width) = (rows.min(side), columns.min(side));
        let around = |event: &Event| {
            let corner =
                |at: usize, side: usize, len: usize| at.saturating_sub(side / 2).min(len - side);
            (corner(event.row, height, rows), corner(event.column, width, columns))
        };
        let within = |(top, left): (usize, usize)| {
            events.iter().filter_map(move |own| {
                let (row, column) = (own.row.checked_sub(top)?, own.column.checked_sub(left)?);
                (row < height && column < width).then_some(Event { row, column, ..*own })
            })
        };
        let kinds = |&corner: &(usize, usize)| {
            within(corner).map(|own| own.pattern).collect::<BTreeSet<_>>().len()
        };
        let some = events.iter().step_by(events.len().div_ceil(CORNERS).max(1));
        let (top, left) = some.map(around).max_by_key(kinds).unwrap_or_default();
        let values = values.slice(s![top..top + height, left..left + width, ..]).to_owned();
        Self { values, events: within((top, left)).collect() }
    }
}

pub(crate) struct ProbeFit {
    /// The functional, as a share of that of the zero code.
    pub relative_functional: f64,
    /// The share of the highpass part's energy that is left in the residual.
    pub unexplained: f64,
    pub nonzeros_per_value: f64,
    /// The region with the most detail, and what its code gives back.
    pub image: Array3<f32>,
    pub reconstruction: Array3<f32>,
}

/// What a fit says of λ.
#[derive(Debug, PartialEq)]
pub(crate) enum LambdaVerdict {
    TooLarge,
    Reasonable,
    TooSmall,
}

impl ProbeFit {
    pub fn verdict(&self) -> LambdaVerdict {
        if self.unexplained > MOST_UNEXPLAINED {
            LambdaVerdict::TooLarge
        } else if self.nonzeros_per_value > MOST_NONZEROS {
            LambdaVerdict::TooSmall
        } else {
            LambdaVerdict::Reasonable
        }
    }
}
