//! The axes that a file states, and making one axis of several that run over separate images.

use ocdl_math::Shape;
use ocdl_settings::Axes;
use ocdl_settings::axes::{C, N, X, Y};

use super::{Block, Dataset, Reader};
use crate::array::choice::plain;
use crate::formats::format::Opened;

/// Time runs along a signal, and over the frames of a film.
const TIME: u8 = b't';
const UNKNOWN: u8 = b'?';
const NAMES: [(u8, &str); 5] = [
    (X, "x lon longitude col cols column columns width easting"),
    (Y, "y lat latitude row rows height northing"),
    (C, "c ch chan channel channels band bands electrode electrodes sensor sensors rgb color"),
    (N, "n trial trials epoch epochs sweep sweeps image images"),
    (TIME, "t time times timestamp timestamps validtime"),
];

/// The letters of an array of this `shape` whose axes have these `names`, or none if they are
/// unclear.
pub(super) fn letters_of(names: &[String], shape: &[u64]) -> Vec<u8> {
    let meaning = |name: &String| {
        let known = NAMES.iter().find(|(_, all)| all.split(' ').any(|own| own == plain(name)));
        known.map_or(UNKNOWN, |&(letter, _)| letter)
    };
    let meanings: Vec<u8> = names.iter().map(meaning).collect();
    let count = |letter| meanings.iter().filter(|&&own| own == letter).count();
    let is_picture = (count(Y), count(X)) == (1, 1);
    let is_signal = (count(Y), count(X) + count(TIME)) == (0, 1) && count(UNKNOWN) <= 1;
    if names.len() != shape.len() || count(C) > 1 || !(is_picture || is_signal) {
        return Vec::new();
    }
    let letter = |(&meaning, &len): (&u8, &u64)| match meaning {
        TIME if is_signal => X,
        UNKNOWN if is_signal && count(C) == 0 && len <= Shape::MAX_CHANNELS as u64 => C,
        TIME | UNKNOWN => N,
        letter => letter,
    };
    meanings.iter().zip(shape).map(letter).collect()
}

impl Dataset {
    /// Its letters, without the axes of length one, and with several `n` as one that comes first.
    pub(super) fn stated_axes(&self) -> Option<Axes> {
        let all = self.letters.iter().zip(&self.form.shape).filter(|&(_, &len)| len > 1);
        let mut letters: Vec<u8> = all.map(|(&letter, _)| letter).collect();
        if self.stack_axes().len() > 1 {
            letters.retain(|&letter| letter != N);
            letters.insert(0, N);
        }
        str::from_utf8(&letters).ok()?.parse().ok()
    }

    fn stack_axes(&self) -> Vec<usize> {
        let is_stack = |&axis: &usize| self.letters[axis] == N && self.form.shape[axis] > 1;
        (0..self.letters.len()).filter(is_stack).collect()
    }

    /// The same values with their `n` as one first axis, if they have too many axes for these
    /// `axes`.
    pub(super) fn merged_for(self, axes: Axes) -> Self {
        let (stack, shape) = (self.stack_axes(), &self.form.shape);
        if stack.len() < 2 || shape.iter().filter(|&&len| len > 1).count() <= axes.len() {
            return self;
        }
        let others = || (0..shape.len()).filter(|axis| !stack.contains(axis));
        let lens: Vec<u64> = stack.iter().map(|&axis| shape[axis]).collect();
        let count = lens.iter().fold(1, |count: u64, &len| count.saturating_mul(len));
        let mut form = self.form.clone();
        form.shape = [count].into_iter().chain(others().map(|axis| shape[axis])).collect();
        let letters = [N].into_iter().chain(others().map(|axis| self.letters[axis])).collect();
        let chunk = Some([1].into_iter().chain(form.shape[1..].iter().copied()).collect());
        let reader = Box::new(Merged { inner: self.reader, stack, lens });
        Self { form, letters, chunk, reader, ..self }
    }
}

/// Its first axis runs over the `stack` axes of another, which have these `lens`.
struct Merged {
    inner: Box<dyn Reader>,
    stack: Vec<usize>,
    lens: Vec<u64>,
}

impl Reader for Merged {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let mut values = Vec::new();
        for image in block.0[0].clone() {
            let mut own = Block(block.0[1..].to_vec());
            for (step, &axis) in self.stack.iter().enumerate() {
                let at = image / self.lens[step + 1..].iter().product::<u64>() % self.lens[step];
                own.0.insert(axis, at..at + 1);
            }
            values.append(&mut self.inner.read(&own)?);
        }
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_letters_only_where_they_are_clear() {
        let letters = |names: &str, shape: &[u64]| {
            let names: Vec<_> = names.split(' ').map(String::from).collect();
            String::from_utf8(letters_of(&names, shape)).unwrap()
        };
        assert_eq!(letters("t c z y x", &[2; 5]), "ncnyx");
        assert_eq!(letters("Time lat lon", &[2; 3]), "nyx");
        assert_eq!(letters("station time", &[20, 9]), "cx");
        assert_eq!(letters("station time", &[2000, 9]), "nx");
        assert_eq!(letters("trial time sensor", &[2; 3]), "nxc");
        for unclear in ["time dim_1 dim_2", "a b c", "time x c", "x x y"] {
            assert_eq!(letters(unclear, &[2; 3]), "");
        }
    }
}
