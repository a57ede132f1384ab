//! The scheduler against a simulated cluster whose network loses, repeats and reorders messages,
//! whose workers stall, fail and die, and whose coordinator restarts from old checkpoints.

use fastrand::Rng;
use ocdl_math::{Forgetting, Method};
use ocdl_settings::units::BatchSize;

use super::*;

const LEASE: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(100);

/// A result names its samples and the dictionary that coded them.
type Payload = (Range<u64>, u64);

enum Message {
    Task(WorkerId, Assignment, bool),
    Result(WorkerId, TaskId, Payload),
    Failure(WorkerId, TaskId),
}

/// What a checkpoint holds. The dictionaries are digests of all that was merged before them.
#[derive(Clone, Debug, PartialEq)]
struct Learned {
    steps: u64,
    merged: Vec<u64>,
    digest: u64,
    dictionaries: Vec<u64>,
}

impl Learned {
    fn new(lag: u64) -> Self {
        Self { steps: 0, merged: Vec::new(), digest: 1, dictionaries: vec![0; lag as usize + 1] }
    }

    /// Returns whether the step is complete.
    fn merge(&mut self, step: &Step, (samples, dictionary): Payload) -> bool {
        self.digest = Rng::with_seed(self.digest ^ dictionary.rotate_left(7) ^ samples.end).u64(..);
        self.merged.extend(samples.clone());
        if samples.end == step.samples.end {
            self.steps += 1;
            self.dictionaries.push(self.digest);
        }
        samples.end == step.samples.end
    }
}

#[derive(Default)]
struct Faults {
    lost: u64,
    ignored: u64,
    expelled: u64,
    restarts: u64,
    copies: u64,
    careful: u64,
    cancelled: u64,
    announced: u64,
}

struct Cluster<'a> {
    rng: Rng,
    now: Duration,
    schedule: Schedule,
    window: usize,
    scheduler: Scheduler<Payload>,
    learned: Learned,
    checkpoints: Vec<Learned>,
    /// Each live worker, and until when it is frozen.
    workers: BTreeMap<WorkerId, Duration>,
    next_id: WorkerId,
    network: Vec<(Duration, Message)>,
    faulty: bool,
    faults: &'a mut Faults,
}

impl Cluster<'_> {
    fn chance(&mut self, probability: f64) -> bool {
        self.faulty && self.rng.f64() < probability
    }

    fn send(&mut self, message: impl Fn() -> Message) {
        let copies = if self.chance(0.05) { 0 } else { 1 + u32::from(self.chance(0.1)) };
        self.faults.lost += u64::from(copies == 0);
        for _ in 0..copies {
            let ticks = if self.chance(0.1) { self.rng.u32(..40) } else { self.rng.u32(..2) };
            self.network.push((self.now + ticks * TICK, message()));
        }
    }

    fn join(&mut self) {
        self.next_id += 1;
        self.workers.insert(self.next_id, Duration::ZERO);
        self.scheduler.handle_join(self.next_id, self.rng.usize(1..4), self.now);
    }

    fn restart(&mut self) {
        self.faults.restarts += 1;
        self.checkpoints.truncate(self.rng.usize(1..=self.checkpoints.len()));
        self.learned = self.checkpoints.last().unwrap().clone();
        let samples = self.learned.merged.len() as u64;
        self.scheduler =
            Scheduler::new(self.schedule, self.learned.steps, samples, LEASE, self.window);
        self.workers.clear();
    }

    fn disturb(&mut self) {
        if self.chance(0.2) && self.workers.len() < 6 {
            self.join();
        }
        if self.chance(0.01) {
            self.restart();
        }
        for id in self.workers.keys().copied().collect::<Vec<_>>() {
            if self.chance(0.02) {
                self.workers.insert(id, self.now + self.rng.u32(..40) * TICK);
            } else if self.chance(0.03) {
                self.workers.remove(&id);
                if self.rng.bool() {
                    self.scheduler.handle_leave(id, self.rng.bool());
                }
            }
        }
    }

    fn deliver(&mut self, message: Message) {
        match message {
            Message::Task(id, task, careful) => {
                let dictionary = self.learned.dictionaries.get(task.step.number as usize).copied();
                let (Some(dictionary), true) = (dictionary, self.workers.contains_key(&id)) else {
                    return;
                };
                let first = task.samples.start;
                if careful {
                    self.scheduler.handle_starting(id, first, 0);
                }
                match self.chance(0.1) {
                    true => self.send(|| Message::Failure(id, first)),
                    false => {
                        self.send(|| Message::Result(id, first, (task.samples.clone(), dictionary)))
                    }
                }
            }
            Message::Failure(id, task) => drop(self.scheduler.handle_failure(id, task, self.now)),
            Message::Result(id, task, payload) => {
                self.faults.ignored +=
                    u64::from(!self.scheduler.handle_result(id, task, payload, self.now));
            }
        }
    }

    fn tick(&mut self) {
        self.now += TICK;
        self.disturb();
        for (&id, _) in self.workers.iter().filter(|(_, frozen)| **frozen <= self.now) {
            self.scheduler.handle_message(id, self.now);
        }
        let mut due: Vec<_> = self.network.extract_if(.., |(time, _)| *time <= self.now).collect();
        self.rng.shuffle(&mut due);
        due.into_iter().for_each(|(_, message)| self.deliver(message));

        while let Some((task, payload)) = self.scheduler.poll_result() {
            if self.learned.merge(&task.step, payload) {
                self.scheduler.handle_dictionary();
                if self.chance(0.2) {
                    self.checkpoints.push(self.learned.clone());
                }
            }
        }
        let copies = self.scheduler.counters().copies;
        self.scheduler.handle_timeout(self.now);
        self.faults.copies += self.scheduler.counters().copies - copies;
        while let Some(command) = self.scheduler.poll_command(self.now) {
            match command {
                Command::Assign { worker, task, careful } => {
                    assert!(task.step.number <= self.learned.steps + self.schedule.lag());
                    self.faults.careful += u64::from(careful);
                    self.send(|| Message::Task(worker, task.clone(), careful));
                }
                Command::Expel(id) => {
                    self.faults.expelled += u64::from(self.workers.remove(&id).is_some())
                }
                Command::Prefetch { step, .. } => {
                    assert_eq!(step.number, self.learned.steps + self.schedule.lag() + 1);
                    self.faults.announced += 1;
                }
                Command::Cancel { .. } => self.faults.cancelled += 1,
                Command::Poison(_) => self.restart(),
            }
        }
        assert!(self.scheduler.slots.len() <= self.window);
    }
}

