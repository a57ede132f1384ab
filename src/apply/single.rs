//! One file in, and one file out.

use ocdl_data::{Images, LoadError, OutputFormat, Search};
use ocdl_pool::Pool;
use ocdl_settings::Location;
use ocdl_settings::flag::OUT;

use super::operation::Format;
use super::work::{Input, MAX_CODES_BYTES, Work};
use super::{Applied, Operation, masks};
use crate::model::{open_output, read_file};
use crate::{Error, Result};

pub(super) async fn apply(
    work: &Work,
    source: &Location,
    out: &Location,
    format: Format,
) -> Result<Applied> {
    let search = &work.search;
    if out.is_same_file(source) && format.is_some_and(OutputFormat::drops_other_arrays) {
        let message = format!(
            "{OUT} {out} would replace its input with one of its arrays; choose another name"
        );
        return Err(Error::of_option(OUT, message));
    }
    let out = open_output(out, work.model.file.as_ref(), search).await?;
    match convert(work.clone(), source, format).await {
        Ok(file) => out.put("", file.into()).await?,
        Err(error) if may_be_corpus(source, search).await => {
            let hint = "for a folder, a prefix or an archive, --out must name a folder";
            let is_folder = source.local_path().is_some_and(|path| path.is_dir());
            let error =
                if is_folder { Error::invalid("it is a folder").about(source) } else { error };
            return Err(error.hinting(hint));
        }
        Err(error) => return Err(error),
    }
    Ok(Applied { written: 1, ..Applied::default() })
}

async fn convert(work: Work, source: &Location, format: Format) -> Result<Vec<u8>> {
    let result = if let Operation::Decode = work.operation {
        let codes = read_file(source, &work.search, MAX_CODES_BYTES).await?;
        Pool::current().run(move || work.of_codes(&codes, format)).await
    } else {
        let appetite = work.appetite()?;
        let images = read_images(source, &work.search, |size| appetite.bytes(size)).await?;
        // A file of codes knows no axis but the first for its images.
        let are_apart =
            work.search.layout.has_stacks() || images.axis().is_some_and(|axis| axis > 0);
        if format.is_none() && images.len() > 1 && are_apart {
            let message = "each image along n has codes of its own, so --out must name a folder";
            return Err(Error::invalid(message).about(source));
        }
        let mask = match work.operation.mask() {
            Some(file) => Some(masks::read_one(file, &work.search).await?),
            None => None,
        };
        let input =
            Input { images, name: source.to_string(), mask, is_verbose: true, tells_noise: true };
        Pool::current().run(move || work.suited_to(&input).of_images(&input, format)).await
    };
    result.map_err(|error| error.about(source))
}

pub(super) async fn read_images(
    file: &Location,
    search: &Search,
    working: impl Fn((u64, u64)) -> u64,
) -> Result<Images> {
    match search.loader(&search.open(file)?).fetch_images("", working).await {
        Ok((images, _)) => Ok(images),
        Err(LoadError::Store(error)) => Err(error.into()),
        Err(error) => Err(Error::from(error).about(file)),
    }
}

async fn may_be_corpus(source: &Location, search: &Search) -> bool {
    let may_exist = source.local_path().is_none_or(|path| path.exists());
    let Ok(store) = search.open(source) else { return false };
    let is_no_file = matches!(store.without_waiting().is_single_file().await, Ok(false));
    may_exist && is_no_file
}
