//! HDF5 files, and so those of NWB, NetCDF-4 and MATLAB's `-v7.3`.

mod array;
mod file;
mod filters;
mod index;
mod matlab;
mod write;

use self::file::File;
use super::dataset::{Dataset, DatasetFormat, Wanted, find_in};
use super::format::{Description, Holds, Opened, Sink};
use super::gathering::Arrays;
use crate::Original;
use crate::store::Source;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// It follows any block of the user's, such as MATLAB's header.
const STARTS: [usize; 4] = [0, 512, 1024, 2048];

pub(super) struct Hdf5;

impl DatasetFormat for Hdf5 {
    fn describe(&self) -> Description {
        Description {
            name: "HDF5",
            holds: Holds::Array,
            extensions: &["h5", "hdf5", "hdf", "he5", "nwb", "nc", "nc4", "nxs"],
            written: &["h5", "hdf5"],
            is_lossy: false,
        }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        STARTS.iter().any(|&start| head.get(start..).is_some_and(|at| at.starts_with(SIGNATURE)))
    }

    fn find(&self, mut file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset> {
        let is_matlab = crate::reading::read_at(&mut file, 0, 6)? == b"MATLAB";
        let file = File::open(file)?;
        let found = if is_matlab { matlab::find(&file, wanted) } else { find_in(&file, wanted) };
        file.unless_linked(found, wanted.name.is_some())
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Arrays::sink(axis, Original::to_own_array, write::encode)
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        crate::contract::written("h5", images).into()
    }
}
