//! How much more memory the process can have.

/// Less than this is not worth a look, and this much is left for all that never asks.
const SMALL: u64 = 32 << 20;

/// Whether the process can take and fill so many more `bytes`. An allocation that fails would abort
/// it, and Linux grants more than it has and then kills it.
pub fn can_spare(bytes: u64) -> bool {
    let is_granted = || {
        let mut trial = Vec::<u8>::new();
        let is_granted = trial.try_reserve_exact(bytes.try_into().unwrap_or(usize::MAX)).is_ok();
        drop(std::hint::black_box(trial));
        is_granted
    };
    bytes < SMALL
        || spare_memory().is_none_or(|spare| bytes <= spare.saturating_sub(SMALL)) && is_granted()
}

/// The bytes that the machine has left, within the limit of any container or cgroup.
#[cfg(target_os = "linux")]
pub fn spare_memory() -> Option<u64> {
    use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};
    let (mut system, own) = (System::new().ok()?, sysinfo::get_current_pid().ok()?);
    system.refresh_memory();
    let nothing = ProcessRefreshKind::nothing().without_tasks();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, nothing);
    let of_machine = system.available_memory() + system.free_swap();
    // The rest of what a cgroup uses is cached files, which give way.
    let of_cgroup =
        system.process(own)?.cgroup_limits().map(|it| it.total_memory.saturating_sub(it.rss));
    Some(of_cgroup.map_or(of_machine, |spare| spare.min(of_machine)) + freed())
}

/// What glibc has kept of earlier images. The system counts it as used, and the next image gets it.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn freed() -> u64 {
    use malloc_info::info::TotalType::{Fast, Rest};
    let totals = malloc_info::malloc_info().into_iter().flat_map(|heap| heap.total);
    totals.filter(|total| matches!(total.r#type, Fast | Rest)).map(|total| total.size as u64).sum()
}

#[cfg(all(target_os = "linux", not(target_env = "gnu")))]
fn freed() -> u64 {
    0
}

/// Other systems grant only what they can find room for, on the disk if need be.
#[cfg(not(target_os = "linux"))]
pub fn spare_memory() -> Option<u64> {
    None
}
