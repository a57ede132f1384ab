//! What kind of data a corpus holds, judged by a few of its images.

use ocdl_settings::Nature;

use super::{Corpus, Search};
use crate::formats::Holds;
use crate::store::name_of;
use crate::{LoadError, StoreError};

/// So many more images than disagree decide, and one odd file does not.
const QUORUM: usize = 3;

impl Corpus {
    /// Reads the headers of a few evenly spread images, unless their names show them to be pictures.
    pub async fn nature(&self, search: &Search) -> Result<Nature, StoreError> {
        let loader = self.loader(search);
        let (mut keys, mut votes) = (self.manifest.spread().collect::<Vec<_>>(), Vec::new());
        // Neighbours are alike, so the first few that are asked should lie far apart.
        let mut order = (0u8..).map(u8::reverse_bits);
        keys.sort_by_cached_key(|_| order.next());
        for key in keys {
            let vote = match Holds::of(name_of(key)) == Some(Holds::Picture) {
                true => Nature::default(),
                false => match loader.header(key).await {
                    Ok((header, channel_names)) => Nature {
                        is_signal: header.is_signal,
                        bands: header.bands.map(|n| n as usize),
                        axes: header.axes,
                        rate: header.rate,
                        channel_names,
                    },
                    Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                        return Err(error);
                    }
                    Err(_) => continue,
                },
            };
            votes.push(vote.clone());
            if 2 * votes.iter().filter(|&other| *other == vote).count() == QUORUM + votes.len() {
                break;
            }
        }
        let support = |vote: &&Nature| {
            let alike = votes.iter().filter(|other| agree(other, vote));
            (
                alike.clone().count(),
                alike.filter(|other| other.channel_names == vote.channel_names).count(),
            )
        };
        let mut nature = votes.iter().rev().max_by_key(support).cloned().unwrap_or_default();
        nature.is_signal = nature.is_signal
            && (search.layout.axes.is_some() || !has_pictures(self.manifest.keys()));
        if !nature.is_signal {
            (nature.axes, nature.rate) = (None, None);
        }
        Ok(nature)
    }
}

fn agree(one: &Nature, other: &Nature) -> bool {
    let rates = one.rate.zip(other.rate).map_or(one.rate == other.rate, |(a, b)| a.is_like(b));
    rates && (one.is_signal, one.bands, one.axes) == (other.is_signal, other.bands, other.axes)
}

/// Whether more than a few of these `keys` are named like pictures. Vectors beside those are their
/// embeddings or labels.
pub(super) fn has_pictures<'a>(keys: impl Iterator<Item = &'a str>) -> bool {
    let (mut pictures, mut all) = (0, 0);
    for key in keys {
        pictures += usize::from(matches!(Holds::of(key), Some(Holds::Picture | Holds::Pages)));
        all += 1;
    }
    pictures > all / 8
}
