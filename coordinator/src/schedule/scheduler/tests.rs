use ocdl_math::Method;
use ocdl_settings::units::BatchSize;

use super::*;

const LEASE: Duration = Duration::from_secs(5);

fn at(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn scheduler(batch: u64, lag: u64, window: usize) -> Scheduler<&'static str> {
    scheduler_of_tasks(batch, u64::MAX, lag, window)
}

fn scheduler_of_tasks(
    batch: u64,
    ample_task: u64,
    lag: u64,
    window: usize,
) -> Scheduler<&'static str> {
    let batch = BatchSize::Fixed(batch.try_into().unwrap());
    Scheduler::new(
        Schedule {
            batch,
            method: Method::narrow(lag as usize),
            ample_task,
            total: 1000,
            for_patterns: None,
        },
        0,
        0,
        LEASE,
        window,
    )
}

fn commands(scheduler: &mut Scheduler<&'static str>, now: Duration) -> Vec<Command> {
    let all = std::iter::from_fn(|| scheduler.poll_command(now));
    all.filter(|command| !matches!(command, Command::Prefetch { .. })).collect()
}

fn announced(scheduler: &mut Scheduler<&'static str>, now: Duration) -> Vec<(WorkerId, Vec<u64>)> {
    let share = |command| match command {
        Command::Prefetch { worker, samples, .. } => Some((worker, samples)),
        _ => None,
    };
    std::iter::from_fn(|| scheduler.poll_command(now)).filter_map(share).collect()
}

fn assigned(scheduler: &mut Scheduler<&'static str>, now: Duration) -> Vec<(WorkerId, TaskId)> {
    let pair = |command| match command {
        Command::Assign { worker, task, .. } => Some((worker, task.samples.start)),
        _ => None,
    };
    commands(scheduler, now).into_iter().filter_map(pair).collect()
}

#[test]
fn work_runs_ahead_by_the_lag_and_is_shared_out() {
    let mut s = scheduler(1, 1, 100);
    (0..2).for_each(|id| s.handle_join(id, 1, at(0)));
    assert_eq!(assigned(&mut s, at(0)), [(0, 0), (1, 1)]);
    assert!(s.handle_result(1, 1, "second", at(5)));
    assert!(s.poll_result().is_none() && assigned(&mut s, at(5)).is_empty());
    assert!(s.handle_result(0, 0, "first", at(6)));
    assert_eq!([s.poll_result().unwrap().1, s.poll_result().unwrap().1], ["first", "second"]);
    s.handle_dictionary();
    assert_eq!(assigned(&mut s, at(7)), [(0, 2)]);
}

#[test]
fn a_slow_task_is_copied_and_only_the_first_result_counts() {
    let mut s = scheduler(1, 1, 100);
    (0..2).for_each(|id| s.handle_join(id, 1, at(0)));
    assigned(&mut s, at(0));
    s.handle_result(1, 1, "", at(10));
    s.handle_timeout(at(200));
    assert!(assigned(&mut s, at(200)).is_empty());
    s.handle_timeout(at(300));
    assert_eq!(assigned(&mut s, at(300)), [(1, 0)]);
    assert!(s.handle_result(1, 0, "copy", at(310)));
    assert_eq!(commands(&mut s, at(310)), [Command::Cancel { worker: 0, task: 0 }]);
    assert!(!s.handle_result(0, 0, "late", at(320)) && !s.handle_result(1, 0, "again", at(320)));
    assert_eq!(s.poll_result().unwrap().1, "copy");
}

#[test]
fn every_worker_gets_one_sample_before_any_gets_two() {
    let mut s = scheduler_of_tasks(4, 1, 0, 100);
    (0..3).for_each(|id| s.handle_join(id, 8, at(0)));
    assert_eq!(assigned(&mut s, at(0)), [(0, 0), (1, 1), (2, 2), (0, 3)]);
}

#[test]
fn the_next_step_is_announced_once_and_goes_to_the_workers_that_were_told() {
    let mut s = scheduler_of_tasks(3, 1, 0, 100);
    (1..3).for_each(|id| s.handle_join(id, 2, at(0)));
    assert_eq!(announced(&mut s, at(0)), [(1, vec![3, 5]), (2, vec![4])]);
    s.handle_join(0, 2, at(1));
    assert!(announced(&mut s, at(1)).is_empty());
    for (id, task) in [(1, 0), (2, 1), (1, 2)] {
        assert!(s.handle_result(id, task, "", at(5)) && s.poll_result().is_some());
    }
    s.handle_leave(2, false);
    s.handle_dictionary();
    assert_eq!(assigned(&mut s, at(6)), [(1, 3), (0, 4), (1, 5)]);
}

