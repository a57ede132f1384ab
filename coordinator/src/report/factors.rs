//! The part of the page that shows filters of low rank, each as its waveforms and their weights.

use std::fmt;

use ndarray::Array3;
use ocdl_math::{Dictionary, Factor};

use super::chart;
use super::pictures::{caption, picture, png};

/// The page has room for so many factors of a filter, and of all filters.
const OF_A_FILTER: usize = 4;
const IN_ALL: usize = 128;

/// For a `dictionary` of this `rank`, whose filters are called by this `noun`.
pub(super) fn section(
    f: &mut fmt::Formatter<'_>,
    dictionary: &Dictionary,
    rank: usize,
    noun: &str,
) -> fmt::Result {
    let (shape, drawn) = (dictionary.shape(), rank.min(OF_A_FILTER));
    let filters = shape.filters().min(IN_ALL / drawn);
    let sum =
        if rank == 1 { "the product" } else { "a sum of products, with the strongest first," };
    let left_out = match filters < shape.filters() || drawn < rank {
        true => format!(" These are up to {drawn} products of the first {filters}."),
        false => String::new(),
    };
    let text = format!("Each is {sum} of a waveform and its weights on the channels.{left_out}");
    writeln!(f, "<h2>Waveforms and weights</h2>{}", caption(text))?;
    let channels = format!("weights of channels 0 to {}", shape.channels() - 1);
    for (index, factors) in dictionary.factors(drawn).take(filters).enumerate() {
        writeln!(f, "<h3>{noun} {index}</h3><div class=\"charts factors\">")?;
        for Factor { waveform, weights } in factors {
            if shape.height() == 1 {
                let name = format!("waveform of {} values", waveform.len());
                write!(f, "{}", chart::overlay(&[waveform], &[], &name))?;
            } else {
                let values = Array3::from_shape_vec((shape.height(), shape.width(), 1), waveform);
                let values = values.expect("it has a value for each pixel");
                write!(f, "{}", png("A waveform", picture(&values, &values)))?;
            }
            write!(f, "{}", chart::overlay(&[weights], &[], &channels))?;
        }
        f.write_str("</div>\n")?;
    }
    Ok(())
}
