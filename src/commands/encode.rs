//! `ocdl encode`.

use anyhow::{Context, Result};
use ocdl_data::{Codes, Location};
use ocdl_math::{Coder, Split, highpass};

use crate::args::Common;
use crate::args::coding::{CodingArgs, ModelArgs};
use crate::args::input::ReadingArgs;
use crate::exit::wrong_call;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,

    /// The image; a grey dictionary codes each channel on its own
    image: Location,

    /// Where to write the codes
    #[arg(long, value_name = "CODES.npz")]
    out: Location,

    #[command(flatten)]
    coding: CodingArgs,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    if !args.out.to_string().to_ascii_lowercase().ends_with(".npz") {
        return Err(wrong_call(format!("--out {}: the name must end in .npz", args.out)));
    }
    let out = output::open(args.out, &args.model.dict, common.credentials).await?;
    let mut model = args.model.resolve(&args.reading, common).await?;
    args.coding.apply(&mut model.coding);
    let raster = model.read_image(&args.image).await?;
    let (Split { low, high }, encoding) =
        (highpass(model.signal(&raster).view(), model.highpass), raster.encoding());
    let axes = raster.axes();
    drop(raster);

    let mut coding = model.coding;
    let largest = async |coding| {
        let coder = Coder::new(&model.dictionary, coding);
        let of_planes =
            model.planes(&high).filter_map(|plane| coder.largest_useful_lambda(plane).ok());
        Ok(of_planes.filter(|&lambda| lambda > 0.0).reduce(f32::max))
    };
    args.coding.apply_ratio(&mut coding, largest).await?;
    let (mut planes, mut functional) = (Vec::new(), 0.0);
    for plane in model.planes(&high) {
        let solution =
            Coder::new(&model.dictionary, coding).solve(plane).context(args.image.clone())?;
        args.coding.check_gap(&args.image, solution.gap);
        functional += solution.functional;
        planes.push(solution.code);
    }
    match planes.iter().map(|code| code.coefficients().len()).sum() {
        0usize => {
            tracing::warn!("every coefficient is zero; lower --lambda, unless the image is flat")
        }
        nonzeros => tracing::info!("{nonzeros} non-zeros, functional {functional:.4}"),
    }
    let codes =
        Codes { planes, filters: model.dictionary.shape().filters(), lowpass: low, encoding };
    Ok(out.put("", codes.encode_naming(&model.dictionary, axes).into()).await?)
}
