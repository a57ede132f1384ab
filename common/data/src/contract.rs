//! What every format must do. Each is given the same values, and makes its own example of them.

use std::io::Read;

use bytes::Bytes;
use ndarray::{Array3, ArrayView3, Axis, arr1};
use ocdl_settings::{Layout, Reading};
use tempfile::TempDir;

use crate::array::npy;
use crate::formats::Cut;
use crate::formats::format::{Description, Format, Index, Opened, Part, Parts, Place};
use crate::formats::list::{FORMATS, recognise};
use crate::reading::{damaged, undecodable};
use crate::store::Source;
use crate::*;

/// The file that the writer of `extension` makes of `images`.
pub(crate) fn written(extension: &str, images: ArrayView3<'_, u8>) -> Vec<u8> {
    let layout = Layout { axes: "nyx".parse().ok(), array: None, expected: None };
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
    folder: TempDir,
    search: Search,
}

fn examples() -> impl Iterator<Item = Example> {
    FORMATS.iter().map(|format| {
        let (shape, axes) = match format.describe().holds {
            Holds::Picture => ((1, 16, 24), None),
            Holds::Recording => ((1, 1, 300_000), None),
            Holds::Pages | Holds::Array => ((3, 16, 24), "nyx".parse().ok()),
        };
        let values = Array3::from_shape_fn(shape, |(n, y, x)| (40 * n + 3 * y + x % 99) as u8);
        let (folder, mut beside) = (TempDir::new().unwrap(), Vec::new());
        let file = format.example(values.view(), &mut beside);
        beside
            .iter()
            .for_each(|(key, bytes)| std::fs::write(folder.path().join(key), bytes).unwrap());
        let search =
            Search { layout: Layout { axes, array: None, expected: None }, ..Search::default() };
        Example { format: format.describe(), values, file, folder, search }
    })
}

impl Example {
    /// The images of a corpus with this `file`, unless anything is reported as amiss.
    async fn read(&self, file: &[u8]) -> Option<Vec<Array3<f32>>> {
        let name = format!("a.{}", self.format.extensions[0].to_uppercase());
        std::fs::write(self.folder.path().join(name), file).unwrap();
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
            assert!(
                images.is_none_or(|all| example.is_met_by(&all)),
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

/// A format whose images span many objects. Its file has a shape, and each row lies beside that.
pub(crate) struct Rows;

impl Format for Rows {
    fn describe(&self) -> Description {
        Description {
            name: "rows",
            holds: Holds::Array,
            extensions: &["rows"],
            written: &[],
            is_lossy: false,
        }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        head.starts_with(b"ROWS")
    }

    fn open(&self, _: Bytes, _: Reading, _: &Layout) -> Opened {
        Err(undecodable("it needs its rows"))
    }

    fn index(&self, file: &mut dyn Source, _: Place, _: &Layout) -> Opened<Option<Index>> {
        let mut head = [0; 7];
        file.rewind().and_then(|()| file.read_exact(&mut head)).map_err(damaged)?;
        let [.., images, rows, columns] = head.map(u64::from);
        let part = move |index| (Cut::new("rows", (index, rows, columns)), 0..7);
        Ok(Some(Index::new(images, images, Parts::Apart(Box::new(part)))))
    }

    fn open_part(&self, cut: &Cut, _: &Bytes, reading: Reading, _: &Layout) -> Option<Part> {
        let (index, rows, columns): (u64, usize, usize) = cut.of_kind("rows")?;
        let open = move |file: &mut dyn Source, _| {
            assert!(
                file.beside("../a").is_err() && file.beside("none").is_ok_and(|it| it.is_none())
            );
            let mut values = Vec::new();
            for row in 0..rows {
                let object = file.beside(&format!("{index}-{row}.row")).map_err(damaged)?;
                object
                    .ok_or(undecodable("a row is missing"))?
                    .read_to_end(&mut values)
                    .map_err(damaged)?;
            }
            ImageFile::of_array(
                RawArray::new("|u1", &[rows, columns], false, values)?,
                reading,
                &Layout::default(),
            )
        };
        Some(Part::Scattered { start: 0, open: Box::new(open) })
    }

    fn owns(&self, key: &str) -> bool {
        extension_of(key) == "row"
    }

    fn example(&self, images: ArrayView3<'_, u8>, beside: &mut Vec<(String, Vec<u8>)>) -> Vec<u8> {
        let (count, rows, columns) = images.dim();
        let all = images.lanes(Axis(2)).into_iter().enumerate();
        beside.extend(
            all.map(|(at, row)| (format!("{}-{}.row", at / rows, at % rows), row.to_vec())),
        );
        [&b"ROWS"[..], &[count, rows, columns].map(|len| len as u8)].concat()
    }
}
