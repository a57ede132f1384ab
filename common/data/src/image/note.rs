//! What the owner of a readable image should know.

use std::fmt;

use ocdl_settings::Rate;
use ocdl_settings::flag::{AXES, WHITE_LEVEL};
use serde::{Deserialize, Serialize};

/// Something about a readable image that its owner should know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Note {
    /// Only the first of several pages or frames is read.
    MorePages,
    /// The values use a small part of their range.
    Dim,
    /// The values lie far outside 0..1.
    Bright,
    /// Filters of one row are used on an array of several, whose axes were not named.
    Rows,
    /// An array whose axes were not named is read as a picture, and is far longer than it is wide.
    Strip,
    /// A table without times has rows of empty cells, which are left out.
    EmptyRows,
    /// The times beside an array have pauses, or change their pace.
    UnevenTimes,
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MorePages => write!(
                f,
                "several pages or frames, of which only the first is read; save frames as the \
                 pages of a .tif file, which a new run reads as a stack"
            ),
            Self::Dim => write!(
                f,
                "values fill under an eighth of their range, as with 12 bits in a 16-bit file; \
                 set {WHITE_LEVEL} to the value of white, such as 4095"
            ),
            Self::Bright => write!(
                f,
                "values lie far outside 0..1, as with floats in the thousands or a fill value; \
                 set {WHITE_LEVEL} to the value of white, or turn a fill value into NaN"
            ),
            Self::Rows => write!(
                f,
                "the filters have one row and the array has several, which the highpass mixes as in a \
                 picture; pass {AXES} nx if they are separate signals, cx if channels, or yx if a picture"
            ),
            Self::Strip => write!(
                f,
                "this long and narrow array is read as a picture; if it is a recording, pass {AXES} cx \
                 for a channel in each row, xc for one in each column, or nx for separate signals, and \
                 if it is a picture, yx"
            ),
            Self::EmptyRows => write!(
                f,
                "rows of empty cells are taken for spacing, and left out; if they are gaps, write NaN \
                 in them, or add a column of times"
            ),
            Self::UnevenTimes => write!(
                f,
                "its times are uneven or have pauses, and its values are read as if they had none; \
                 events get no time, so look that up by their x"
            ),
        }
    }
}

/// What to say of a corpus with these two sample rates, each given with a file that has it.
pub fn differing_rates((one, first): (Rate, &str), (other, second): (Rate, &str)) -> String {
    format!(
        "sample rates differ: {first} has {one} Hz and {second} has {other} Hz; a filter is a \
         number of values and not of seconds, so resample the recordings to one rate"
    )
}