#[test]
fn a_task_that_has_not_begun_moves_to_a_free_thread() {
    let mut s = scheduler_of_tasks(4, 1, 0, 100);
    (0..2).for_each(|id| s.handle_join(id, 1, at(0)));
    assert_eq!(assigned(&mut s, at(0)), [(0, 0), (1, 1), (0, 2), (1, 3)]);
    s.handle_result(1, 1, "", at(10));
    assert!(commands(&mut s, at(10)).is_empty());
    s.handle_result(1, 3, "", at(20));
    let moved = commands(&mut s, at(20));
    assert!(matches!(
        moved[..],
        [Command::Cancel { worker: 0, task: 2 }, Command::Assign { worker: 1, .. }]
    ));
    assert!(s.handle_result(1, 2, "", at(30)) && commands(&mut s, at(30)).is_empty());
    assert_eq!(s.counters(), Counters::default());
}

#[test]
fn a_worker_that_was_overtaken_sits_out_the_next_step() {
    let mut s = scheduler_of_tasks(2, 1, 0, 100);
    (0..2).for_each(|id| s.handle_join(id, 1, at(0)));
    assigned(&mut s, at(0));
    s.handle_result(1, 1, "", at(10));
    s.handle_timeout(at(300));
    assert!(s.handle_result(1, 0, "", at(310)));
    commands(&mut s, at(310));
    s.handle_dictionary();
    assert_eq!(assigned(&mut s, at(320)), [(1, 2), (1, 3)]);
    s.handle_timeout(at(520));
    assert_eq!(assigned(&mut s, at(520)), [(0, 3)]);
}

#[test]
fn heartbeats_keep_a_lease_and_silence_ends_it() {
    let mut s = scheduler(1, 0, 100);
    s.handle_join(0, 1, at(0));
    assigned(&mut s, at(0));
    s.handle_message(0, at(4000));
    s.handle_timeout(at(8000));
    assert!(commands(&mut s, at(8000)).is_empty());
    s.handle_timeout(at(9100));
    assert_eq!(commands(&mut s, at(9100)), [Command::Expel(0)]);
    s.handle_join(1, 1, at(9200));
    assert_eq!(assigned(&mut s, at(9200)), [(1, 0)]);
}

#[test]
fn a_failing_worker_rests_for_longer_each_time() {
    let mut s = scheduler(1, 0, 100);
    s.handle_join(0, 1, at(0));
    let mut times = Vec::new();
    for now in (0..3100).step_by(100).map(at) {
        s.handle_timeout(now);
        if !assigned(&mut s, now).is_empty() {
            times.push(now.as_millis());
            assert!(s.handle_failure(0, 0, now));
        }
    }
    assert_eq!(times, [0, 200, 600, 1400, 3000]);
}

#[test]
fn results_that_wait_for_an_earlier_one_are_bounded() {
    let mut s = scheduler(400, 1, 5);
    (0..50).for_each(|id| s.handle_join(id, 8, at(0)));
    let tasks = assigned(&mut s, at(0));
    assert_eq!(tasks.len(), 5);
    tasks[1..].iter().for_each(|&(id, task)| assert!(s.handle_result(id, task, "", at(1))));
    assert!(assigned(&mut s, at(1)).is_empty());
}

#[test]
fn an_image_that_keeps_killing_workers_is_singled_out() {
    let mut s = scheduler(9, 0, 100);
    for id in 0..10 {
        s.handle_join(id, 4, at(0));
        for command in commands(&mut s, at(0)) {
            match command {
                Command::Assign { task, careful: true, .. } if task.samples.contains(&1) => {
                    s.handle_starting(id, 0, 1)
                }
                Command::Poison(sample) => return assert_eq!((sample, id), (1, 5)),
                _ => {}
            }
        }
        s.handle_leave(id, false);
    }
    panic!("the sample was never named");
}

#[test]
fn workers_that_say_goodbye_cast_no_suspicion() {
    let mut s = scheduler(1, 0, 100);
    for id in 0..10 {
        s.handle_join(id, 1, at(0));
        assert!(matches!(commands(&mut s, at(0))[..], [Command::Assign { careful: false, .. }]));
        s.handle_leave(id, true);
    }
}
