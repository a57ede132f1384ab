//! Dictionaries that are packed for scanning, kept from one solve to the next.

use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, process};

use super::{Bank, Scanner};
use crate::Dictionary;
use crate::coding::reduction::Reduction;

/// Lets [coders](crate::Coder::with_plans) share what they prepare for a dictionary and a size of
/// signal, which saves time and memory and changes no result.
///
/// It serves any dictionaries, and keeps only the plans that are in use and the last one. A forked
/// process may go on using it.
pub struct Plans {
    /// The process that made it.
    home: u32,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    /// Another's scanners may be half prepared, by threads that this process does not have.
    process: u32,
    scanners: Vec<Arc<Scanner>>,
    reduction: Option<Arc<Reduction>>,
}

impl Default for Plans {
    fn default() -> Self {
        Self { home: process::id(), kept: Mutex::default() }
    }
}

impl Plans {
    pub(in crate::coding) fn scanner(&self, bank: Bank) -> Arc<Scanner> {
        let scanner = self.find_or_add(bank, process::id());
        // This uses the pool, which might run another solve on this thread, so no lock may be held.
        scanner.prepare();
        scanner
    }

    /// That of a `dictionary`, if it has one.
    pub(in crate::coding) fn reduction(&self, dictionary: &Dictionary) -> Option<Arc<Reduction>> {
        let known = self.kept(process::id()).and_then(|kept| kept.reduction.clone());
        known.filter(|own| own.original == *dictionary).or_else(|| {
            let new = Arc::new(Reduction::of(dictionary)?);
            self.kept(process::id())
                .into_iter()
                .for_each(|mut kept| kept.reduction = Some(new.clone()));
            Some(new)
        })
    }

    fn kept(&self, process: u32) -> Option<MutexGuard<'_, Kept>> {
        // A lock that was held during a fork stays so in the child, which therefore never waits.
        let kept =
            if process == self.home { self.kept.lock().ok() } else { self.kept.try_lock().ok() };
        let mut kept = kept?;
        if kept.process != process {
            *kept = Kept { process, ..Kept::default() };
        }
        Some(kept)
    }

    fn find_or_add(&self, bank: Bank, process: u32) -> Arc<Scanner> {
        let Some(mut kept) = self.kept(process) else { return Arc::new(Scanner::new(bank)) };
        if let Some(known) = kept.scanners.iter().find(|scanner| *scanner.bank() == bank) {
            return known.clone();
        }
        kept.scanners.retain(|scanner| Arc::strong_count(scanner) > 1);
        let scanner = Arc::new(Scanner::new(bank));
        kept.scanners.push(scanner.clone());
        scanner
    }
}

impl fmt::Debug for Plans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plans").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;
    use crate::coding::tiles::window::partition;
    use crate::testing::noise;
    use crate::{Coder, Coding, Effort, Shape, Simd};

    #[test]
    fn shared_plans_change_no_code_and_do_not_pile_up() {
        let (plans, shape) = (Plans::default(), Shape::new(3, 20, 20, 1).unwrap());
        let solve = |case: usize| {
            let dictionary = Dictionary::random(shape, case as u64 / 8);
            let signal = noise((40, 40 + 9 * (case / 4 % 2), 1), case as u64);
            let (effort, nonnegative) = (Effort::Iterations(2), case / 2 % 2 == 1);
            let coder = Coder::new(&dictionary, Coding { effort, nonnegative, ..Coding::new(0.5) });
            let [alone, shared] =
                [coder, coder.with_plans(&plans)].map(|coder| coder.solve(signal.view()).unwrap());
            assert!(!alone.code.coefficients().is_empty());
            assert_eq!(alone.code, shared.code);
        };
        (0..16).into_par_iter().for_each(solve);
        solve(16);
        assert_eq!(plans.kept.lock().unwrap().scanners.len(), 1);
    }

    #[test]
    fn another_process_neither_waits_for_the_lock_nor_takes_a_plan() {
        let (plans, shape) = (Plans::default(), Shape::new(1, 2, 2, 1).unwrap());
        let find = |process| {
            let (layout, simd) = (partition((8, 8), shape).0, Simd::best());
            let bank =
                Bank { values: vec![0.5; 4], layout, simd, nonnegative: false, may_round: true };
            plans.find_or_add(bank, process)
        };
        let (parents, child) = (find(plans.home), plans.home + 1);
        let held = plans.kept.lock().unwrap();
        assert!(!Arc::ptr_eq(&find(child), &parents));
        drop(held);
        let childs = find(child);
        assert!(!Arc::ptr_eq(&childs, &parents) && Arc::ptr_eq(&childs, &find(child)));
    }
}