/// The run as a plain loop, with no scheduler.
fn undisturbed(schedule: Schedule) -> Learned {
    let mut learned = Learned::new(schedule.lag());
    while let Some(step) = schedule.step(learned.steps, learned.merged.len() as u64) {
        let dictionary = learned.dictionaries[step.number as usize];
        for samples in schedule.tasks(&step) {
            learned.merge(&step, (samples, dictionary));
        }
    }
    learned
}

#[test]
fn every_schedule_of_faults_counts_each_sample_once_and_learns_the_same() {
    let mut faults = Faults::default();
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let fixed = BatchSize::Fixed(rng.u64(1..30).try_into().unwrap());
        let mut method =
            if rng.bool() { Method::default() } else { Method::narrow(rng.usize(..3)) };
        method.forget = Forgetting::new(rng.f64() * 5.0).unwrap();
        let schedule = Schedule {
            for_patterns: None,
            batch: if rng.bool() { BatchSize::Auto } else { fixed },
            method,
            ample_task: if rng.bool() { 1 } else { u64::MAX },
            total: rng.u64(1..120),
        };
        let (window, learned) = (rng.usize(1..12), Learned::new(schedule.lag()));
        let mut cluster = Cluster {
            rng,
            now: Duration::ZERO,
            schedule,
            window,
            scheduler: Scheduler::new(schedule, 0, 0, LEASE, window),
            checkpoints: vec![learned.clone()],
            learned,
            workers: BTreeMap::new(),
            next_id: 0,
            network: Vec::new(),
            faulty: true,
            faults: &mut faults,
        };
        (0..120).for_each(|_| cluster.tick());

        // A stream that has lost a message is broken, so its worker is not heard from again.
        cluster.faulty = false;
        cluster.workers.clear();
        cluster.join();
        let finished = (0..2000).any(|_| {
            cluster.tick();
            cluster.learned.merged.len() as u64 == schedule.total
        });
        assert!(finished, "seed {seed} hangs");
        assert!(cluster.learned.merged.iter().copied().eq(0..schedule.total), "seed {seed}");
        assert_eq!(cluster.learned, undisturbed(schedule), "seed {seed}");
    }
    let Faults { lost, ignored, expelled, restarts, copies, careful, cancelled, announced } =
        faults;
    let counts = [lost, ignored, expelled, restarts, copies, careful, cancelled, announced];
    assert!(counts.iter().all(|&count| count > 500), "{counts:?}");
}
