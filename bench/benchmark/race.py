"""Learning beside SPORCO's online learner, from one start and by one rule."""

import inspect
import math
import statistics
from pathlib import Path

import numpy as np

from . import images, peer, product
from .images import Array
from .study import Curve, Study

SEEDS = (0, 1, 2)
MARGINS = (0.005, 0.002, 0.0)
TUNING_IMAGES, HELD_OUT = 100, 20
STEP_FACTOR = 2.5


def score(dictionary: Array | Path, data: Path) -> float:
    """By ocdl's coder, for both sides."""
    path = dictionary if isinstance(dictionary, Path) else product.saved(dictionary)
    return product.score(path, data, "--iterations", 10)


def common_start(study: Study) -> Array:
    """ocdl's patterns, as its first sample leaves them. Rounding keeps the peer's cache valid."""
    run, _ = product.train(study.train, 1)
    return np.asarray(np.load(run / "dictionary.npy").round(2), np.float32)


def tuned_step(train: list[Array], start: Array) -> float:
    """Walks from SPORCO's default while a short run scores better on other training images."""
    held_out = product.saved_all(train[-HELD_OUT:])

    def value(step: float) -> float:
        learned = peer.learn_online(train[:-HELD_OUT], TUNING_IMAGES, 1, start, step)[-1][2]
        print(f"SPORCO's step {step:.3g}: {(result := score(learned, held_out)):.2f}", flush=True)
        return result

    best, lowest = peer.STEP, value(peer.STEP)
    for factor in (1 / STEP_FACTOR, STEP_FACTOR):
        while (found := value(best * factor)) < lowest:
            best, lowest = best * factor, found
        if best != peer.STEP:
            break
    return best


def arrival(curve: Curve, goal: float) -> float:
    """The time of the first point from which a curve stays at or below `goal`."""
    return next(
        (t for i, (t, _) in enumerate(curve) if all(value <= goal for _, value in curve[i:])),
        math.inf,
    )


def run(study: Study) -> None:
    """Both are scored after the same numbers of images. ocdl's times are whole processes."""
    train, start = images.load_all(study.train), common_start(study)
    step = tuned_step(train, start)
    snapshots = peer.learn_online(train, peer.LADDER[-1], 1, start, step)
    # Every image takes SPORCO equally long, so its pace is measured now, on one thread and two.
    timed = inspect.unwrap(peer.learn_online)
    pace = min(timed(train[:10], 10, threads, start, step)[-1][1] / 10 for threads in (1, 2))
    theirs = [(pace * count, score(learned, study.test)) for count, _, learned in snapshots]

    def point(seed: int, samples: int) -> tuple[float, float]:
        flags = ("--seed", seed, "--init", product.saved(start))
        folder, call = product.train(study.train, samples, *flags)
        return call.seconds, score(folder, study.test)

    ours = [[point(seed, samples) for samples in peer.LADDER] for seed in SEEDS]
    rows = []
    for margin in MARGINS:
        goal = theirs[-1][1] * (1 + margin)
        their_time, times = arrival(theirs, goal), [arrival(curve, goal) for curve in ours]
        cells = ", ".join(f"{t:.1f} s" if t < math.inf else "not reached" for t in times)
        ratio = their_time / statistics.median(times)
        name = f"{goal:.1f} (+{100 * margin:g} %)"
        rows.append([name, f"{their_time:.0f} s", cells, f"{ratio:.0f}×" if ratio else "none"])
    print(f"SPORCO's step is {step:.3g}, and ocdl ends at", *(f"{c[-1][1]:.1f}" for c in ours))
    study.table("race", ["functional", "SPORCO", "ocdl, by seed", "median speed-up"], rows)
    curves = {f"ocdl, seed {seed}": curve for seed, curve in zip(SEEDS, ours, strict=True)}
    study.plot("race", "seconds", {"SPORCO online": theirs} | curves)
