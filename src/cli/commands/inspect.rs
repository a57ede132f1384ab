//! `ocdl inspect`.

use ocdl_data::{Printable, differing_rates};

use super::{print, print_json};
use crate::cli::args::applying::InspectArgs;
use crate::cli::exit::{Failure, Outcome};
use crate::cli::progress::Meter;
use crate::{Data, Engine, Error, ErrorKind, Inspection, Progress, Skipped, Watch};

pub fn run(engine: &Engine, args: InspectArgs) -> Outcome {
    let (data, mut meter) = (Data::at(args.data).with_options(args.reading), Some(Meter::new()));
    let watch = move |progress: &Progress| {
        // Lines of JSON show progress by themselves, and would tear a bar.
        meter.take_if(|_| args.json && matches!(progress, Progress::Images { .. }));
        meter.as_mut().map_or(std::ops::ControlFlow::Continue(()), |meter| meter.look(progress))
    };
    let inspection = engine.inspect(&data, watch, |image| -> Result<(), Failure> {
        Ok(if args.json { print_json(image) } else { Ok(()) }?)
    })?;
    for line in lines(&inspection) {
        if args.json { tracing::info!("{line}") } else { print(line)? }
    }
    match inspection.failures.first().filter(|_| args.strict) {
        Some(Skipped { key, error }) => {
            let message = format!(
                "--strict: {} files cannot be read, such as {key}: {error}",
                inspection.failed
            );
            Err(Error::new(ErrorKind::Unusable, message).into())
        }
        None => Ok(()),
    }
}

fn lines(found: &Inspection) -> Vec<String> {
    let &Inspection { images, colour, passed_over, excluded, failed, .. } = found;
    let (grey, megapixels) =
        (images - colour - found.bands.values().sum::<u64>(), found.pixels as f64 / 1e6);
    let bands: String =
        found.bands.iter().map(|(bands, count)| format!(", {count} of {bands} bands")).collect();
    let mut lines = vec![format!(
        "{images} images ({grey} grey, {colour} colour{bands}), {megapixels:.1} megapixels"
    )];
    let size = |(rows, columns)| format!("{rows}x{columns}");
    lines.extend(found.extremes.map(|ends| format!("sizes from {}", ends.map(size).join(" to "))));
    let mut rates = found.sample_rates.iter().map(|(&rate, key)| (rate, key.as_str()));
    lines.extend(rates.next().map(|lowest| {
        match rates.next_back().filter(|other| !lowest.0.is_like(other.0)) {
            Some(highest) => Printable(differing_rates(lowest, highest)).to_string(),
            None => format!("recordings at {} Hz", lowest.0),
        }
    }));
    for (note, (count, key)) in &found.warnings {
        lines.push(format!("{count} with a warning, such as {}: {note}", Printable(key)));
    }
    lines.push(format!("{passed_over} other files passed over, {excluded} excluded"));
    lines.push(format!("{failed} unreadable"));
    for Skipped { key, error } in &found.failures {
        lines.push(format!("  {}: {}", Printable(key), Printable(error)));
    }
    lines.extend(
        (failed > found.failures.len() as u64).then(|| "  and more; --json lists all".into()),
    );
    lines
}
