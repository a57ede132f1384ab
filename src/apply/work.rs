//! Making the result of one file.

use ocdl_data::{CodedImage, FormatError, Images, OutputFormat, Printable, Search, Writer};
use ocdl_settings::flag::{AXES, MASK, OUT};

use super::masks::Mask;
use super::operation::{Format, Operation};
use crate::model::Appetite;
use crate::model::sigma::{self, Room};
use crate::progress::figure;
use crate::{CodingOptions, Error, Image, Model, Result};

/// The largest file of codes.
pub(super) const MAX_CODES_BYTES: u64 = 16 << 30;
/// A ratio or a survey gives one λ for a stack, from so many of its images.
const IMAGES_SURVEYED: usize = 32;

/// An operation, with the model that does it and the way in which its inputs are read.
#[derive(Clone)]
pub(super) struct Work {
    pub model: Model,
    pub operation: Operation,
    pub search: Search,
}

/// The images of one file.
pub(super) struct Input {
    pub images: Images,
    /// What messages call the file.
    pub name: String,
    pub mask: Option<Mask>,
    /// Whether what is found on the way is logged.
    pub is_verbose: bool,
    /// Whether the noise of its first image is logged, as it is for the first file of a corpus too.
    pub tells_noise: bool,
}

impl Input {
    fn image(&self, index: usize) -> Result<Image> {
        let image = Image::of(self.images.decode(index)?);
        Ok(match self.images.len() {
            1 => image.named(&self.name),
            _ => image.named(format_args!("{}/{index}", self.name)),
        })
    }

    /// Applies `work` to each image in turn. An error says which it was about.
    fn each<T>(&self, mut work: impl FnMut(usize, Image) -> Result<T>) -> Result<Vec<T>> {
        let count = self.images.len();
        let one = |index| {
            let result = self.image(index).and_then(|image| work(index, image));
            result.map_err(|error| {
                if count > 1 { error.about(format_args!("image {index}")) } else { error }
            })
        };
        (0..count).map(one).collect()
    }
}

impl Work {
    /// This checks its options too.
    pub fn appetite(&self) -> Result<Appetite> {
        let Self { model, operation, .. } = self;
        if let Operation::Find = operation {
            return model.patterns().map(|_| model.appetite_to_find());
        }
        let options =
            if let Operation::Encode(options) = operation { *options } else { Default::default() };
        if let Operation::Denoise(sigma) = *operation {
            sigma::check_range(sigma)?;
        }
        model.appetite(&options)
    }

    /// The same work, with one set of settings for all the images of `input`.
    pub fn suited_to(self, input: &Input) -> Self {
        let (count, needs_lambda) = (input.images.len(), self.operation.needs_lambda());
        let some =
            (0..count).step_by(count.div_ceil(IMAGES_SURVEYED)).map(|index| input.image(index));
        let model = self.model.suited_to_all(some, needs_lambda);
        if self.model.needs_survey(needs_lambda) {
            model.tell_of_survey(needs_lambda);
        }
        Self { model, ..self }
    }

    /// The file that the images of `input` give.
    pub fn of_images(&self, input: &Input, format: Format) -> Result<Vec<u8>> {
        if let count @ 1.. = input.images.guesses() {
            let (name, advice) =
                (Printable(&input.name), format!("pass {AXES} nyx if they are images"));
            tracing::warn!(
                "{name}: {count} small pages are taken for thumbnails, and not worked on; {advice}"
            );
        }
        match (&self.operation, format) {
            (Operation::Encode(options), _) => self.encode(input, *options),
            (_, format) => self.restore(input, format.expect("only codes have no format")),
        }
    }

