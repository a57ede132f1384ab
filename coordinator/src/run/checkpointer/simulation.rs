//! The checkpointer against a simulated folder, whose store fails, hangs and refuses deletes, and whose
//! runs are signalled, killed, rivalled, extended, and fed data that goes bad and is repaired.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

const TICK: Duration = Duration::from_millis(500);
/// Bad data stops a run after this many samples.
const VERDICT: u64 = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct State {
    samples: u64,
    skipped: u64,
    cut_short: bool,
    /// Stands for the dictionary: it depends on every step so far.
    digest: u64,
}

impl Stage for State {
    fn mark(&self) -> Mark {
        let Self { samples, skipped, cut_short, .. } = *self;
        Mark { samples, skipped, has_learned: samples > skipped, cut_short }
    }
}

impl State {
    fn step(self, batch: u64, total: u64, is_bad: bool) -> Self {
        let samples = total.min(self.samples + batch);
        Self {
            samples,
            skipped: self.skipped + if is_bad { samples - self.samples } else { 0 },
            cut_short: samples < self.samples + batch,
            digest: Rng::with_seed(self.digest ^ (2 * samples + u64::from(is_bad))).u64(..),
        }
    }

    fn undisturbed(batch: u64, total: u64) -> Self {
        (0..total.div_ceil(batch)).fold(Self::default(), |state, _| state.step(batch, total, false))
    }
}

#[derive(Debug, Default)]
struct Faults {
    lost_replies: u64,
    refused_deletes: u64,
    timed_out_stops: u64,
    kills: u64,
    fenced: u64,
    stopped_for_data: u64,
    released: u64,
    gone_back: u64,
    damaged: u64,
}

struct World<'a> {
    rng: Rng,
    faults: &'a mut Faults,
    /// One in this many chances strikes; none does once it is zero.
    odds: u32,
    batch: u64,
    refuses_deletes: bool,
    /// `None` is damaged.
    checkpoints: BTreeMap<u64, Option<(State, FolderState)>>,
    /// The numbers that rivals took.
    rivals: Vec<u64>,
    dictionary: Option<State>,
    /// The most samples of any checkpoint from which a longer run can go on.
    saved: u64,
    has_been_damaged: bool,
}

impl World<'_> {
    fn strikes(&mut self, rarity: u32) -> bool {
        self.odds > 0 && self.rng.u32(..self.odds * rarity) == 0
    }

    /// The state that a run of `total` samples would begin with, and the furthest that was saved.
    fn resumption(&self, total: u64) -> (State, u64) {
        let mut resumption = Resumption::new(self.dictionary.is_some());
        for (state, folder_state) in self.checkpoints.values().rev().flatten() {
            match resumption.consider(state.mark(), *folder_state, total) {
                Choice::Resume => return (*state, resumption.furthest),
                Choice::Afresh => break,
                Choice::Older => {}
            }
        }
        assert_eq!(self.dictionary, None, "a dictionary with no checkpoint to resume");
        (State::default(), 0)
    }

    fn check(&self) {
        let (state, _) = self.resumption(u64::MAX);
        assert!(state.samples >= self.saved, "saved progress was lost");
        assert_eq!(state, State::undisturbed(self.batch, state.samples), "a mishap was saved");
    }

    fn apply(&mut self, request: Request<State>) -> Reply {
        match request {
            Request::List => return Reply::Listed(self.checkpoints.keys().copied().collect()),
            Request::Create { number, state, folder_state } => {
                let found = *self.checkpoints.entry(number).or_insert(Some((state, folder_state)));
                if found != Some((state, folder_state)) || self.rivals.contains(&number) {
                    return Reply::Taken;
                }
                self.faults.released += u64::from(folder_state.released);
                let is_newest = self.checkpoints.keys().next_back() == Some(&number);
                if is_newest && !state.cut_short && !folder_state.released {
                    self.saved = self.saved.max(state.samples);
                }
            }
            Request::Delete(_) if self.refuses_deletes => {
                self.faults.refused_deletes += 1;
                return Reply::Failed { is_transient: false };
            }
            Request::Delete(number) => _ = self.checkpoints.remove(&number),
            Request::Publish { with_dictionary: false, .. } => {}
            Request::Publish { state, .. } => {
                let before = self.dictionary.replace(state).unwrap_or_default();
                assert!(state.samples >= before.samples || self.has_been_damaged, "it went back");
                assert_eq!(state, State::undisturbed(self.batch, state.samples));
            }
        }
        self.check();
        Reply::Done
    }

    fn serve(&mut self, request: Request<State>) -> Reply {
        if self.strikes(1) {
            return Reply::Failed { is_transient: !self.strikes(1) };
        }
        let reply = self.apply(request);
        if self.strikes(1) {
            self.faults.lost_replies += 1;
            return Reply::Failed { is_transient: true };
        }
        reply
    }

    /// One process, from its start to its exit. Returns whether the run is finished.
    fn invoke(&mut self, total: u64) -> bool {
        let (mut state, furthest) = self.resumption(total);
        self.faults.gone_back += u64::from(state.samples < furthest);
        let checkpoint_every = TICK * self.rng.u32(..30);
        let policy = Policy { checkpoint_every, patience: 60 * TICK, rollback_samples: VERDICT };
        let mut checkpointer =
            Checkpointer::new(policy, self.checkpoints.keys().next_back().copied(), furthest);
        let (mut is_training, mut ending) = (state.samples == total, None);
        if !is_training {
            checkpointer.handle_claim(&state, Duration::ZERO);
        }
        let (mut is_bad, mut signalled, mut under_way) = (false, None, None);
        for now in (0..20_000).map(|tick| TICK * tick) {
            if self.strikes(20) {
                self.faults.kills += 1;
                under_way.into_iter().for_each(|(request, _)| drop(self.serve(request)));
                return false;
            }
            if self.strikes(60) {
                self.rival();
            }
            if is_training && signalled.is_none() && self.strikes(5) {
                checkpointer.handle_signal(*signalled.insert(now));
            }
            if is_training && ending.is_none() {
                is_bad |= self.strikes(10);
                ending = match signalled {
                    _ if state.samples == total => Some(Ending::Finished),
                    Some(_) => Some(Ending::Stopped),
                    None if self.strikes(30) => Some(Ending::Failed),
                    None => self.train(&mut checkpointer, &mut state, total, is_bad, now),
                };
                ending.inspect(|&ending| checkpointer.handle_end(&state, ending, now));
            }
            if let Some(request) = checkpointer.poll_request(now) {
                let ticks = if self.strikes(3) { 200 } else { self.rng.u32(..3) };
                assert!(under_way.replace((request, now + TICK * ticks)).is_none());
            }
            if let Some((request, _)) = under_way.take_if(|(_, due)| *due <= now) {
                checkpointer.handle_reply(self.serve(request), now);
            }
            match checkpointer.poll_outcome(now) {
                None => assert!(signalled.is_none_or(|at| now < at + STOP_WITHIN), "a slow stop"),
                Some(Outcome::Written) if ending.is_none() => is_training = true,
                Some(Outcome::Written) => return ending == Some(Ending::Finished),
                Some(outcome) => {
                    self.faults.fenced += u64::from(outcome == Outcome::Fenced);
                    self.faults.timed_out_stops += u64::from(under_way.is_some());
                    return false;
                }
            }
        }
        panic!("the process never exited");
    }

    fn train(
        &mut self,
        checkpointer: &mut Checkpointer<State>,
        state: &mut State,
        total: u64,
        is_bad: bool,
        now: Duration,
    ) -> Option<Ending> {
        if self.rng.bool() {
            let next = state.step(self.batch, total, is_bad);
            checkpointer.handle_step(state, next.cut_short, is_bad && state.skipped == 0);
            *state = next;
        }
        if state.skipped >= VERDICT || (state.skipped > 0 && state.samples == total) {
            self.faults.stopped_for_data += 1;
            return Some(Ending::Worthless);
        }
        if state.samples == total {
            return Some(Ending::Finished);
        }
        checkpointer.handle_progress(state, now);
        None
    }

    /// Another process claims the folder, and is killed.
    fn rival(&mut self) {
        let ((state, furthest), newest) =
            (self.resumption(u64::MAX), self.checkpoints.keys().next_back());
        let (number, folder_state) =
            (newest.map_or(0, |n| n + 1), FolderState { furthest, released: false });
        self.apply(Request::Create { number, state, folder_state });
        self.rivals.push(number);
    }

    /// Once at most, the newest checkpoint rots. What it alone held is then rightly lost.
    fn damage(&mut self) {
        if !self.has_been_damaged && self.checkpoints.len() >= KEPT && self.strikes(2) {
            self.checkpoints.values_mut().next_back().into_iter().for_each(|newest| *newest = None);
            (self.has_been_damaged, self.saved) = (true, 0);
            self.faults.damaged += 1;
        }
    }
}

