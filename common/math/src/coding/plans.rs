//! Dictionaries that are packed for scanning, kept from one solve to the next.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use super::scan::{Bank, Scanner};

/// Lets [coders](crate::Coder::with_plans) share what they prepare for a dictionary and a size of
/// signal, which saves time and memory and changes no result.
///
/// It serves any dictionaries, and keeps only the plans that are in use and the last one.
#[derive(Default)]
pub struct Plans {
    scanners: Mutex<Vec<Arc<Scanner>>>,
}

impl Plans {
    pub(super) fn scanner(&self, bank: Bank) -> Arc<Scanner> {
        let scanner = self.find_or_add(bank);
        // This uses the pool, which might run another solve on this thread, so no lock may be held.
        scanner.prepare();
        scanner
    }

    fn find_or_add(&self, bank: Bank) -> Arc<Scanner> {
        let mut scanners = self.scanners.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = scanners.iter().find(|scanner| *scanner.bank() == bank) {
            return known.clone();
        }
        scanners.retain(|scanner| Arc::strong_count(scanner) > 1);
        let scanner = Arc::new(Scanner::new(bank));
        scanners.push(scanner.clone());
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
    use crate::testing::noise;
    use crate::{Coder, Coding, Dictionary, Effort, Shape};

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
        assert_eq!(plans.scanners.lock().unwrap().len(), 1);
    }
}
