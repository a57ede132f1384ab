"""Strong scaling: the time of one run against the number of cores, most of them simulated."""

import itertools
import math
import shutil
import statistics
from dataclasses import replace

from . import workers
from .study import Curve, Study
from .workers import Costs, Job, Result

SAMPLES = 3200
LARGE, SMALL = 256, 32
# Workers, and the threads of each.
CLUSTERS = ((8, 1), (16, 1), (64, 1), (8, 8), (32, 8))
PLOTTED = ((8, 1), (16, 1), (64, 1), (32, 8))
LARGE_CLUSTERS, HOUR = ((32, 8), (256, 1)), 3600
CHECKED_SAMPLES = 480
CONTAINERS, CONTAINER_SHARE = 8, 0.125


def sample_times(job: Job) -> list[float]:
    """From the log of a lone one-thread worker, at a batch whose tasks each have one sample."""
    result = workers.real(replace(job, flags=("--batch", 48)), 1, 1)
    done = workers.events(result.workers[0], "task done")
    times = {span["id"]: now - last for (last, _), (now, span) in itertools.pairwise(done)}
    return [times.get(index, statistics.mean(times.values())) for index in range(len(done))]


def serial_share(job: Job) -> float:
    """By Amdahl's law, from how long single samples take on one thread and on two.

    A slow moment of the machine would count double, so the quickest of a few tries is taken."""

    def latency(threads: int) -> float:
        result = workers.real(replace(job, samples=48, flags=("--batch", 1)), 1, threads)
        opened = workers.events(result.coordinator, "step done")
        done = workers.events(result.workers[0], "task done")
        return sum(end - start for (start, _), (end, _) in zip(opened, done[1:], strict=False))

    one, two = map(min, zip(*((latency(1), latency(2)) for _ in range(5)), strict=True))
    return max(0.0, 2 * two / one - 1)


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


def measure(name: str, job: Job) -> tuple[Costs, dict[tuple[int, int], float]]:
    """The seconds for each cluster. One core is a real worker."""
    alone = workers.real(job, 1, 1)
    costs = Costs(sample_times(job), serial_share(job))
    cuts = statistics.quantiles(costs.samples, n=20)
    print(
        f"{name}: a sample takes {statistics.mean(costs.samples):.3f} s ({cuts[0]:.3f} to "
        f"{cuts[-1]:.3f} s for nine in ten, {max(costs.samples):.3f} s at most), of which "
        f"{costs.serial:.0%} is serial\n"
    )
    simulated = {size: workers.simulated(job, costs, *size).seconds for size in CLUSTERS}
    return costs, {(1, 1): alone.seconds} | simulated


def long_job(study: Study, job: Job, costs: Costs, seconds: float) -> None:
    """One that takes a core an hour, at the pace at which a real one took so many `seconds`."""
    samples = math.ceil(HOUR * job.samples / seconds)
    rows: list[list[object]] = [["1 × 1", samples, f"{HOUR} s", "1×"]]
    for size in LARGE_CLUSTERS:
        stretch = seconds / job.samples / statistics.mean(costs.samples)
        alike = replace(costs, samples=[own * stretch for own in costs.samples])
        taken = workers.simulated(replace(job, samples=samples), alike, *size).seconds
        rows.append([f"{size[0]} × {size[1]}", samples, f"{taken:.1f} s", f"{HOUR / taken:.0f}×"])
    study.table("hour", ["workers × threads", "samples", "time", "speed-up"], rows)


def run(study: Study) -> None:
    """The speed-ups of each column are against its own single core."""
    jobs = {f"{filters} filters": Job(study.train, filters, SAMPLES) for filters in (LARGE, SMALL)}
    first = next(iter(jobs))
    if study.baseline:
        jobs[f"{first}, baseline"] = replace(jobs[first], binary=study.baseline)
    columns: dict[str, dict[tuple[int, int], str]] = {}
    curves: dict[str, Curve] = {}
    for name, job in jobs.items():
        costs, times = measure(name, job)
        if name == first:
            check(study, job, costs)
            long_job(study, job, costs, times[1, 1])
        columns[name] = {size: f"{t:.1f} s ({times[1, 1] / t:.1f}×)" for size, t in times.items()}
        curves[name] = [(size[0] * size[1], times[size]) for size in ((1, 1), *PLOTTED)]
    rows = [
        [f"{size[0]} × {size[1]}", *(column[size] for column in columns.values())]
        for size in ((1, 1), *CLUSTERS)
    ]
    study.table("scaling", ["workers × threads", *columns], rows)
    with study.axes("scaling") as axes:
        for name, curve in curves.items():
            axes.loglog(*zip(*curve, strict=True), marker=".", label=name)
        axes.set(xlabel="cores (simulated, from 8 on)", ylabel=f"seconds for {SAMPLES:,} samples")
        axes.set_xticks(ticks := (1, 8, 16, 64, 256), labels=map(str, ticks))
        axes.set_yticks(ticks := (1, 3, 10, 30, 100), labels=map(str, ticks))
