//! `ocdl encode`, `decode`, `denoise` and `inpaint`.

use crate::cli::args::applying::{DecodeArgs, FileArgs};
use crate::cli::args::coding::load;
use crate::cli::exit::Outcome;
use crate::cli::progress::Meter;
use crate::cli::signals;
use crate::{Applied, Data, Engine, Model, Operation, Output};

pub fn to_images(
    engine: &Engine,
    files: FileArgs,
    operation: Operation,
    format: Option<String>,
) -> Outcome {
    let model = files.model.load(engine, &files.data)?;
    let data = files.images.data(files.data);
    run(engine, (&model, &operation), &data, &files.output.output(format))
}

pub fn decode(engine: &Engine, args: DecodeArgs) -> Outcome {
    let model = load(engine, &args.dict, &args.codes)?;
    let data = args.selection.data(args.codes);
    run(engine, (&model, &Operation::Decode), &data, &args.output.output(args.format.format))
}

fn run(
    engine: &Engine,
    (model, operation): (&Model, &Operation),
    data: &Data,
    output: &Output,
) -> Outcome {
    signals::watch()?;
    let Applied { is_corpus, written, present, skipped, .. } =
        engine.apply(model, operation, data, output, Meter::new())?;
    let summary = format!("done: {written} written, {present} already there");
    match skipped.len() {
        0 if is_corpus => tracing::info!("{summary}"),
        0 => {}
        count => tracing::warn!("{summary}, {count} skipped; {} says why", output.list_of_skips()),
    }
    Ok(())
}
