//! `ocdl find`, `encode`, `decode`, `denoise` and `inpaint`.

use crate::cli::args::applying::{DecodeArgs, FileArgs, FindArgs, ModelArgs};
use crate::cli::exit::Outcome;
use crate::cli::progress::Meter;
use crate::cli::signals;
use crate::{
    Applied, Data, Engine, ErrorKind, Location, Model, Operation, Output, ReadOptions, Result,
};

pub fn to_images(
    engine: &Engine,
    args: FileArgs,
    work: Operation,
    format: Option<String>,
) -> Outcome {
    let data = Data::at(args.data).with_options(args.reading);
    let model = load(engine, args.model, data.location())?;
    run(engine, &model, work, &data, args.output.output(format))
}

pub fn decode(engine: &Engine, args: DecodeArgs) -> Outcome {
    let DecodeArgs { dict, codes, output, format, manifest, include, exclude, .. } = args;
    let mut reading = ReadOptions::default();
    (reading.manifest, reading.include, reading.exclude) = (manifest, include, exclude);
    let data = Data::at(codes).with_options(reading);
    let mut model = load(engine, ModelArgs { dict, highpass: None }, data.location())?;
    model.allow_other_dictionary = args.allow_other_dictionary;
    run(engine, &model, Operation::Decode, &data, output.output(format.format))
}

pub fn find(engine: &Engine, FindArgs { model, data, output, reading, .. }: FindArgs) -> Outcome {
    let data = Data::at(data).with_options(reading);
    let model = load(engine, ModelArgs { dict: model, highpass: None }, data.location())?;
    if model.counts().is_some_and(|counts| counts.is_empty()) {
        tracing::warn!("no patterns were found when the model was trained, so it finds no events");
    }
    run(engine, &model, Operation::Find, &data, output.output(None))
}

/// Loads the model, or says if it seems to have changed places with `data`.
pub fn load(engine: &Engine, args: ModelArgs, data: &Location) -> Result<Model> {
    // An RGB array passes for three filters.
    let is_dictionary = |model: Model| model.dictionary().shape().filters() > 4;
    let swap = format!("{data} is a dictionary, and that comes first: swap the two");
    let model = engine.load(&args.dict, ()).map_err(|error| {
        let may_be_swapped = error.kind() != ErrorKind::Failed;
        if may_be_swapped && engine.load(data, ()).is_ok_and(is_dictionary) {
            error.hinting(swap)
        } else {
            error
        }
    })?;
    Ok(model.with_settings(None, args.highpass))
}

fn run(engine: &Engine, model: &Model, work: Operation, data: &Data, output: Output) -> Outcome {
    signals::watch()?;
    let Applied { is_corpus, written, present, skipped, .. } =
        engine.apply(model, &work, data, &output, Meter::new())?;
    let summary = format!("done: {written} written, {present} already there");
    match skipped.len() {
        0 if is_corpus => tracing::info!("{summary}"),
        0 => {}
        count if !is_corpus => {
            tracing::warn!("{count} files were skipped, and have no rows in the table")
        }
        count => tracing::warn!("{summary}, {count} skipped; {} says why", output.list_of_skips()),
    }
    Ok(())
}
