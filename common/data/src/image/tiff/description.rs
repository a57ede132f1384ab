//! What ImageJ and tifffile say of a stack, in the description of its first page.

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
}

impl Description {
    pub fn parse(text: &str) -> Self {
        let stated = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.parse().ok());
        let shaped = serde_json::from_str(text).unwrap_or_default();
        Self { images: stated("images="), channels: stated("channels="), ..shaped }
    }

    /// How many pages of `values` each follow one another, if the file has one directory.
    pub fn pages_in_one_directory(&self, values: u64) -> usize {
        let all = self.shape.iter().fold(1, |all: u64, &len| all.saturating_mul(len));
        self.images.unwrap_or(if self.truncated { (all / values) as usize } else { 1 })
    }

    /// How many pages make one image.
    pub fn channels(&self) -> Option<usize> {
        match self.shape[..] {
            [_, channels, _, _] => channels.try_into().ok(),
            _ => self.channels,
        }
    }
}
