//! Surveying a few images of a corpus.

use futures::{StreamExt, stream};
use ocdl_data::{Corpus, CorpusError, ImageError, LoadError, Raster, Search};
use ocdl_math::{Shape, Survey};
use ocdl_pool::Pool;

const READS_AT_ONCE: usize = 8;
/// Where most images are flat, more are looked at until so many vary, up to the next number.
const ENOUGH: usize = 4;
const MOST_IMAGES: usize = 1024;

/// What the images so far have given.
struct Taken {
    survey: Survey,
    varying: usize,
    flat: usize,
    has_bands: bool,
}

/// Surveys up to 32 evenly spread images of a `corpus` for filters of `shape`, and says whether any has bands.
/// Those that are unusable or gone do not count.
pub async fn survey(
    corpus: &Corpus,
    search: &Search,
    shape: Shape,
) -> Result<(Survey, bool), CorpusError> {
    let mut taken = Taken { survey: Survey::new(shape), varying: 0, flat: 0, has_bands: false };
    let first: Vec<String> = corpus.manifest.spread().map(Into::into).collect();
    add_to(corpus, &mut taken, &first, search, (shape, first.len())).await?;

    let (len, count) = (corpus.manifest.len(), corpus.manifest.len().min(MOST_IMAGES));
    let others = (0..count).map(|place| corpus.manifest.address(place * len / count).to_owned());
    let mut others: Vec<_> = others.filter(|address| !first.contains(address)).collect();
    fastrand::Rng::with_seed(0).shuffle(&mut others);
    for some in others.chunks(READS_AT_ONCE) {
        if taken.flat == 0 || taken.varying >= ENOUGH {
            break;
        }
        add_to(corpus, &mut taken, some, search, (shape, first.len())).await?;
    }
    Ok((taken.survey, taken.has_bands))
}

/// Each image has the share of one among so many `images`.
async fn add_to(
    corpus: &Corpus,
    taken: &mut Taken,
    addresses: &[String],
    search: &Search,
    (shape, images): (Shape, usize),
) -> Result<(), CorpusError> {
    let loader = corpus.loader(search);
    let part_of = |address: String| {
        let loader = loader.clone();
        async move {
            let image = loader.fetch(&address, |_| 0).await?;
            let survey = move |all: Raster| {
                all.check_fits(shape).is_ok().then(|| (all.survey(shape, images), all.has_bands()))
            };
            Pool::current().run(move || image.decode(survey)).await
        }
    };
    let mut parts = stream::iter(addresses.to_vec()).map(part_of).buffered(READS_AT_ONCE);
    while let Some(part) = parts.next().await {
        match part {
            Ok(Some((part, has_bands))) => {
                *if part.is_flat() { &mut taken.flat } else { &mut taken.varying } += 1;
                taken.has_bands |= has_bands;
                taken.survey.append(part);
            }
            Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                return Err(error.into());
            }
            Err(error @ LoadError::Image { error: ImageError::OutOfMemory(_), .. }) => {
                return Err(CorpusError::OutOfMemory(format!(
                    "while the data was surveyed: {error}"
                )));
            }
            Ok(None) | Err(_) => {}
        }
    }
    Ok(())
}
