"""Finding patterns that are planted in signals, with no flags but the number of filters.

The defaults for signals were chosen on the patterns of `rounded` and `ringing`. Those that are
measured here are of other kinds.
"""

import statistics
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import product
from .study import Study

Signal = NDArray[np.float64]
Family = Callable[[Signal, np.random.Generator], Signal]

PATTERNS, PATTERN_LENGTH, FILTERS = 3, 48, 6
SIGNALS, SIGNAL_LENGTH = 10, 20_000
SEEDS = range(9)
# What suits photographs, with a λ for the scale of the data.
AS_PICTURES = ("--plain", "--lambda-ratio", 0.05, "--outliers", "keep")


def rounded(time: Signal, rng: np.random.Generator) -> Signal:
    """Smoothed noise."""
    smooth = np.convolve(rng.standard_normal(time.size), np.hanning(7), "same")
    return np.asarray(smooth * np.sin(np.pi * time))


def ringing(time: Signal, rng: np.random.Generator) -> Signal:
    """A tone that starts at once and dies away."""
    return np.sin(2 * np.pi * rng.uniform(2, 10) * time) * np.exp(-rng.uniform(2, 5) * time)


def chirp(time: Signal, rng: np.random.Generator) -> Signal:
    """A tone that rises or falls."""
    start, end = rng.permutation([rng.uniform(1, 4), rng.uniform(6, 12)])
    phase = 2 * np.pi * (start + (end - start) * time / 2) * time
    return np.asarray(np.sin(phase) * np.sin(np.pi * time))


def spikes(time: Signal, rng: np.random.Generator) -> Signal:
    """Three bumps of alternating sign, as in a heartbeat."""
    places, widths = (
        np.array([0.25, 0.45, 0.7]) + rng.uniform(-0.07, 0.07, 3),
        rng.uniform(0.02, 0.08, 3),
    )
    bumps = np.exp(-0.5 * ((time[:, None] - places) / widths) ** 2)
    return np.asarray(bumps @ (rng.uniform(0.4, 1, 3) * [1, -1, 1]))


def steps(time: Signal, rng: np.random.Generator) -> Signal:
    """Eight random levels."""
    return np.asarray(rng.standard_normal(8)[(8 * time).astype(int)])


@dataclass(frozen=True)
class Case:
    """Events have a norm of 0.7 to 1.3, in noise of 0.02."""

    spacing: int = 200
    loudest: float = 1
    bursts: float = 0
    scale: float = 1
    offset: float = 0


CASES = {
    "one event in 200 values": Case(),
    "times 1e-13": Case(scale=1e-13),
    "times 1e4, plus 1e7": Case(scale=1e4, offset=1e7),
    "bursts over a tenth": Case(bursts=0.1),
    "one event in 5,000 values": Case(spacing=5000),
    "one pattern six times as loud": Case(loudest=6),
}


def patterns(families: list[Family], rng: np.random.Generator) -> list[Signal]:
    """One of each family in turn, with a mean of zero and a norm of one."""
    time = (np.arange(PATTERN_LENGTH) + 0.5) / PATTERN_LENGTH
    drawn = [families[index % len(families)](time, rng) for index in range(PATTERNS)]
    return [(one - one.mean()) / np.linalg.norm(one - one.mean()) for one in drawn]


def signal(truth: list[Signal], case: Case, rng: np.random.Generator) -> Signal:
    """A burst is 200 values of noise that is about five times as large as the events."""
    values = 0.02 * rng.standard_normal(SIGNAL_LENGTH)
    for start in rng.integers(0, SIGNAL_LENGTH - PATTERN_LENGTH, SIGNAL_LENGTH // case.spacing):
        which = rng.integers(len(truth))
        size = rng.uniform(0.7, 1.3) * (case.loudest if which == 0 else 1)
        values[start : start + PATTERN_LENGTH] += size * truth[which]
    slots = SIGNAL_LENGTH // 200
    for slot in rng.choice(slots, round(case.bursts * slots), replace=False):
        values[200 * slot : 200 * slot + 200] += 0.7 * rng.standard_normal(200)
    return case.scale * values + case.offset


def match(truth: list[Signal], dictionary: Signal) -> float:
    """The worst, over the patterns, of the best correlation with a filter at any shift."""
    filters = [one / np.linalg.norm(one) for one in dictionary[0].T]
    return min(max(float(np.abs(np.correlate(f, p, "full")).max()) for f in filters) for p in truth)


def trial(families: list[Family], case: Case, seed: int, *flags: object) -> float:
    """The match of one run."""
    rng = np.random.default_rng(seed)
    truth = patterns(families, rng)
    data = product.saved_all([signal(truth, case, rng).astype(np.float32) for _ in range(SIGNALS)])
    out, _ = product.train(data, 400, "--filters", FILTERS, *flags)
    return match(truth, np.load(out / "dictionary.npy"))


def run(study: Study) -> None:
    """The median and the worst over the seeds, each of which has its own patterns."""

    def cell(case: Case, flags: tuple[object, ...]) -> str:
        matches = [trial([chirp, spikes, steps], case, seed, *flags) for seed in SEEDS]
        return f"{statistics.median(matches):.3f} ({min(matches):.3f})"

    ways = {
        "settings for photographs": AS_PICTURES,
        "--outliers keep": ("--outliers", "keep"),
        "defaults": (),
    }
    rows = [[name, *(cell(case, flags) for flags in ways.values())] for name, case in CASES.items()]
    study.table("planted", ["signal", *ways], rows)
