//! Arrays from memory, put where workers can read them in any order and any number of times.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use ndarray::ArrayViewD;

use crate::array::npy;
use crate::formats::Holds;
use crate::formats::list::recognise;

/// The `.npy` file of an array.
pub fn encode_array(array: ArrayViewD<'_, f32>) -> Vec<u8> {
    npy::encode(&array)
}

/// Writes `.npy` files to a local tar, under names that sort in the order in which they came.
pub struct Spool {
    tar: tar::Builder<BufWriter<File>>,
    count: u64,
    hasher: crc32fast::Hasher,
}

impl Spool {
    /// Begins a tar at `path`.
    pub fn create(path: &Path) -> io::Result<Self> {
        let tar = tar::Builder::new(BufWriter::new(File::create(path)?));
        Ok(Self { tar, count: 0, hasher: crc32fast::Hasher::new() })
    }

    /// Adds the bytes of a `.npy` file, or of any image's.
    pub fn push(&mut self, file: &[u8]) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(file.len() as u64);
        // Only a name that a TIFF may have gets its pages looked for.
        let has_pages = recognise(file).is_ok_and(|format| format.describe().holds == Holds::Pages);
        let extension = if has_pages { "tif" } else { "npy" };
        self.tar.append_data(&mut header, format!("{:09}.{extension}", self.count), file)?;
        self.count += 1;
        self.hasher.update(file);
        Ok(())
    }

    /// The CRC-32 of the files so far.
    pub fn checksum(&self) -> u32 {
        self.hasher.clone().finalize()
    }

    /// Ends the tar, and returns the number of its files.
    pub fn finish(self) -> io::Result<u64> {
        self.tar.into_inner()?.flush()?;
        Ok(self.count)
    }
}
