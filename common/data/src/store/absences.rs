//! When a listed file that cannot be found counts as deleted. Times are passed in.
//!
//! Callers look at the data side by side, so a time may be earlier than one that was passed before.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

pub(crate) struct Absences {
    wait: Duration,
    /// Files that are being waited for, and when each was first missed.
    missed: HashMap<String, Duration>,
    /// Files that have been skipped, and need no second wait.
    given_up: HashSet<String>,
    last_outage: Option<Duration>,
}

impl Absences {
    pub fn new(wait: Duration) -> Self {
        Self { wait, missed: HashMap::new(), given_up: HashSet::new(), last_outage: None }
    }

    pub fn handle_skipped(&mut self, keys: impl Iterator<Item = String>) {
        self.given_up.extend(keys);
    }

    pub fn is_empty(&self) -> bool {
        self.missed.is_empty() && self.given_up.is_empty()
    }

    pub fn has_given_up(&self, key: &str) -> bool {
        self.given_up.contains(key)
    }

    /// Whether to look for other missing files first. That is done when a wait begins and ends.
    pub fn needs_survey(&self, key: &str, now: Duration) -> bool {
        !self.has_given_up(key)
            && self.missed.get(key).is_none_or(|&since| now.saturating_sub(since) >= self.wait)
    }

    /// Many files are missing together, so no wait has begun yet.
    pub fn handle_outage(&mut self, now: Duration) {
        self.missed.clear();
        self.last_outage = Some(now);
    }

    /// Whether files may still be coming back, and some be there only in part.
    pub fn is_recovering(&self, now: Duration) -> bool {
        self.last_outage.is_some_and(|at| now.saturating_sub(at) < self.wait)
    }

    /// Begins the wait for a `key` that is not needed yet.
    pub fn handle_glimpse(&mut self, key: &str, now: Duration) {
        self.missed.entry(key.into()).or_insert(now);
    }

    /// Returns whether `key` now counts as deleted.
    pub fn handle_missing(&mut self, key: &str, now: Duration) -> bool {
        if !self.has_given_up(key)
            && now.saturating_sub(*self.missed.entry(key.into()).or_insert(now)) >= self.wait
        {
            self.missed.remove(key);
            self.given_up.insert(key.into());
        }
        self.has_given_up(key)
    }

    pub fn handle_found(&mut self, key: &str) {
        self.missed.remove(key);
        self.given_up.remove(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_deleted_once_it_has_been_missing_for_the_whole_wait_outside_an_outage() {
        let at = Duration::from_secs;
        let mut absences = Absences::new(at(10));
        absences.handle_skipped(["old".to_owned()].into_iter());
        assert!(absences.handle_missing("old", at(0)) && !absences.handle_missing("a", at(0)));
        absences.handle_found("a");
        assert!(!absences.handle_missing("a", at(20)) && !absences.needs_survey("a", at(29)));
        assert!(absences.needs_survey("a", at(30)));
        absences.handle_outage(at(30));
        assert!(!absences.handle_missing("a", at(35)) && absences.is_recovering(at(35)));
        assert!(absences.handle_missing("a", at(45)) && !absences.is_recovering(at(45)));
    }

    #[test]
    fn a_look_that_began_before_the_wait_did_does_not_end_it() {
        let at = Duration::from_secs;
        let mut absences = Absences::new(at(10));
        absences.handle_outage(at(5));
        assert!(!absences.handle_missing("a", at(5)) && absences.is_recovering(at(4)));
        assert!(!absences.needs_survey("a", at(4)) && !absences.handle_missing("a", at(4)));
    }
}
