"""The Python package: scripts that run on SPORCO and on `ocdl.sporco`, and the cost of a call.

Both sides run the same script on two cores. Its options are those of SPORCO's own examples, and
each result is scored by one formula, or by one coder.
"""

import importlib
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sporco.fft

import ocdl

from . import images, peer, product
from .images import Array
from .study import Study

SIDE = 128
Script = Callable[[str], Callable[[], float]]


def coding(D: Array, S: Array, penalty: float, W: Array | None = None) -> Script:
    """A script returns the means to score it, so that scoring is not timed."""

    def script(package: str) -> Callable[[], float]:
        cbpdn = importlib.import_module(f"{package}.admm.cbpdn")
        options = {"MaxMainIter": 200, "RelStopTol": 5e-3}
        if W is None:
            solver = cbpdn.ConvBPDN(D, S, penalty, cbpdn.ConvBPDN.Options(options), dimK=0)
        else:
            make = cbpdn.ConvBPDNMaskDcpl
            solver = make(D, S, penalty, W, make.Options(options | {"rho": 0.5}), dimK=0)
        X = solver.solve()

        def score() -> float:
            error = (solver.reconstruct(X).squeeze() - S) * (1 if W is None else W)
            return float(0.5 * np.square(error).sum() + penalty * np.abs(X).sum())

        return score

    return script


def scored(D: Any, S: Array) -> Callable[[], float]:
    """The functional of the signals along the last axis of `S`."""
    return lambda: ocdl.load(D, highpass=0).evaluate(S, axes="yxn", accuracy=1e-4).functional


def batch(S: Array, side: int, size: object) -> Script:
    """100 iterations by consensus."""

    def script(package: str) -> Callable[[], float]:
        make = importlib.import_module(f"{package}.dictlrn.cbpdndl").ConvBPDNDictLearn
        options = {"MaxMainIter": 100, "DictSize": size, "CBPDN": {"rho": 5.5}}
        settings = make.Options(options | {"CCMOD": {"rho": 10.0, "ZeroMean": True}}, dmethod="cns")
        start = np.random.default_rng(0).standard_normal((side, side, 32), np.float32)
        return scored(make(start, S, 0.1, settings, dmethod="cns").solve(), S)

    return script


def online(S: Array) -> Script:
    """50 steps of one image."""

    def script(package: str) -> Callable[[], float]:
        make = importlib.import_module(f"{package}.dictlrn.onlinecdl").OnlineConvBPDNDictLearn
        coder = {"rho": 5.0, "AutoRho": {"Enabled": True}, "RelStopTol": 1e-7, "MaxMainIter": 50}
        start = np.random.default_rng(0).standard_normal((8, 8, 32), np.float32)
        learner = make(start, 0.1, make.Options({"CBPDN": coder | {"FastSolve": False}}))
        for step in range(50):
            learner.solve(S[..., [step % S.shape[-1]]])
        return scored(learner.getdict(), S)

    return script


def beside_sporco(study: Study) -> None:
    """On the middles of training images."""
    sporco.fft.pyfftw_threads = 2
    highs = [
        peer.highpass(images.centre(images.load(f), SIDE)) for f in images.files(study.train)[:5]
    ]
    stack, grey = np.stack(highs, axis=-1), peer.stock("G:12x12x36")
    mask = (np.random.default_rng(0).random((SIDE, SIDE)) < 0.7).astype(np.float32)
    scripts = {
        "grey coding": coding(grey, highs[0], 0.05),
        "masked coding": coding(grey, highs[0], 0.05, mask),
    }
    if study.colour:
        colour = images.centre(images.load(images.files(study.colour)[0], colour=True), SIDE)
        scripts["colour coding"] = coding(peer.stock("RGB:8x8x3x64"), peer.highpass(colour), 0.05)
    scripts["batch learning"] = batch(stack, 8, None)
    scripts["multi-scale learning"] = batch(stack, 12, ((8, 8, 16), (12, 12, 16)))
    scripts["online learning"] = online(stack)
    rows = []
    for name, script in scripts.items():
        seconds, values = [], []
        for package in ("sporco", "ocdl.sporco"):
            started = time.perf_counter()
            score = script(package)
            seconds.append(time.perf_counter() - started)
            values.append(score())
        times = [f"{seconds[0]:.1f} s", f"{seconds[1]:.2f} s", f"{seconds[0] / seconds[1]:.0f}×"]
        rows.append([name, *times, f"{100 * (values[1] / values[0] - 1):+.2f} %"])
    study.table("shim", ["script", "SPORCO", "`ocdl.sporco`", "speed-up", "functional"], rows)


def overhead(study: Study) -> None:
    """A whole call of `encode`, beside the time that the solver reports, in turns."""
    model, rows = ocdl.load(peer.stock("G:8x8x32")), []
    tests = [(product.saved(image), image) for image in images.load_all(study.test)[:20]]
    for threads in (1, 2):
        pairs = []
        for file, image in tests * 3:
            solver = model.evaluate(file, accuracy=1e-3, threads=threads).images[0].seconds
            started = time.perf_counter()
            model.encode(image, threads=threads)
            pairs.append((solver, time.perf_counter() - started))
        solver = statistics.median(own for own, _ in pairs)
        excess = statistics.median(whole / own - 1 for own, whole in pairs)
        rows.append([threads, f"{1e3 * solver:.1f} ms", f"{100 * excess:+.1f} %"])
    study.table("overhead", ["threads", "solver", "whole call"], rows)


def run(study: Study) -> None:
    """Both."""
    overhead(study)
    beside_sporco(study)
