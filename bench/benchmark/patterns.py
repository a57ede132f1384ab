"""Finding labelled events, beside stumpy in signals and trackpy in pictures.

ocdl is told the size of the filters. A peer is also told the number of kinds, and has the settings
that score best against the labels. Its time is that of one call with those, once it is compiled.
"""

import importlib.util
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import stumpy
import trackpy
from scipy.cluster.vq import kmeans2
from scipy.signal import find_peaks

from . import product
from .images import Array
from .study import Study

# The data of a task with its labels, as the tasks' own script has it.
Case: TypeAlias = Any
# One attempt of a peer: its settings, the places, their patterns, and its seconds of CPU.
Attempt: TypeAlias = tuple[str, Array, Array, float]


def tasks_in(folder: Path) -> ModuleType:
    """The script that makes and scores the tasks."""
    spec = importlib.util.spec_from_file_location("score", folder / "score.py")
    assert spec and spec.loader
    module = sys.modules["score"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def kinds_of(case: Case) -> int:
    """Those that have five events or more, which are the ones that count."""
    return int((np.unique(case.kinds, return_counts=True)[1] >= 5).sum())


def with_stumpy(case: Case) -> Iterator[Attempt]:
    """The best motifs of the first channel, and then the nearest motif at each good match."""
    signal = np.ascontiguousarray(case.data[:, 0], np.float64)
    for share in (0.85, 0.5):
        window, began = int(share * case.size[0]), time.process_time()
        profile = stumpy.stump(signal, window)[:, 0].astype(np.float64)
        profiled = time.process_time() - began
        for correlation in (0.98, 0.95, 0.9, 0.8, 0.7):
            limit, began = np.sqrt(2 * window * (1 - correlation)), time.process_time()
            search = {"max_distance": limit, "cutoff": limit, "max_matches": None}
            _, motifs = stumpy.motifs(signal, profile, 2, max_motifs=kinds_of(case), **search)
            starts = [motif[0] for motif in motifs if len(motif)] or [0]
            distances = np.array([stumpy.mass(signal[at : at + window], signal) for at in starts])
            places, _ = find_peaks(-distances.min(0), -limit, distance=0.8 * case.size[0])
            seconds = profiled + time.process_time() - began
            settings = f"a window of {window}, a correlation of {correlation}"
            yield settings, places[:, None] + window // 2, distances.argmin(0)[places], seconds


def with_trackpy(case: Case) -> Iterator[Attempt]:
    """Bright spots, which k-means on their masses sorts into kinds."""
    picture = case.data[..., 0]
    for diameter, percentile in itertools.product(range(9, 35, 2), (30, 64)):
        began = time.process_time()
        spots = trackpy.locate(picture, diameter, percentile=percentile)
        seconds, masses = time.process_time() - began, spots["mass"].to_numpy()
        for share in (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7):
            is_kept = masses >= share * np.median(masses)
            starts = np.quantile(masses[is_kept], np.linspace(0.1, 0.9, kinds_of(case)))
            _, kinds = kmeans2(masses[is_kept], starts, minit="matrix")
            settings = f"a diameter of {diameter}, percentile {percentile}, {share} of the mass"
            yield settings, spots[["y", "x"]].to_numpy()[is_kept], kinds, seconds


def at_its_best(
    tasks: ModuleType, cases: list[Case], peer: Callable[[Case], Iterator[Attempt]], column: int
) -> list[object]:
    """The cells for the one set of settings with the best mean score in this `column`."""
    rows: dict[str, list[list[float]]] = {}
    for case in cases:
        for settings, places, patterns, seconds in peer(case):
            rows.setdefault(settings, []).append([*tasks.score(case, places, patterns), seconds])
    best = max(rows, key=lambda settings: float(np.mean(rows[settings], 0)[column]))
    return [*cells(np.mean(rows[best], 0)), best]


def cells(means: Array) -> list[object]:
    """Found, sorted and the seconds."""
    return [f"{means[0]:.3f}", f"{means[1]:.3f}", f"{means[-1]:.2f} s"]


def run(study: Study) -> None:
    """Means over the cases of each task."""
    if not study.tasks:
        print("patterns: there are no labelled tasks, so this is left out; see --tasks\n")
        return
    tasks = tasks_in(study.tasks)
    makers = tasks.tasks(study.seed)

    def with_ocdl(chosen: dict[str, Any]) -> dict[str, Array]:
        means: dict[str, Array] = tasks.table(lambda own: tasks.find(product.BINARY, own), chosen)
        return means

    means = with_ocdl(makers)
    rows = [[name, *cells(own), f"{own[3]:.1f}", f"{own[4]:.1f}"] for name, own in means.items()]
    study.table("patterns", ["task", "found", "sorted", "CPU", "patterns", "kinds"], rows)

    rows = []
    next(with_stumpy(next(iter(makers["motifs-5"]()))))
    next(with_trackpy(next(iter(makers["atoms"]()))))
    for name, every, peer, column in [
        ("motifs-20", 1, with_stumpy, 1),
        ("heartbeats", 4, with_stumpy, 1),
        ("atoms", 1, with_trackpy, 1),
        ("nuclei", 1, with_trackpy, 0),
    ]:
        cases = list(makers[name]())[every - 1 :: every]
        rows.append([name, "ocdl", *cells(with_ocdl({name: cases.copy})[name]), "the size"])
        label = peer.__name__.removeprefix("with_")
        rows.append([name, label, *at_its_best(tasks, cases, peer, column)])
    study.table("patterns-peers", ["task", "tool", "found", "sorted", "CPU", "settings"], rows)
