//! `ocdl inpaint`.

use anyhow::{Context, Result};
use ndarray::{Array3, azip};
use ocdl_data::{Location, Raster};
use ocdl_math::Restorer;

use crate::args::Common;
use crate::args::coding::ModelArgs;
use crate::args::input::ReadingArgs;
use crate::exit::wrong_call;
use crate::output::ImageOutput;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,

    /// The image; its transparent and NaN pixels are missing
    image: Location,

    /// An image of the same size that is non-zero where further pixels are missing
    #[arg(long, value_name = "IMAGE")]
    mask: Option<Location>,

    /// Where to write the result; .npy keeps unclipped floats
    #[arg(long, value_name = "IMAGE")]
    out: Location,

    #[command(flatten)]
    reading: ReadingArgs,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let out = ImageOutput::new(args.out, &args.model.dict, common.credentials).await?;
    let model = args.model.resolve(&args.reading, common).await?;
    let raster = model.read_image(&args.image).await?;
    out.check(raster.channels())?;
    let mut image = model.signal(&raster);
    if let Some(location) = &args.mask {
        remove_masked(&mut image, model.read_mask(location).await?)
            .context(format!("--mask {location}"))?;
    }
    match image.iter().filter(|value| value.is_nan()).count() {
        0 => tracing::warn!(
            "no pixel is missing, so the image is unchanged; --mask marks missing pixels by non-zero values"
        ),
        all if all == image.len() => {
            return Err(wrong_call(
                "every pixel is missing; --mask must be zero where pixels are known",
            ));
        }
        _ => {}
    }
    let restorer = Restorer::new(&model.dictionary, model.highpass, common.simd);
    let filled = model.restore(&image, |plane| restorer.inpaint(plane)).context(args.image)?;
    out.write(&filled, raster.encoding(), raster.axes()).await
}

fn remove_masked(image: &mut Array3<f32>, mask: Raster) -> Result<()> {
    let ((height, width, _), (rows, columns)) = (image.dim(), mask.size());
    if (rows, columns) != (height, width) {
        return Err(wrong_call(format!(
            "it is {rows}x{columns}, and must be {height}x{width} like the image"
        )));
    }
    azip!((mut pixel in image.rows_mut(), &missing in &mask.into_mask()) if missing { pixel.fill(f32::NAN) });
    Ok(())
}