#[test]
fn saved_progress_can_always_be_resumed_and_a_healed_run_ends_as_an_undisturbed_one() {
    let mut faults = Faults::default();
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let (batch, mut total) = ([1, 3, 7, 50][rng.usize(..4)], rng.u64(1..40));
        let mut world = World {
            odds: rng.u32(2..12),
            batch,
            refuses_deletes: rng.u8(..5) == 0,
            checkpoints: BTreeMap::new(),
            rivals: Vec::new(),
            dictionary: None,
            saved: 0,
            has_been_damaged: false,
            faults: &mut faults,
            rng,
        };
        for _ in 0..12 {
            if world.invoke(total) || world.strikes(1) {
                total += world.rng.u64(..30);
            }
            world.damage();
        }
        world.odds = 0;
        assert!(world.invoke(total), "seed {seed}");
        let lacks_at_most_a_step = world.resumption(u64::MAX).0.samples + batch > total;
        assert!(lacks_at_most_a_step || world.has_been_damaged, "seed {seed}");
        assert_eq!(world.dictionary, Some(State::undisturbed(batch, total)), "seed {seed}");
    }
    let Faults { lost_replies, refused_deletes, timed_out_stops, kills, fenced, .. } = faults;
    let Faults { stopped_for_data, released, gone_back, damaged, .. } = faults;
    let counts = [lost_replies, refused_deletes, timed_out_stops, kills, fenced];
    let all = counts.into_iter().chain([stopped_for_data, released, gone_back, damaged]);
    assert!(all.min() > Some(100), "{faults:?}");
}

#[test]
fn a_listing_that_keeps_failing_does_not_hold_up_the_last_checkpoint() {
    let policy =
        Policy { checkpoint_every: Duration::MAX, patience: TICK, rollback_samples: VERDICT };
    let (mut checkpointer, state) =
        (Checkpointer::new(policy, Some(0), 1), State::undisturbed(1, 5));
    checkpointer.handle_progress(&state, FENCE_EVERY);
    assert!(matches!(checkpointer.poll_request(FENCE_EVERY), Some(Request::List)));
    checkpointer.handle_end(&state, Ending::Stopped, FENCE_EVERY);
    checkpointer.handle_reply(Reply::Failed { is_transient: true }, FENCE_EVERY);
    assert!(matches!(checkpointer.poll_request(FENCE_EVERY), Some(Request::Create { .. })));
}
