//! `ocdl eval`.

use ocdl_data::Printable;

use super::{apply, print, print_json};
use crate::cli::args::applying::EvalArgs;
use crate::cli::exit::Outcome;
use crate::cli::progress::Meter;
use crate::progress::figure;
use crate::{Data, Engine, Evaluation, Score, Scored};

pub fn run(engine: &Engine, args: EvalArgs) -> Outcome {
    let model = apply::load(engine, args.model, &args.data)?;
    let data = Data::at(args.data).with_options(args.reading);
    let evaluation = engine.evaluate(&model, &data, &args.coding, Meter::new())?;
    if args.json { print_json(&evaluation) } else { print_table(&evaluation) }?;
    Ok(evaluation.check_share()?)
}

fn print_table(evaluation: &Evaluation) -> std::io::Result<()> {
    print("  functional   nonzeros    psnr      gap  image")?;
    for Scored { key, score: Score { functional, nonzeros, psnr, gap, .. } } in &evaluation.images {
        let gap = gap.map_or("-".into(), |gap| format!("{gap:.1e}"));
        let (key, functional) = (Printable(key), figure(*functional, 4));
        print(format_args!("{functional:>12} {nonzeros:10} {psnr:7.2} {gap:>8}  {key}"))?;
    }
    let (scored, skipped) = (evaluation.images.len(), evaluation.skipped.len());
    let part =
        evaluation.partial.then(|| format!(" of a part: {scored} scored, {skipped} skipped"));
    print(format_args!(
        "{:>12} {:>34}{}",
        figure(evaluation.functional, 4),
        "total",
        part.unwrap_or_default()
    ))
}
