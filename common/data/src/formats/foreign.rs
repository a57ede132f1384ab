//! Formats that are known and not read, each with the way to one that is.

use std::io::Read;

use flate2::bufread::GzDecoder;
use ocdl_settings::flag::{AXES, DATA};

use crate::ImageError;
use crate::archive::{self, COMPRESSED_TAR};
use crate::reading::unsuitable;

/// The offset and the bytes of a signature, the format, and a Python package that reads it.
const FORMATS: [(usize, &[u8], &str, &str); 9] = [
    (0, b"SIMPLE  =", "FITS", "astropy"),
    (128, b"DICM", "DICOM", "pydicom"),
    (344, b"n+1\0", "NIfTI", "nibabel"),
    (344, b"ni1\0", "NIfTI", "nibabel"),
    (4, b"n+2\0", "NIfTI", "nibabel"),
    (208, b"MAP ", "MRC", "mrcfile"),
    (0, HDF5, "HDF5", "h5py"),
    (512, HDF5, "HDF5", "h5py"),
    (0, b"PAR1", "Parquet", "pyarrow"),
];
const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";

/// The same for recordings, with the Python that loads one, and the axes of what that gives.
const RECORDINGS: [(usize, &[u8], &str, &str, &str); 10] = [
    (0, b"0       ", "EDF", "mne.io.read_raw_edf(path).get_data()", "cx"),
    (0, b"\xffBIOSEMI", "BDF", "mne.io.read_raw_bdf(path).get_data()", "cx"),
    (0, b"GDF ", "GDF", "mne.io.read_raw_gdf(path).get_data()", "cx"),
    (0, b"\0\0\0\x64\0\0\0\x1f", "FIF", "mne.io.read_raw_fif(path).get_data()", "cx"),
    (0, b"fLaC", "FLAC", SOUNDFILE, "xc"),
    (0, b"OggS", "Ogg", SOUNDFILE, "xc"),
    (0, b"ID3", "MP3", SOUNDFILE, "xc"),
    (8, b"AIF", "AIFF", SOUNDFILE, "xc"),
    (0, b"RIFX", "big-endian WAV", SOUNDFILE, "xc"),
    (0, b"NIST_1A", "SPHERE", SOUNDFILE, "xc"),
];
const SOUNDFILE: &str = "soundfile.read(path, always_2d=True)[0]";

pub(crate) const TABLE: &str = "a table of text, such as CSV, is not read; in Python, \
    numpy.save(\"signal.npy\", numpy.loadtxt(path, delimiter=\",\")) converts it, with skiprows=1 \
    if it has a heading";

/// Whether `head` is lines of text, of which most hold little but numbers.
fn is_table(head: &[u8]) -> bool {
    let is_text = head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
    let numeric = head.iter().filter(|byte| b"0123456789+-.,;:eE\" \t\r\n".contains(byte)).count();
    is_text && head.iter().any(u8::is_ascii_digit) && 4 * numeric > 3 * head.len()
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
        _ if holds(0, b"MATLAB 7.3") => {
            "a MATLAB 7.3 file is HDF5, which is not read; save it with -v7".into()
        }
        (Some((.., name, package)), None) => format!(
            "{name} is not read; load it with {package}, and save it as .npy or as images in a .tar"
        ),
        (_, Some(_)) if is_compressed => COMPRESSED_TAR.into(),
        (_, Some(_)) => {
            format!(
                "an archive, which is read only as {DATA} or a part of it, under a name that \
             ends in .tar or .zip, and not within another; rename it or unpack it"
            )
        }
        (None, None) if is_compressed => "a compressed file; decompress it".into(),
        (None, None) => match RECORDINGS.iter().find(|(offset, magic, ..)| holds(*offset, magic)) {
            // A table of right-padded columns may start as EDF does, whose header has no lines.
            _ if is_table(head) && head.iter().take(256).any(|&byte| byte == b'\n') => TABLE.into(),
            Some((.., name, load, axes)) => format!(
                "{name} is not read; in Python, numpy.save(\"signal.npy\", {load}) converts it, \
                 for {AXES} {axes}"
            ),
            _ if is_table(head) => TABLE.into(),
            _ => return None,
        },
    }))
}
