"""Simulated sources that reach many sensors: the pace of learning, and a race with alphacsc."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from alphacsc import learn_d_z_multi
from alphacsc.init_dict import init_dictionary

from . import product
from .images import Array
from .study import Study

CHANNELS, SOURCES, WAVE, LENGTH = 306, 6, 48, 64
# Each source has an event of unit norm in so many frames.
EVERY, NOISE = 1000, 0.02
FILTERS, SEEDS, PACE_SAMPLES = 8, 3, 200
GOALS = (0.9, 0.98)
LADDER = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
PATIENCE = 40.0
# alphacsc's algorithm, and its lambda as a share of the largest.
SETTINGS = (("batch", 0.1), ("batch", 0.3), ("greedy", 0.1), ("greedy", 0.3))

# Seconds so far, and the mean match then.
Course = list[tuple[float, float]]


def simulate(seed: int, files: int, frames: int) -> tuple[Array, Array]:
    """Recordings by file, frame and channel, and the sources by frame and channel."""
    rng = np.random.default_rng(seed)
    along, across = np.linspace(-1, 1, WAVE), np.linspace(0, 1, CHANNELS)
    data = NOISE * rng.standard_normal((files * frames, CHANNELS), np.float32)
    sources = []
    for cycles in np.linspace(2, 7, SOURCES):
        envelope = np.exp(-np.square(along / rng.uniform(0.3, 0.55)))
        wave = envelope * np.cos(np.pi * cycles * along + rng.uniform(0, 2 * np.pi))
        offsets = (across - rng.uniform(0.1, 0.9)) / rng.uniform(0.08, 0.2)
        source = np.outer(wave, offsets * np.exp(-np.square(offsets)))
        sources.append(source / np.linalg.norm(source))
        for start in rng.integers(0, len(data) - WAVE, len(data) // EVERY):
            data[start : start + WAVE] += rng.normal(1, 0.1) * sources[-1]
    return data.reshape(files, frames, CHANNELS), np.array(sources, np.float32)


def matches(filters: Array, sources: Array) -> Array:
    """Each source's best correlation, at any shift, with filters by index, frame and channel."""
    norms = np.linalg.norm(filters, axis=(1, 2), keepdims=True)
    ours, theirs = (np.fft.rfft(own, 2 * LENGTH, axis=1) for own in (filters / norms, sources))
    products = np.einsum("mfc,sfc->smf", ours, theirs.conj())
    best: Array = np.abs(np.fft.irfft(products)).max(axis=(1, 2))
    return best


def learned(run: Path) -> Array:
    """A run's filters by index, frame and channel."""
    filters: Array = np.moveaxis(np.load(run / "dictionary.npy")[0], -1, 0)
    return filters


def in_full(factors: Array) -> Array:
    """The same, from alphacsc's weights and waveforms."""
    full: Array = np.einsum("mc,mt->mtc", factors[:, :CHANNELS], factors[:, CHANNELS:])
    return full


def pace(study: Study) -> None:
    """Whole processes on one thread, with the default 32 filters."""
    data, sources = simulate(0, 4, 32768)
    folder = product.saved_all(list(data))
    cases: dict[str, tuple[Path, tuple[object, ...]]] = {
        "`--rank 1`": (product.BINARY, ("--rank", 1)),
        "full rank": (product.BINARY, ()),
    }
    if study.baseline:
        cases["baseline"] = study.baseline, ()
    results = {}
    for name, (binary, flags) in cases.items():
        out, size = product.fresh(), ("--samples", PACE_SAMPLES, "--threads", 1)
        arguments = ("train", folder, "--axes", "xc", "--out", out, *size, *flags)
        call = product.Process(*arguments, binary=binary).finish()
        results[name] = call, matches(learned(out), sources)
    slowest = list(results.values())[-1][0].seconds
    rows = [
        [
            name,
            f"{call.seconds / PACE_SAMPLES:.3f} s",
            f"{slowest / call.seconds:.1f}×",
            f"{call.peak_megabytes:.0f} MB",
            f"{own.mean():.3f} ({own.min():.3f})",
        ]
        for name, (call, own) in results.items()
    ]
    study.table("sensors", ["filters", "a sample", "speed-up", "peak memory", "match"], rows)


def by_alphacsc(data: Array, sources: Array, start: Array, setting: tuple[str, float]) -> Course:
    """On two cores. The time that scoring takes does not count."""
    course: Course = []
    began = time.perf_counter()

    def follow(encoder: Any, _: object) -> None:
        nonlocal began
        now = time.perf_counter()
        if len(encoder.D_hat):
            course.append((now - began, float(matches(in_full(encoder.D_hat), sources).mean())))
        began += time.perf_counter() - now
        if course and (course[-1][0] > PATIENCE or course[-1][1] >= GOALS[-1]):
            raise TimeoutError

    with suppress(TimeoutError):
        learn_d_z_multi(
            np.ascontiguousarray(data.transpose(0, 2, 1), np.float64),
            FILTERS,
            LENGTH,
            n_iter=1000,
            n_jobs=2,
            algorithm=setting[0],
            reg=setting[1],
            lmbd_max="scaled",
            solver_z="lgcd",
            solver_z_kwargs={"tol": 1e-3},
            D_init=start.astype(np.float64),
            raise_on_increase=False,
            callback=follow,
            verbose=0,
            random_state=0,
        )
    return course


def by_ocdl(folder: Path, sources: Array, *flags: object) -> Course:
    """Whole processes on two threads, of ever more samples."""
    course = []
    for samples in LADDER:
        shape = ("--axes", "xc", "--rank", 1, "--filters", FILTERS)
        run, call = product.train(folder, samples, *shape, *flags)
        course.append((call.seconds, float(matches(learned(run), sources).mean())))
        if course[-1][1] >= GOALS[-1]:
            break
    return course


def arrival(course: Course, goal: float) -> str:
    """When the match first reached the goal, or else the best that it did reach."""
    times = [seconds for seconds, match in course if match >= goal]
    return f"{times[0]:.1f} s" if times else f"never ({max(own for _, own in course):.3f})"


def race(study: Study) -> None:
    """alphacsc's settings are chosen on other data, which also has it compiled."""

    def problem(seed: int) -> tuple[Array, Array, Array]:
        data, sources = simulate(seed, 4, 8192)
        trials = data.transpose(0, 2, 1).astype(np.float64)
        start = init_dictionary(trials, FILTERS, LENGTH, D_init="chunk", random_state=seed)
        return data, sources, start

    trial = problem(100)

    def merit(setting: tuple[str, float]) -> tuple[float, float]:
        seconds, match = max(by_alphacsc(*trial, setting), key=lambda point: point[1])
        return min(match, GOALS[-1]), -seconds

    best = max(SETTINGS, key=merit)
    courses: dict[str, list[Course]] = {}
    for seed in range(1, SEEDS + 1):
        data, sources, start = problem(seed)
        folder = product.saved_all(list(data))
        first = product.saved(np.moveaxis(in_full(start), 0, -1)[None].astype(np.float32))
        for name, course in {
            f"alphacsc, {best[0]}, reg = {best[1]}": by_alphacsc(data, sources, start, best),
            "ocdl, from alphacsc's usual start": by_ocdl(folder, sources, "--init", first),
            "ocdl": by_ocdl(folder, sources),
        }.items():
            courses.setdefault(name, []).append(course)
    rows = [
        [name, *(", ".join(arrival(course, goal) for course in own) for goal in GOALS)]
        for name, own in courses.items()
    ]
    study.table("alphacsc", ["learner", *(f"to a match of {goal}" for goal in GOALS)], rows)
