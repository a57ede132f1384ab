//! What every format must do. Each is given the same values, and makes its own example of them.

use ndarray::{Array3, ArrayView3, arr1};
use ocdl_settings::{Layout, Reading};
use tempfile::TempDir;

use crate::array::npy;
use crate::formats::format::Description;
use crate::formats::list::{FORMATS, recognise};
use crate::*;

/// A format's example, which is a folder if it has keys to add to its name.
pub(crate) struct Files {
    pub main: Vec<u8>,
    pub within: &'static str,
    pub beside: Vec<(String, Vec<u8>)>,
}

impl From<Vec<u8>> for Files {
    fn from(main: Vec<u8>) -> Self {
        Self { main, within: "", beside: Vec::new() }
    }
}

/// The file that the writer of `extension` makes of `images`.
pub(crate) fn written(extension: &str, images: ArrayView3<'_, u8>) -> Vec<u8> {
    let layout = Layout { axes: "nyx".parse().ok(), ..Layout::default() };
    let images = Images::open(npy::encode(&images).into(), Reading::default(), &layout).unwrap();
    rewritten(extension, &images)
}

fn rewritten(extension: &str, images: &Images) -> Vec<u8> {
    let mut writer = Writer::new(OutputFormat::of(extension).unwrap(), images.axis());
    for (raster, original) in (0..images.len()).map(|index| images.decode(index).unwrap()) {
        writer.push(&original, &raster).unwrap();
    }
    writer.finish().unwrap()
}

struct Example {
    format: Description,
    values: Array3<u8>,
    file: Vec<u8>,
    name: String,
    folder: TempDir,
    search: Search,
}

fn examples() -> impl Iterator<Item = Example> {
    FORMATS.iter().map(|format| {
        let (shape, axes) = match format.describe().holds {
            Holds::Picture => ((1, 16, 24), None),
            Holds::Recording => ((1, 1, 1_100_000), None),
            Holds::Pages | Holds::Array => ((3, 16, 24), "nyx".parse().ok()),
        };
        let values = Array3::from_shape_fn(shape, |(n, y, x)| (40 * n + 3 * y + x % 99) as u8);
        let (folder, Files { main: file, within, beside }) =
            (TempDir::new().unwrap(), format.example(values.view()));
        let name = format!("a.{}", format.describe().extensions[0].to_uppercase());
        for (key, bytes) in beside {
            let path = folder.path().join(format!("{name}{key}"));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, bytes).unwrap();
        }
        let (name, search) = (
            name + within,
            Search { layout: Layout { axes, ..Layout::default() }, ..Search::default() },
        );
        Example { format: format.describe(), values, file, name, folder, search }
    })
}

impl Example {
    /// The images of a corpus with this `file`, unless anything is reported as amiss.
    async fn read(&self, file: &[u8]) -> Option<Vec<Array3<f32>>> {
        std::fs::write(self.folder.path().join(&self.name), file).unwrap();
        let data = self.folder.path().to_str().unwrap().parse().unwrap();
        let corpus = Corpus::search(&data, &self.search).await.ok()?;
        let (loader, mut images) = (corpus.loader(&self.search), Vec::new());
        for address in (0..corpus.manifest.len()).map(|index| corpus.manifest.address(index)) {
            let mut stated = (0, 0);
            let fetched = loader.fetch(address, |size| (stated = size, 0).1).await.ok()?;
            let image = fetched.decode(|raster| raster.signal(1)).ok()?;
            assert_eq!(stated, (image.dim().0 as u64, image.dim().1 as u64));
            images.push(image);
        }
        corpus.census.unreachable.is_empty().then_some(images)
    }

    /// Whether `images` have its values in their order, on any scale.
    fn is_met_by(&self, images: &[Array3<f32>]) -> bool {
        let found = arr1(&images.iter().flatten().copied().collect::<Vec<_>>());
        let expected = self.values.flatten().mapv(f32::from);
        let [found, expected] = [found, expected].map(|all| &all / all.mean().unwrap());
        let allowed = if self.format.is_lossy { 0.1 } else { 1e-3 };
        found.len() == expected.len()
            && (found - expected).iter().all(|error| error.abs() < allowed)
    }
}

#[tokio::test]
async fn a_file_is_recognised_and_gives_its_values_image_by_image_or_piece_by_piece() {
    for example @ Example { format, file, .. } in &examples().collect::<Vec<_>>() {
        assert_eq!(recognise(&file[..file.len().min(4096)]).unwrap().describe().name, format.name);
        let images = example.read(file).await.expect(format.name);
        let is_divided = images.len() > 1;
        assert!(
            example.is_met_by(&images) && is_divided == (format.holds != Holds::Picture),
            "{}",
            format.name
        );
    }
}

#[tokio::test]
async fn a_file_that_is_cut_short_or_too_large_is_never_misread() {
    for mut example in examples() {
        for len in (1..12).map(|part| part * example.file.len() / 12) {
            let images = example.read(&example.file[..len]).await;
            // Nothing shows where text should have ended.
            let is_its_start = |all: &[Array3<f32>]| {
                let (found, expected) = (all.iter().flatten(), example.values.iter());
                found
                    .clone()
                    .zip(expected)
                    .filter(|&(&own, &value)| own != f32::from(value))
                    .count()
                    <= 1
            };
            let is_table = example.format.extensions.contains(&"csv");
            assert!(
                images.is_none_or(|all| example.is_met_by(&all) || is_table && is_its_start(&all)),
                "{} at {len}",
                example.format.name
            );
        }
        example.search.reading.limits.max_pixels = 100;
        assert!(example.read(&example.file).await.is_none(), "{}", example.format.name);
    }
}

#[tokio::test]
async fn a_file_that_is_written_again_has_the_same_values() {
    for example in examples() {
        for extension in example.format.written {
            let images = Images::open(
                example.file.clone().into(),
                Reading::default(),
                &example.search.layout,
            );
            let again = example.read(&rewritten(extension, &images.unwrap())).await;
            assert!(example.is_met_by(&again.unwrap()), "{extension}");
        }
    }
}
