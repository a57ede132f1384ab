//! The words and the tagged elements that headers are made of.

/// A cursor over the fields of a header.
pub(super) struct Fields<'a> {
    pub bytes: &'a [u8],
    pub is_big_endian: bool,
}

impl Fields<'_> {
    pub fn word(&mut self) -> Option<u32> {
        let (word, rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        Some(if self.is_big_endian { u32::from_be_bytes(*word) } else { u32::from_le_bytes(*word) })
    }

    /// An element's type, its length, and that with its padding. Up to four bytes share eight with
    /// a short tag.
    pub fn tag(&mut self) -> Option<(u32, usize, usize)> {
        match self.word()? {
            code @ ..=0xFFFF => {
                let len = self.word()? as usize;
                Some((code, len, len.next_multiple_of(8)))
            }
            both => Some((both & 0xFFFF, both as usize >> 16, 4)),
        }
    }

    pub fn element(&mut self) -> Option<Self> {
        let (_, len, padded) = self.tag()?;
        let (element, rest) = self.bytes.split_at_checked(padded)?;
        self.bytes = rest;
        Some(Self { bytes: element.get(..len)?, ..*self })
    }
}
