//! Formats that are known and not read, each with the way to one that is.

use std::io::Read;

use flate2::bufread::GzDecoder;
use ocdl_settings::flag::{AXES, DATA};

use crate::ImageError;
use crate::archive::{self, COMPRESSED_TAR};
use crate::reading::unsuitable;

/// The offset and the bytes of a signature, the format, the Python that loads it, and the axes of that.
const FORMATS: [(usize, &[u8], &str, &str, &str); 14] = [
    (128, b"DICM", "DICOM", "pydicom.dcmread(path).pixel_array", "yx, or nyx for several frames"),
    (344, b"n+1\0", "NIfTI", NIBABEL, "yxn"),
    (344, b"ni1\0", "NIfTI", NIBABEL, "yxn"),
    (4, b"n+2\0", "NIfTI", NIBABEL, "yxn"),
    (208, b"MAP ", "MRC", "mrcfile.read(path)", "yx, or nyx for a stack"),
    (0, b"PAR1", "Parquet", "pandas.read_parquet(path).to_numpy()", "xc"),
    (0, b"CDF\x01", "NetCDF-3", XARRAY, "as its dimensions are"),
    (0, b"CDF\x02", "NetCDF-3", XARRAY, "as its dimensions are"),
    (0, b"GDF ", "GDF", "mne.io.read_raw_gdf(path).get_data()", "cx"),
    (0, b"\0\0\0\x64\0\0\0\x1f", "FIF", "mne.io.read_raw_fif(path).get_data()", "cx"),
    (28, b"OpusHead", "Opus", SOUNDFILE, "xc"),
    (8, b"AIF", "AIFF", SOUNDFILE, "xc"),
    (0, b"RIFX", "big-endian WAV", SOUNDFILE, "xc"),
    (0, b"NIST_1A", "SPHERE", SOUNDFILE, "xc"),
];
const NIBABEL: &str = "nibabel.load(path).get_fdata()";
const XARRAY: &str = "xarray.open_dataset(path)[name]";
const SOUNDFILE: &str = "soundfile.read(path, always_2d=True)[0]";

const TABLE: &str = "a table of text, which is read only under a name that ends in .csv or .tsv";

/// Whether `head` is lines of text, of which most hold little but numbers.
fn is_table(head: &[u8]) -> bool {
    let is_text = head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
    let numeric = head.iter().filter(|byte| b"0123456789+-.,;:eE\" \t\r\n".contains(byte)).count();
    is_text && head.iter().any(u8::is_ascii_digit) && 4 * numeric > 3 * head.len()
}

/// Whether a file that starts with `head` has one of those formats, whatever else it looks like.
pub(super) fn is_foreign(head: &[u8]) -> bool {
    FORMATS
        .iter()
        .any(|(offset, magic, ..)| head.get(*offset..).is_some_and(|at| at.starts_with(magic)))
}

/// Why a file that starts with `head` is not read, if its format is known.
pub(super) fn refusal(head: &[u8]) -> Option<ImageError> {
    let mut inflated = Vec::new();
    let is_compressed = archive::is_compressed(head);
    // An error comes after all that a head holds, and at once for anything but gzip.
    drop(GzDecoder::new(head).take(1024).read_to_end(&mut inflated));
    let contents = if is_compressed { &inflated } else { head };
    let holds =
        |offset: usize, magic| contents.get(offset..).is_some_and(|at| at.starts_with(magic));
    let format = FORMATS.iter().find(|(offset, magic, ..)| holds(*offset, magic));
    Some(unsuitable(match (format, archive::Kind::of(contents)) {
        (Some((.., name, load, axes)), None) => format!(
            "{name} is not read; in Python, numpy.save(\"data.npy\", {load}) converts it, for \
             {AXES} {axes}"
        ),
        (_, Some(_)) if is_compressed => COMPRESSED_TAR.into(),
        (_, Some(_)) => {
            format!(
                "an archive, which is read only as {DATA} or a part of it, under a name that \
             ends in .tar or .zip, and not within another; rename it or unpack it"
            )
        }
        (None, None) if is_compressed => "a compressed file; decompress it".into(),
        (None, None) if is_table(head) => TABLE.into(),
        (None, None) => return None,
    }))
}
