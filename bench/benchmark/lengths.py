"""Long filters beside an earlier release, and time and memory against a recording's length."""

import json
import statistics
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from . import product
from .admm import Admm
from .coding import ACCURACY, timed
from .images import Array
from .peer import tune_rho
from .study import Study

RATE = 44_100
# The length and the number of the filters, each for a sound of its own.
SOUNDS = ((4096, 3), (4096, 8), (3000, 3), (3500, 6), (3000, 12))
# With more filters, finding the best rho of the ADMM takes too long.
FEW = 3
HEARTBEAT, DAY = 300, 360 * 86_400


def percussion(seed: int, frames: int = 200_000) -> Array:
    """Simulated strokes on three instruments: a falling tone, a rattle, and ringing partials."""
    rng, t = np.random.default_rng(seed), np.arange(2800) / RATE
    low = np.sin(2 * np.pi * rng.uniform(50, 120) * t * (1 + np.exp(-t * 40)))
    rattle = lfilter([1], [1, -rng.uniform(0.2, 0.8)], rng.standard_normal(len(t)))
    ring = np.sin(2 * np.pi * rng.uniform(200, 3000, (4, 1)) * t).sum(axis=0)
    strokes = [
        own / np.abs(own).max() * np.exp(-t * rng.uniform(50, 90)) for own in (low, rattle, ring)
    ]
    sound = 0.01 * rng.standard_normal(frames)
    for start in rng.integers(0, frames - len(t), frames // 5000):
        sound[start : start + len(t)] += rng.uniform(0.3, 0.8) * strokes[rng.integers(3)]
    return sound.astype(np.float32)


def solve(binary: Path, run: Path, data: Path, *flags: object) -> tuple[float, float]:
    """The functional, and the least seconds in the solver on one thread."""
    arguments = ("eval", run, data, "--json", "--highpass", 0, "--threads", 1, *flags)
    calls = (product.Process(*arguments, binary=binary).finish() for _ in range(2))
    scores = [json.loads(call.output)["images"][0] for call in calls]
    return scores[0]["functional"], min(score["seconds"] for score in scores)


def by_admm(run: Path, sound: Array, goal: float) -> float:
    """The seconds of the plain ADMM with its best rho, which stops once it is at the goal."""
    filters, penalty = np.load(run / "dictionary.npy"), product.record(run)["settings"]["lambda"]
    seconds = {}

    def attempt(rho: float, limit: int) -> int | None:
        solver, paces = Admm(filters, sound[None], penalty, rho), []
        for iteration in range(1, limit + 1):
            paces.append(timed(solver.step))
            if iteration % 5 == 0 and solver.functional() <= goal:
                seconds[rho] = iteration * statistics.median(paces)
                return iteration
        return None

    return seconds[tune_rho(attempt, 300 * penalty)]


def filters(study: Study) -> None:
    """Each dictionary has the defaults that signals had in 0.3, whose codes are the denser."""
    rows = []
    for seed, (length, count) in enumerate(SOUNDS):
        data = product.saved(sound := percussion(seed))
        usual = ("--plain", "--highpass", 10**6, "--lambda-ratio", 0.05)
        run, _ = product.train(data, 8, "--filter-size", length, "--filters", count, *usual)
        goal = solve(product.BINARY, run, data, "--tolerance", 1e-4)[0] * (1 + ACCURACY)
        binaries = [product.BINARY, *([study.baseline] if study.baseline else [])]
        (value, ours), *others = (solve(own, run, data, "--accuracy", ACCURACY) for own in binaries)
        if value > goal:
            raise RuntimeError(f"the coder stopped at {value}, above {goal}")
        peers = [by_admm(run, sound, goal) if count <= FEW else None, *(own for _, own in others)]
        cells = [f"{own:.2f} s; {own / ours:.1f}×" if own else "–" for own in peers]
        rows.append([f"{count} of {length:,}", f"{ours:.3f} s", *cells])
        print(*rows[-1], sep=" | ", flush=True)
    study.table("filters", ["filters", "ocdl", "plain ADMM", "baseline"][: len(rows[0])], rows)


def heartbeats(frames: int) -> Array:
    """A simulated recording with a beat about every `HEARTBEAT` values, noise and a drift."""
    rng, t = np.random.default_rng(0), np.arange(160.0)
    waves = ((0.15, 25, 8), (-0.2, 55, 3), (1, 62, 3), (-0.3, 69, 3), (0.3, 125, 12))
    beat = sum(size * np.exp(-np.square((t - at) / width)) for size, at, width in waves)
    signal = 0.03 * rng.standard_normal(frames, np.float32)
    signal += 0.2 * np.sin(np.arange(frames) / 700)
    for start in range(0, frames - 2 * HEARTBEAT, HEARTBEAT):
        signal[start + rng.integers(60) :][: len(t)] += rng.normal(1, 0.1) * beat
    return signal


def recordings(study: Study) -> None:
    """Whole processes on two threads, for a tenth of a day and for a day."""
    day = heartbeats(DAY)
    run, _ = product.train(product.saved(day[:200_000]), 100, "--filter-size", 200, "--filters", 4)
    gappy = day.copy()
    gappy.reshape(-1, 1000)[:, :10] = np.nan
    whole, holed = ([product.saved(own[:n]) for n in (DAY // 10, DAY)] for own in (day, gappy))
    rows = []
    for command, files, suffix in [
        ("eval", whole, ""),
        ("encode", whole, ".npz"),
        ("denoise", whole, ".npy"),
        ("inpaint", holed, ".npy"),
    ]:
        out = ("--out", product.fresh(suffix)) if suffix else ()
        short, long = (product.call(command, run, file, *out, "--threads", 2) for file in files)
        cells = [f"{call.seconds:.1f} s, {call.peak_megabytes:.0f} MB" for call in (short, long)]
        busy = f"{50 * long.cpu_seconds / long.seconds:.0f} %"
        rows.append([f"`{command}`", *cells, f"{long.seconds / short.seconds:.1f}×", busy])
        print(*rows[-1], sep=" | ", flush=True)
    study.table("recordings", ["command", "a tenth", "a day", "time", "two cores busy"], rows)
