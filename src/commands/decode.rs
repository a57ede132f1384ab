//! `ocdl decode`.

use anyhow::Result;
use ocdl_data::{Codes, Location, Printable};

use crate::args::Common;
use crate::exit::wrong_call;
use crate::model;
use crate::output::ImageOutput;

const MAX_CODES_BYTES: u64 = 16 << 30;

#[derive(clap::Args)]
pub struct Args {
    /// The run folder or dictionary file that made the codes
    dict: Location,

    /// A .npz file from `ocdl encode`
    codes: Location,

    /// Where to write the image; .npy keeps unclipped floats
    #[arg(long, value_name = "IMAGE")]
    out: Location,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let out = ImageOutput::new(args.out, &args.dict, common.credentials).await?;
    let (dictionary, _) = model::read_dictionary(&args.dict, common.credentials).await?;
    let bytes = model::read_file(&args.codes, common.credentials, MAX_CODES_BYTES).await?;
    let refuse = |error| wrong_call(format!("{}: {error}", args.codes));
    let codes = Codes::decode(&bytes, dictionary.shape().filters()).map_err(refuse)?;
    if Codes::name_another(&bytes, &dictionary) {
        tracing::warn!(
            "{} was made with another dictionary, so the image will be wrong unless the two are \
             coupled; a run's dictionary also changes when it is extended",
            Printable(&args.codes)
        );
    }
    out.write(&codes.image(&dictionary).map_err(refuse)?, codes.encoding, Codes::axes(&bytes)).await
}
