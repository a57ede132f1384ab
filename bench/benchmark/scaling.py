"""Strong scaling: the time of one run against the number of cores, most of them simulated."""

import itertools
import shutil
import statistics
from dataclasses import replace
from pathlib import Path

from . import workers
from .study import Curve, Study
from .workers import Costs, Job, Result

SAMPLES = 3200
LARGE, SMALL = 256, 32
# Workers, and the threads of each.
CLUSTERS = ((8, 1), (16, 1), (64, 1), (8, 8), (32, 8))
BASELINE_CLUSTERS = ((8, 1), (64, 1), (32, 8))
PLOTTED = ((8, 1), (16, 1), (64, 1), (32, 8))
CHECKED_SAMPLES = 480
CONTAINERS, CONTAINER_SHARE = 8, 0.125


def sample_times(result: Result) -> list[float]:
    """From the log of a lone one-thread worker, whose tasks each had one sample."""
    done = workers.events(result.workers[0], "task done")
    times = {span["id"]: now - last for (last, _), (now, span) in itertools.pairwise(done)}
    return [times.get(index, statistics.mean(times.values())) for index in range(len(done))]


def serial_share(job: Job) -> float:
    """By Amdahl's law, from how long single samples take on one thread and on two."""

    def latency(threads: int) -> float:
        result = workers.real(replace(job, samples=48, flags=("--batch", 1)), 1, threads)
        opened = workers.events(result.coordinator, "step done")
        done = workers.events(result.workers[0], "task done")
        return sum(end - start for (start, _), (end, _) in zip(opened, done[1:], strict=False))

    return max(0.0, 2 * latency(2) / latency(1) - 1)


def baseline_costs(job: Job, costs: Costs) -> Costs:
    """Today's uneven times, scaled to what the baseline's worker takes for a sample and a task."""
    count = 64

    def cpu_seconds(batch: int) -> float:
        short = replace(job, samples=count, flags=("--batch", batch))
        return workers.real(short, 1, 1).workers[0].cpu_seconds

    # A task has the square root of the batch, so these runs have 64 tasks and 8.
    singly, in_eights = cpu_seconds(2), cpu_seconds(count)
    per_task = max(0.0, (singly - in_eights) / (count - 8))
    scale = (singly - count * per_task) / sum(costs.samples[:count])
    return Costs([scale * seconds for seconds in costs.samples], costs.serial, per_task)


def check(study: Study, job: Job, costs: Costs) -> None:
    """The simulation beside real workers. These share the machine, and so take more CPU time for a
    sample than a lone one. The times that are replayed are stretched by as much."""
    job = replace(job, samples=CHECKED_SAMPLES)

    def row(name: str, real: Result, count: int, share: float) -> list[str]:
        stretch = real.worker_cpu_seconds / sum(costs.samples[:CHECKED_SAMPLES])
        slowed = replace(costs, samples=[seconds * stretch / share for seconds in costs.samples])
        seconds = workers.simulated(job, slowed, count, 1).seconds
        return [name, f"{stretch:.2f}×", f"{real.seconds:.1f} s", f"{seconds:.1f} s"]

    rows = [row("2 on loopback", workers.real(job, 2, 1), 2, 1.0)]
    if shutil.which("docker"):
        name = f"{CONTAINERS} in containers, {CONTAINER_SHARE} of a core each"
        real = workers.contained(job, CONTAINERS, CONTAINER_SHARE)
        rows.append(row(name, real, CONTAINERS, CONTAINER_SHARE))
    else:
        print("scaling: not checked against containers, as Docker is missing\n")
    study.table("simulation", ["one-thread workers", "CPU per sample", "real", "simulated"], rows)


def measure(
    data: Path, filters: int, baseline: Path | None
) -> tuple[Job, Costs, dict[str, dict[tuple[int, int], float]]]:
    """The seconds for each release and cluster. One core is a real worker."""
    job = Job(data, filters, SAMPLES)
    alone = workers.real(job, 1, 1)
    costs, name = Costs(sample_times(alone), serial_share(job)), f"{filters} filters"
    times = {name: {(1, 1): alone.seconds}}
    times[name] |= {size: workers.simulated(job, costs, *size).seconds for size in CLUSTERS}
    replayed = {name: costs}
    if baseline:
        old, name = replace(job, binary=baseline), f"{name}, baseline"
        replayed[name] = baseline_costs(old, costs)
        times[name] = {
            size: workers.simulated(old, replayed[name], *size).seconds
            for size in BASELINE_CLUSTERS
        }
    for name, each in replayed.items():
        cuts = statistics.quantiles(each.samples, n=20)
        print(
            f"{name}: a sample takes {statistics.mean(each.samples):.3f} s ({cuts[0]:.3f} to "
            f"{cuts[-1]:.3f} s for nine in ten, {max(each.samples):.3f} s at most), of which "
            f"{each.serial:.0%} is serial, and a task {each.per_task:.3f} s more\n"
        )
    return job, costs, times


def run(study: Study) -> None:
    """Speed-ups are against one core of today's release, for the baseline too."""
    job, costs, large = measure(study.train, LARGE, study.baseline)
    check(study, job, costs)
    _, _, small = measure(study.train, SMALL, None)
    columns: dict[str, dict[tuple[int, int], str]] = {}
    curves: dict[str, Curve] = {}
    for group in (large, small):
        alone = next(iter(group.values()))[1, 1]
        for name, times in group.items():
            columns[name] = {size: f"{t:.1f} s ({alone / t:.1f}×)" for size, t in times.items()}
            shown = (size for size in ((1, 1), *PLOTTED) if size in times)
            curves[name] = [(size[0] * size[1], times[size]) for size in shown]
    rows = [
        [f"{size[0]} × {size[1]}", *(column.get(size, "") for column in columns.values())]
        for size in ((1, 1), *CLUSTERS)
    ]
    study.table("scaling", ["workers × threads", *columns], rows)
    with study.axes("scaling") as axes:
        for name, curve in curves.items():
            axes.loglog(*zip(*curve, strict=True), marker=".", label=name)
        axes.set(xlabel="cores (simulated, from 8 on)", ylabel=f"seconds for {SAMPLES:,} samples")
        axes.set_xticks(ticks := (1, 8, 16, 64, 256), labels=map(str, ticks))
        axes.set_yticks(ticks := (3, 10, 30, 100, 300), labels=map(str, ticks))
