//! Region sampling (section 2.3 of Liu et al.), without overlaps.

/// A rectangle of an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// The first row.
    pub top: usize,
    /// The first column.
    pub left: usize,
    /// The number of rows.
    pub height: usize,
    /// The number of columns.
    pub width: usize,
}

impl Region {
    /// All of an image of `(rows, columns)`.
    pub fn whole((height, width): (usize, usize)) -> Self {
        Self { top: 0, left: 0, height, width }
    }
}

/// Picks up to `count` disjoint regions of at most `side` × `side` from an image of
/// `(rows, columns)`. A `side` of zero means the whole image.
pub fn sample_regions(image: (usize, usize), side: usize, count: usize, seed: u64) -> Vec<Region> {
    if side == 0 || image.0 == 0 || image.1 == 0 {
        return vec![Region::whole(image)];
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    let (height, width) = (side.min(image.0), side.min(image.1));
    let tops = spread(image.0, height, &mut rng);
    let lefts = spread(image.1, width, &mut rng);
    let cells = tops.len() * lefts.len();
    let corner = |cell: usize| (tops[cell / lefts.len()], lefts[cell % lefts.len()]);
    let corners = rng.choose_multiple(0..cells, count.min(cells)).into_iter().map(corner);
    corners.map(|(top, left)| Region { top, left, height, width }).collect()
}

/// The starts of as many intervals of `size` as fit in `extent`, with the slack shared at random.
fn spread(extent: usize, size: usize, rng: &mut fastrand::Rng) -> Vec<usize> {
    let mut gaps: Vec<_> = (0..extent / size).map(|_| rng.usize(..=extent % size)).collect();
    gaps.sort_unstable();
    gaps.iter().enumerate().map(|(index, gap)| index * size + gap).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_are_inside_disjoint_and_as_many_as_fit() {
        let mut rng = fastrand::Rng::with_seed(1);
        for seed in 0..300 {
            let image = (rng.usize(1..90), rng.usize(1..90));
            let (side, count) = (rng.usize(1..40), rng.usize(1..9));
            let regions = sample_regions(image, side, count, seed);
            assert_eq!(regions.len(), count.min((image.0 / side).max(1) * (image.1 / side).max(1)));
            let mut covered = ndarray::Array2::<u8>::zeros(image);
            for r in regions {
                let area = ndarray::s![r.top..r.top + r.height, r.left..r.left + r.width];
                covered.slice_mut(area).map_inplace(|v| *v += 1);
            }
            assert!(covered.iter().all(|&v| v <= 1));
        }
    }
}
