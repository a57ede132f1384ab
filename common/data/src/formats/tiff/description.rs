//! What ImageJ, OME and tifffile say of a stack, in the description of its first page.

use quick_xml::events::{BytesStart, Event};
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Description {
    /// Of the array that tifffile was given.
    pub shape: Vec<u64>,
    /// Whether tifffile wrote only the first page's directory.
    truncated: bool,
    /// ImageJ's count of pages. It too gives a large stack only one directory.
    #[serde(skip)]
    images: Option<usize>,
    #[serde(skip)]
    channels: Option<usize>,
    /// Each series of an OME-TIFF, with its number of pages.
    #[serde(skip)]
    series: Vec<(Channels, usize)>,
}

/// Which pages make an image.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Channels {
    pub count: usize,
    /// From the page of one channel to that of the next.
    pub stride: usize,
}

impl Description {
    pub fn parse(text: &str) -> Self {
        let stated = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.parse().ok());
        let shaped = serde_json::from_str(text).unwrap_or_default();
        Self {
            images: stated("images="),
            channels: stated("channels="),
            series: series(text).unwrap_or_default(),
            ..shaped
        }
    }

    /// Whether it names pages by their places among all directories, as OME does.
    pub fn numbers_pages(&self) -> bool {
        !self.series.is_empty()
    }

    /// How many pages of `values` each follow one another, if the file has one directory.
    pub fn pages_in_one_directory(&self, values: u64) -> usize {
        let all = self.shape.iter().fold(1, |all: u64, &len| all.saturating_mul(len));
        self.images.unwrap_or(if self.truncated { (all / values) as usize } else { 1 })
    }

    /// Which of a file's `pages` make one image. `are_first` says that the channels are named
    /// before the images, which decides where the file gives only a shape.
    pub fn channels(&self, pages: usize, are_first: bool) -> Option<Channels> {
        let together = |count| Channels { count, stride: 1 };
        let channels = match (&self.series[..], &self.shape[..]) {
            // Pages that are not all here may be in other files, a channel in each.
            ([(first, _), ..], _) => {
                let stated =
                    self.series.iter().try_fold(0usize, |all, one| all.checked_add(one.1))?;
                let are_alike = self.series.iter().all(|(channels, _)| channels == first);
                (are_alike && stated == pages).then_some(*first)?
            }
            (_, &[count, images, _, _]) if are_first => {
                Channels { count: count.try_into().ok()?, stride: images.try_into().ok()? }
            }
            (_, &[_, count, _, _]) => together(count.try_into().ok()?),
            _ => together(self.channels.filter(|_| !are_first)?),
        };
        let block = channels.count.checked_mul(channels.stride).filter(|&block| block > 0)?;
        (channels.stride == 1 || pages.is_multiple_of(block)).then_some(channels)
    }
}

/// Nothing, unless `text` is OME's XML.
fn series(text: &str) -> Option<Vec<(Channels, usize)>> {
    let (mut reader, mut series) = (quick_xml::Reader::from_str(text), Vec::new());
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == b"Pixels" => {
                series.push(pixels(&tag)?);
            }
            Event::Eof => return Some(series),
            _ => {}
        }
    }
}

fn pixels(tag: &BytesStart<'_>) -> Option<(Channels, usize)> {
    let text = |name: &str| String::from_utf8(tag.try_get_attribute(name).ok()??.value.into()).ok();
    let size = |letter: char| text(&format!("Size{letter}"))?.parse::<usize>().ok();
    let product =
        |letters: &str| letters.chars().try_fold(1usize, |all, l| all.checked_mul(size(l)?));
    // Its axes, from the one that varies fastest.
    let order = text("DimensionOrder")?;
    let (faster, _) = order.strip_prefix("XY")?.split_once('C')?;
    Some((Channels { count: size('C')?, stride: product(faster)? }, product("CZT")?))
}
