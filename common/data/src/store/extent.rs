//! Addresses: keys that can name a run of bytes inside a file.
//!
//! ```text
//! NAME <tab> PREFIX,FILE_SIZE,START,LENGTH[,MARKER] [<tab> CONTENT]
//! ```
//!
//! The file's key is the first PREFIX bytes of NAME. The rest of NAME is for people, and never
//! reaches a file system. Listed keys have no control characters, so none looks like an address.
//! With a MARKER the file is a [folder](super::folder), and the bytes are those of that object in it.

use std::borrow::Cow;
use std::ops::Range;

use super::{MARKERS, key_in};

/// A run of bytes in a file of a known size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    /// The length of the file's key.
    pub prefix: usize,
    pub file_size: u64,
    pub bytes: Range<u64>,
    /// The object that has the bytes, if the file is a folder.
    pub marker: Option<&'static str>,
}

impl Extent {
    /// All of the `file` with this key.
    pub fn whole(file: &str, file_size: u64) -> Self {
        Self { prefix: file.len(), file_size, bytes: 0..file_size, marker: None }
    }

    pub fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// The key of the object that has its bytes, given that of its `file`.
    pub fn object<'a>(&self, file: &'a str) -> Cow<'a, str> {
        self.marker.map_or(file.into(), |marker| key_in(file, marker).into())
    }

    /// A part of it, given from its own start.
    pub fn narrowed(&self, part: Range<u64>) -> Self {
        Self { bytes: self.bytes.start + part.start..self.bytes.start + part.end, ..*self }
    }

    /// `content` says how to get an image out of the bytes, unless they are a file of their own.
    pub fn address(&self, name: &str, content: Option<&str>) -> String {
        let Self { prefix, file_size, bytes, marker } = self;
        let marker = marker.map(|name| format!(",{name}")).unwrap_or_default();
        let address =
            format!("{name}\t{prefix},{file_size},{},{}{marker}", bytes.start, self.len());
        content.map_or_else(|| address.clone(), |content| format!("{address}\t{content}"))
    }
}

/// The key of the image at an [address](crate::Manifest::address), which is what people know it by.
pub fn name_of(address: &str) -> &str {
    Address::parse(address).name
}

/// A key, taken apart.
pub(crate) struct Address<'a> {
    pub name: &'a str,
    pub extent: Option<Extent>,
    pub content: Option<&'a str>,
}

impl<'a> Address<'a> {
    /// Any text that is no well-formed address is the key of a whole file.
    pub fn parse(key: &'a str) -> Self {
        Self::with_extent(key).unwrap_or(Self { name: key, extent: None, content: None })
    }

    fn with_extent(key: &'a str) -> Option<Self> {
        let (name, rest) = key.split_once('\t')?;
        let (numbers, content) = rest.split_once('\t').map_or((rest, None), |(a, b)| (a, Some(b)));
        let mut fields = numbers.split(',');
        let mut next = || fields.next()?.parse::<u64>().ok();
        let (prefix, file_size, start, len) = (next()? as usize, next()?, next()?, next()?);
        let bytes = start..start.checked_add(len)?;
        let marker = fields.next().and_then(|name| MARKERS.into_iter().find(|own| *own == name));
        // A prefix that ended within a part could turn `..x` into `..`.
        let ends_a_part = prefix == 0
            || name.as_bytes().get(prefix) == Some(&b'/')
            || marker.is_some() && prefix == name.len();
        let is_sound = ends_a_part && !bytes.is_empty() && bytes.end <= file_size;
        let extent = Some(Extent { prefix, file_size, bytes, marker });
        is_sound.then_some(Self { name, extent, content })
    }

    /// The key of the file that holds the bytes.
    pub fn file(&self) -> &'a str {
        self.extent.as_ref().map_or(self.name, |extent| &self.name[..extent.prefix])
    }

    /// That of the object, which differs if the file is a folder.
    pub fn object(&self) -> Cow<'a, str> {
        self.extent.as_ref().map_or(self.name.into(), |extent| extent.object(self.file()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_round_trips_and_cannot_reach_another_file() {
        let extent = Extent::whole("a.tar", 100).narrowed(10..30);
        let key = extent.address("a.tar/b.png", Some("{}"));
        let address = Address::parse(&key);
        assert_eq!((address.name, address.file()), ("a.tar/b.png", "a.tar"));
        assert_eq!((address.extent, address.content), (Some(extent), Some("{}")));
        for key in ["..x/a\t2,9,0,1", "a/..\t4,9,0,1", "a/b\t1,9,5,5", "a/b\t1,9,0,0", "a\tb.png"] {
            assert_eq!(Address::parse(key).file(), key);
        }
    }
}
