//! The part of the page that shows what was damped or dropped.

use std::fmt;

use ndarray::Array3;
use ocdl_math::Outliers;
use ocdl_proto::Damped;

use super::pictures::{caption, picture, png};
use super::{Snapshot, Text, chart, table};

const FILES_SHOWN: usize = 20;

pub(super) fn section(f: &mut fmt::Formatter<'_>, snapshot: &Snapshot) -> fmt::Result {
    let (Some(share), files) = (snapshot.outliers.share(), &snapshot.outliers.files) else {
        return Ok(());
    };
    let done =
        if snapshot.settings.method.outliers == Outliers::Drop { "dropped" } else { "damped" };
    writeln!(
        f,
        "<h2>What was {done}</h2><p>{:.1} % of the data cost far more to code than the rest, and was \
         {done}. Clean data has some such places too, where it is strongest. A file that loses nearly \
         all of its cost is worth a look.</p>",
        100.0 * share
    )?;
    if files.is_empty() {
        return Ok(());
    }
    f.write_str("<div class=\"excerpts\">")?;
    for (key, damped) in files.iter().filter(|(_, damped)| damped.is_sound()) {
        writeln!(f, "<figure>{}{}</figure>", excerpt(damped), caption(Text(key)))?;
    }
    writeln!(
        f,
        "</div>{}",
        caption("The costliest place of each of the worst files, after the highpass.")
    )?;
    let row = |(key, damped): &(String, Damped)| {
        let Damped { share, cost_share, row, column, .. } = damped;
        let (cost, places) = (100.0 * cost_share, 100.0 * share);
        let text = format!(
            "{cost:.1} % of its cost, in {places:.1} % of its places; most at row {row}, column {column}"
        );
        (key.clone(), text)
    };
    table(f, "Files that lost the most", files.iter().take(FILES_SHOWN).map(row).collect())?;
    if files.len() > FILES_SHOWN {
        writeln!(f, "<p>These are the first {FILES_SHOWN}; run.json lists {}.</p>", files.len())?;
    }
    Ok(())
}

fn excerpt(damped: &Damped) -> String {
    let values: Vec<f32> = damped.excerpt.iter().map(|&v| v as f32 / 127.0 * damped.peak).collect();
    let width = damped.width as usize;
    if values.len() == width {
        return chart::signal(&values).to_string();
    }
    let size = (values.len() / width, width, 1);
    let image = Array3::from_shape_vec(size, values).expect("a sound excerpt has whole rows");
    png("An excerpt", picture(&image, &image))
}
