"""SPORCO's coder and learners, with their best settings.

Everything is float32, with `FastSolve` and a fixed, tuned rho. The highpass, FFT planning and all
scoring happen outside the timed part.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sporco.fft
from sporco import signal, util
from sporco.admm import cbpdn
from sporco.dictlrn import cbpdndl, onlinecdl

from .cache import cached
from .images import Array

# Images or iterations so far, seconds so far, and the dictionary.
Snapshot = tuple[int, float, Array]

# The default of the online learner's `eta_a`, and the images after which it is scored.
STEP = 10.0
LADDER = (10, 15, 25, 35, 50, 70, 100, 140, 200, 280, 400)


def stock(name: str) -> Array:
    """One of the dictionaries that SPORCO ships."""
    return np.ascontiguousarray(util.convdicts()[name], np.float32)


def highpass(image: Array) -> Array:
    """The part of an image that is coded."""
    return np.asarray(signal.tikhonov_filter(image, 5, 16)[1], np.float32)


def admm_options(rho: float, iterations: int) -> dict[str, Any]:
    """Options for a fixed number of fast iterations."""
    return {
        "MaxMainIter": iterations,
        "FastSolve": True,
        "HighMemSolve": True,
        "RelaxParam": 1.8,
        "rho": rho,
        "AutoRho": {"Enabled": False},
    }


def coder(dictionary: Array, high: Array, penalty: float, rho: float, iterations: int) -> Any:
    """A one-thread solver whose every `solve` runs `iterations` more."""
    sporco.fft.pyfftw_threads = 1
    options = cbpdn.ConvBPDN.Options(admm_options(rho, iterations))
    return cbpdn.ConvBPDN(dictionary, high, penalty, options, dimK=0)


def functional(solver: Any, high: Array) -> float:
    """The objective at the solver's sparse iterate."""
    error = solver.reconstruct(solver.Y).squeeze() - high
    l1 = np.abs(solver.Y).sum(dtype=np.float64)
    return float(0.5 * np.square(error).sum(dtype=np.float64) + solver.lmbda * l1)


def tune_rho(attempt: Callable[[float, int], int | None], start: float) -> float:
    """Walks from `start` in steps of 1.5 while `attempt(rho, limit)` needs fewer iterations."""
    best, fewest = start, attempt(start, 1000) or 1000
    for factor in (1.5, 1 / 1.5):
        while (needed := attempt(best * factor, fewest - 1)) is not None:
            best, fewest = best * factor, needed
        if best != start:
            break
    return best


@cached
def score(dictionary: Array, images: list[Array], penalty: float) -> float:
    """The test functional after 100 iterations, as a check on the shared evaluator."""
    total = 0.0
    for high in map(highpass, images):
        solver = coder(dictionary, high, penalty, 40 * penalty, 100)
        solver.solve()
        total += functional(solver, high)
    return total


def random_dictionary(image: Array) -> Array:
    """32 random filters of 8x8, with the channels of `image`."""
    return np.random.default_rng(0).standard_normal((8, 8, *image.shape[2:], 32), np.float32)


@cached
def learn_online(
    images: list[Array], count: int, threads: int, start: Array | None = None, step: float = STEP
) -> list[Snapshot]:
    """Online learning by projected SGD, in shuffled epochs, from noise unless there is a
    `start`."""
    start = random_dictionary(images[0]) if start is None else start
    sporco.fft.pyfftw_threads = threads
    options = {"eta_a": step, "eta_b": 5.0, "DataType": np.float32, "CBPDN": admm_options(2.0, 20)}
    make = onlinecdl.OnlineConvBPDNDictLearn
    make(start, 0.1, make.Options(options), dimK=0).solve(highpass(images[0]))
    learner = make(start, 0.1, make.Options(options), dimK=0)
    rng = np.random.default_rng(0)
    order = np.concatenate([rng.permutation(len(images)) for _ in range(count // len(images) + 1)])
    highs = {index: highpass(images[index]) for index in order[:count]}
    snapshots, started = [], time.perf_counter()
    for done, index in enumerate(order[:count], 1):
        learner.solve(highs[index])
        if done in (*LADDER, count):
            dictionary = np.array(learner.getdict().squeeze(), np.float32)
            snapshots.append((done, time.perf_counter() - started, dictionary))
    return snapshots


@cached
def learn_batch(images: list[Array], iterations: int) -> Array:
    """Batch learning by consensus ADMM, with the penalty parameters of SPORCO's example."""
    sporco.fft.pyfftw_threads = 1
    highs = np.stack([highpass(image) for image in images], axis=-1)
    options = {"MaxMainIter": iterations, "CBPDN": {"rho": 5.5}, "CCMOD": {"rho": 10.0}}
    make = cbpdndl.ConvBPDNDictLearn
    settings = make.Options(options, dmethod="cns")
    learner = make(random_dictionary(images[0]), highs, 0.1, settings, dmethod="cns")
    return np.array(learner.solve().squeeze(), np.float32)
