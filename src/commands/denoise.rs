//! `ocdl denoise`.

use anyhow::{Context, Result};
use ocdl_data::Location;
use ocdl_math::{Restorer, estimate_noise};

use crate::args::coding::ModelArgs;
use crate::args::input::ReadingArgs;
use crate::args::{Common, values};
use crate::exit::wrong_call;
use crate::output::ImageOutput;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,

    /// The noisy image
    image: Location,

    /// Where to write the result; .npy keeps unclipped floats
    #[arg(long, value_name = "IMAGE")]
    out: Location,

    /// Standard deviation of the noise, where white is 1: 25 of 255 is 0.098 [default: estimated]
    #[arg(long, value_name = "S", value_parser = values::between(0.0, 1.0))]
    sigma: Option<f32>,

    #[command(flatten)]
    reading: ReadingArgs,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let out = ImageOutput::new(args.out, &args.model.dict, common.credentials).await?;
    let model = args.model.resolve(&args.reading, common).await?;
    let raster = model.read_image(&args.image).await?;
    out.check(raster.channels())?;
    let image = model.signal(&raster);
    let estimate = || {
        estimate_noise(image.view()).inspect(|sigma| tracing::info!("estimated --sigma {sigma:.4}"))
    };
    let too_small = || {
        wrong_call(format!("{}: too few pixels to estimate the noise; pass --sigma", args.image))
    };
    let sigma = args.sigma.or_else(estimate).ok_or_else(too_small)?;
    let restorer = Restorer::new(&model.dictionary, model.highpass, common.simd);
    let clean =
        model.restore(&image, |plane| restorer.denoise(plane, sigma)).context(args.image)?;
    out.write(&clean, raster.encoding(), raster.axes()).await
}
