//! `ocdl eval`.

use ocdl_data::Printable;

use super::{print, print_json};
use crate::cli::args::applying::EvalArgs;
use crate::cli::exit::Outcome;
use crate::cli::progress::Meter;
use crate::{Engine, Evaluation, Score, Scored};

pub fn run(engine: &Engine, args: EvalArgs) -> Outcome {
    let model = args.model.load(engine, &args.data)?;
    let data = args.images.data(args.data);
    let evaluation = engine.evaluate(&model, &data, &args.coding, Meter::new())?;
    Ok(if args.json { print_json(&evaluation) } else { print_table(&evaluation) }?)
}

fn print_table(evaluation: &Evaluation) -> std::io::Result<()> {
    print(format_args!(
        "{:>12} {:>10} {:>7} {:>8}  image",
        "functional", "nonzeros", "psnr", "gap"
    ))?;
    for Scored { key, score: Score { functional, nonzeros, psnr, gap, .. } } in &evaluation.images {
        let gap = gap.map_or("-".into(), |gap| format!("{gap:.1e}"));
        print(format_args!(
            "{functional:12.4} {nonzeros:10} {psnr:7.2} {gap:>8}  {}",
            Printable(key)
        ))?;
    }
    print(format_args!("{:12.4} {:>34}", evaluation.functional, "total"))
}