    fn encode(&self, input: &Input, mut options: CodingOptions) -> Result<Vec<u8>> {
        let count = input.images.len();
        if options.lambda_ratio.is_some() && count > 1 {
            let mut largest = Vec::new();
            for index in (0..count).step_by(count.div_ceil(IMAGES_SURVEYED)) {
                largest.extend(self.model.largest_useful_lambda(&input.image(index)?, &options)?);
            }
            options = options.with_ratio_of(largest.into_iter().reduce(f32::max));
        }
        let all = input.each(|_, image| self.model.encode(&image, &options))?;
        if input.is_verbose {
            let nonzeros: usize = all.iter().map(|codes| codes.nonzeros()).sum();
            let functional: f64 = all.iter().filter_map(|codes| codes.functional).sum();
            tracing::info!("{nonzeros} non-zeros, functional {}", figure(functional, 4));
        }
        Ok(CodedImage::encode_all(all.iter().map(|codes| &codes.stored)))
    }

    fn restore(&self, input: &Input, format: OutputFormat) -> Result<Vec<u8>> {
        let (images, count) = (&input.images, input.images.len());
        format.check_stack(images).map_err(unfit)?;
        if let Some(masks) = input.mask.as_ref().filter(|mask| ![1, count].contains(&mask.len())) {
            let misfit = format!("{MASK} has {} images, and needs 1 or {count}", masks.len());
            return Err(Error::of_option(MASK, misfit));
        }
        let (mut writer, mut is_unchanged) = (Writer::new(format, images.axis()), false);
        input.each(|index, image| {
            if index == 0 {
                format.check(&image.original, &image.raster).map_err(unfit)?;
                self.check_sigma(input, &image)?;
            }
            // A frame that was dropped has nothing to restore, and must not cost the others.
            if count > 1 && image.raster.extremes().0.is_nan() {
                image.warn("every value is missing, so it is left as it is");
                return Ok(writer.push(&image.original, &image.raster)?);
            }
            let restored = match self.operation {
                Operation::Denoise(sigma) => {
                    self.model.denoise_telling(&image, sigma, input.tells_noise && index == 0)?
                }
                _ => {
                    let mask = input.mask.as_ref().map(|all| all[index % all.len()].view());
                    self.model.inpaint(&image, mask)?
                }
            };
            is_unchanged = format.is_lossy() && restored.values() == image.values();
            drop(image);
            Ok(writer.push(&restored.original, &restored.raster)?)
        })?;
        if let Some(file) = images.lossy_file().filter(|_| is_unchanged) {
            return Ok(file.to_vec());
        }
        if writer.takes_companions() {
            for page in images.companions() {
                let (raster, original) = page?;
                writer.push(&original, &raster)?;
            }
        }
        Ok(writer.finish()?)
    }

    /// Refuses a level of noise that neither the `first` image of `input` nor any other can hold.
    fn check_sigma(&self, input: &Input, first: &Image) -> Result<()> {
        let Operation::Denoise(Some(sigma)) = self.operation else { return Ok(()) };
        let mut room = Room::of(first);
        for index in 1..input.images.len() {
            if room.is_some_and(|room| room.holds(sigma)) {
                break;
            }
            room = Room::of(&input.image(index)?).or(room);
        }
        room.map_or(Ok(()), |room| room.check(sigma))
    }

    /// The file that a file of `codes` gives.
    pub fn of_codes(&self, codes: &[u8], format: Format) -> Result<Vec<u8>> {
        let (all, format) = (self.model.read_codes(codes)?, format.expect("codes give images"));
        format.check_count(all.len()).map_err(unfit)?;
        let mut writer = Writer::new(format, (all.len() > 1).then_some(0));
        for (index, codes) in all.iter().enumerate() {
            let Image { original, raster, .. } = self.model.decode(codes)?;
            if index == 0 {
                format.check(&original, &raster).map_err(unfit)?;
            }
            writer.push(&original, &raster)?;
        }
        writer.finish().map_err(unfit)
    }
}

/// The `refusal` of a format, which ends by naming another.
fn unfit(refusal: FormatError) -> Error {
    Error::of_option(OUT, format!("{refusal}, by the name of {OUT} or for a corpus by --format"))
}
