//! A picture of a dictionary's filters: tiles for images, and curves for signals.

use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, Slice, s};
use ocdl_math::Dictionary;

use crate::encode_png;

const WIDTH: usize = 800;
/// Of more channels than this, so many are shown, evenly spread.
const CHANNELS_SHOWN: usize = 16;
/// The picture of a large dictionary shrinks to about this many pixels.
const MAX_PIXELS: usize = 4 << 20;
const PAPER: f32 = 0.96;
const ZERO_LINE: f32 = 0.8;
const INK: [f32; 3] = [0.05, 0.25, 0.6];

/// A PNG of the filters in reading order, each scaled to its own peak. A filter of one row is a
/// curve for each channel. In others zero is middle grey, and bands stand side by side.
pub fn dictionary_picture(dictionary: &Dictionary) -> Vec<u8> {
    let shape = dictionary.shape();
    let size = (shape.height(), shape.width(), shape.channels());
    let shown = Slice::new(0, None, size.2.div_ceil(CHANNELS_SHOWN) as isize);
    let scaled = |filter: &[f32]| {
        let peak = filter.iter().fold(f32::MIN_POSITIVE, |peak, v| peak.max(v.abs()));
        let filter = ArrayView3::from_shape(size, filter).expect("the dictionary's own shape");
        &filter.slice_axis(Axis(2), shown) / peak
    };
    let filters: Vec<Array3<f32>> = dictionary.filters().map(scaled).collect();
    let picture = match size.2 {
        _ if shape.is_one_dimensional() => curves(&filters),
        1 | 3 => tiles(&filters),
        _ => tiles(&filters.iter().map(side_by_side).collect::<Vec<_>>()),
    };
    encode_png(picture.view())
}

/// White, with a `cell` for each of `filters`, `across` in a row and `gap` apart.
fn sheet(
    filters: &[Array3<f32>],
    (across, gap): (usize, usize),
    cell: (usize, usize, usize),
    draw: impl Fn(&Array3<f32>, ArrayViewMut3<'_, f32>),
) -> Array3<f32> {
    let (down, pitch) = (filters.len().div_ceil(across), (cell.0 + gap, cell.1 + gap));
    let mut picture = Array3::ones((down * pitch.0 + gap, across * pitch.1 + gap, cell.2));
    for (m, filter) in filters.iter().enumerate() {
        let (top, left) = (m / across * pitch.0 + gap, m % across * pitch.1 + gap);
        draw(filter, picture.slice_mut(s![top..top + cell.0, left..left + cell.1, ..]));
    }
    picture
}

fn tiles(filters: &[Array3<f32>]) -> Array3<f32> {
    let ((height, width, channels), count) = (filters[0].dim(), filters.len());
    // About twice as wide as high.
    let across = ((2 * count * (height + 1)) as f64 / (width + 1) as f64).sqrt().round() as usize;
    let across = across.clamp(1, count);
    let zoom = (WIDTH / (across * (width + 1))).clamp(1, 12);
    let cell = (height * zoom, width * zoom, channels);
    sheet(filters, (across, zoom.div_ceil(2)), cell, |filter, mut cell| {
        for ((i, j, c), value) in cell.indexed_iter_mut() {
            *value = 0.5 + 0.5 * filter[[i / zoom, j / zoom, c]];
        }
    })
}

/// The bands of a filter in a row, with black between them.
fn side_by_side(filter: &Array3<f32>) -> Array3<f32> {
    let (height, width, bands) = filter.dim();
    Array3::from_shape_fn((height, bands * (width + 1) - 1, 1), |(i, j, _)| {
        filter.get((i, j % (width + 1), j / (width + 1))).copied().unwrap_or(-1.0)
    })
}

fn curves(filters: &[Array3<f32>]) -> Array3<f32> {
    let (lanes, count) = (filters[0].dim().2, filters.len());
    let (lane, width) = (if lanes == 1 { 96 } else { (200 / lanes).clamp(24, 64) }, 192);
    let shrink = (MAX_PIXELS as f64 / (count * lanes * lane * width) as f64).sqrt().min(1.0);
    let [lane, width] = [lane, width].map(|len| ((len as f64 * shrink) as usize).max(6));
    let across = ((2 * count * lanes * lane) as f64 / width as f64).sqrt().ceil() as usize;
    sheet(filters, (across.clamp(1, count), 6), (lanes * lane, width, 3), |filter, mut cell| {
        for (c, lane) in cell.axis_chunks_iter_mut(Axis(0), lane).enumerate() {
            curve(&filter.slice(s![0, .., c]).to_vec(), lane);
        }
    })
}

/// Draws `values`, which lie within ±1, from the left of `lane` to its right.
fn curve(values: &[f32], mut lane: ArrayViewMut3<'_, f32>) {
    let (height, width, _) = lane.dim();
    lane.fill(PAPER);
    lane.slice_mut(s![height / 2, .., ..]).fill(ZERO_LINE);
    let row_of = |value: f32| (height / 2) as f32 + 0.5 - value * (height as f32 / 2.0 - 1.5);
    let place = |column: usize| column as f32 * (values.len() - 1) as f32 / width as f32;
    let at = |place: f32| {
        let left = (place as usize).min(values.len() - 2);
        values[left] + (place - left as f32) * (values[left + 1] - values[left])
    };
    for column in 0..width {
        // All that the curve passes through within this column.
        let (from, to) = (place(column), place(column + 1));
        let inside = (from.ceil() as usize..to.ceil() as usize).map(|index| values[index]);
        let rows = inside.chain([at(from), at(to)]).map(row_of);
        let (top, bottom) =
            rows.fold((f32::MAX, 0.0), |(top, bottom), row| (row.min(top), row.max(bottom)));
        for (row, mut pixel) in lane.slice_mut(s![.., column, ..]).outer_iter_mut().enumerate() {
            let cover =
                ((bottom + 0.7).min(row as f32 + 1.0) - (top - 0.7).max(row as f32)).max(0.0);
            pixel.iter_mut().zip(INK).for_each(|(value, ink)| *value += cover * (ink - *value));
        }
    }
}
