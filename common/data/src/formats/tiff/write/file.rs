//! Laying pages out in a file: all strips, and then all directories.

use tiff::tags::{Tag, Type};

use super::Page;
use crate::image::{Field, put};

/// About what a field takes besides its values, and a strip besides its samples.
const OVERHEAD: usize = 24;

struct File {
    bytes: Vec<u8>,
    is_big_endian: bool,
    /// The bytes of an offset, which are 8 in a BigTIFF.
    word: usize,
}

/// The file of `pages`, in the order that they had in their source.
pub(super) fn encode(mut pages: Vec<Page>) -> Vec<u8> {
    pages.sort_by_key(|page| page.directory.place);
    let strips = pages.iter().flat_map(|page| &page.strips).map(|strip| strip.len() + OVERHEAD);
    let len: usize = strips.chain(pages.iter().map(|page| len_of(&page.directory.fields))).sum();
    let is_wide = |field: &Field| field.kind >= Type::LONG8.to_u16();
    let is_big = len as u64 >= 0xFFF0_0000
        || pages.iter().flat_map(|page| &page.directory.fields).any(is_wide);
    let (word, offsets) = if is_big { (8, Type::LONG8) } else { (4, Type::LONG) };
    let is_big_endian = pages[0].directory.is_big_endian;
    let mut file = File { bytes: Vec::with_capacity(len), is_big_endian, word };

    file.bytes.extend(if is_big_endian { b"MM" } else { b"II" });
    let version: &[u64] = if is_big { &[43, 8, 0] } else { &[42] };
    version.iter().for_each(|&number| file.put(number, 2));
    let mut link = file.bytes.len();
    file.put(0, word);
    for Page { directory, strips } in &mut pages {
        directory.add(Tag::StripByteCounts, offsets, strips.iter().map(|strip| strip.len() as u64));
        let append = |strip: Vec<u8>| {
            file.bytes.extend(&strip);
            (file.bytes.len() - strip.len()) as u64
        };
        let starts: Vec<u64> = strips.drain(..).map(append).collect();
        directory.add(Tag::StripOffsets, offsets, starts);
    }
    for page in pages {
        let start = file.put_directory(page.directory.fields);
        let pointer = file.offset(start);
        file.bytes[link..][..word].copy_from_slice(&pointer);
        link = file.bytes.len() - word;
    }
    file.bytes
}

fn len_of(fields: &[Field]) -> usize {
    fields.iter().map(|field| OVERHEAD + field.bytes.0.len() + len_of(&field.fields)).sum()
}

impl File {
    fn put(&mut self, number: u64, size: usize) {
        put(&mut self.bytes, number, size, self.is_big_endian);
    }

    fn offset(&self, offset: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        put(&mut bytes, offset, self.word, self.is_big_endian);
        bytes
    }

    /// The end of the file, once that lies on an even byte.
    fn aligned(&mut self) -> u64 {
        self.bytes.resize(self.bytes.len().next_multiple_of(2), 0);
        self.bytes.len() as u64
    }

    /// Appends what `fields` point to and then their directory, and returns where that starts.
    fn put_directory(&mut self, mut fields: Vec<Field>) -> u64 {
        fields.sort_by_key(|field| field.tag);
        for field in &mut fields {
            if !field.fields.is_empty() {
                let start = self.put_directory(std::mem::take(&mut field.fields));
                let kind = if self.word == 8 { Type::IFD8 } else { Type::LONG };
                (field.kind, field.count, field.bytes.0) = (kind.to_u16(), 1, self.offset(start));
            } else if field.bytes.0.len() > self.word {
                let start = self.aligned();
                self.bytes.append(&mut field.bytes.0);
                field.bytes.0 = self.offset(start);
            }
        }
        let start = self.aligned();
        self.put(fields.len() as u64, if self.word == 8 { 8 } else { 2 });
        for Field { tag, kind, count, mut bytes, .. } in fields {
            self.put(tag.into(), 2);
            self.put(kind.into(), 2);
            self.put(count, self.word);
            bytes.0.resize(self.word, 0);
            self.bytes.extend(bytes.0);
        }
        self.put(0, self.word);
        start
    }
}
