"""SPORCO's own convolutional examples, on SPORCO and on `ocdl.sporco`.

They are fetched with SPORCO's source distribution. Each pair of results is scored on the problem
that SPORCO's solver was given: codes by the functional's formula, and dictionaries by one coder.
"""

import pickle
import re
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import sporco

from ocdl.sporco.admm import cbpdn

from . import product
from .cache import cached
from .images import Array
from .study import Study

Problem = dict[str, Any]
# It would download its film first.
VOLUME = "cbpdndl_video"


@dataclass
class Outcome:
    """What one script did."""

    solvers: dict[str, dict[str, Any]]
    printed: str
    error: str | None


def scripts() -> list[Path]:
    """All of them, in a scratch folder."""
    (folder := product.fresh()).mkdir()
    flags = ["--quiet", "--no-deps", "--no-binary", "sporco", "--dest", str(folder)]
    download = [sys.executable, "-m", "pip", "download", *flags, f"sporco=={sporco.__version__}"]
    subprocess.run(download, check=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    return sorted(folder.glob("*/examples/scripts/c[sd][cl]/*.py"))


def outcome(source: str, package: str) -> Outcome:
    """Runs a script in a process of its own."""
    script, result = product.fresh(".py"), product.fresh()
    script.write_text(source)
    command = [sys.executable, "-m", "benchmark.example", str(script), package, str(result)]
    call = subprocess.run(command, capture_output=True, text=True)
    if call.returncode != 0:
        return Outcome({}, call.stdout, call.stderr.splitlines()[-1])
    return Outcome(pickle.loads(result.read_bytes()), call.stdout, None)


@cached
def on_sporco(source: str) -> Outcome:
    """The slow half."""
    return outcome(source, "sporco")


def functional(problem: Problem, D: Array, X: Array) -> float:
    """In double precision, one filter at a time."""
    S, mu, size = problem["S"], problem.get("mu", 0), problem["S"].shape[:2]
    of_l1 = np.broadcast_to(problem.get("wl1", 1), X.shape)
    of_gradient = np.broadcast_to(problem.get("Wgrd", 0), X.shape)
    spectrum, penalty = np.zeros((), complex), 0.0
    for m in range(X.shape[-1]):
        x, d = X[..., m].astype(float), D[..., m].astype(float)
        spectrum = spectrum + scipy.fft.rfft2(d, size, (0, 1)) * scipy.fft.rfft2(x, size, (0, 1))
        squares = sum((x - np.roll(x, 1, axis)) ** 2 for axis in (0, 1))
        penalty += problem["lmbda"] * np.abs(of_l1[..., m] * x).sum()
        penalty += mu * (of_gradient[..., m] * squares).sum() / 2
        penalty += mu * problem.get("wl2", 0) * (x**2).sum() / 2
        penalty += mu * problem.get("wl21", 0) * np.sqrt((x**2).sum(axis=2)).sum()
    error = problem.get("W", 1) * (scipy.fft.irfft2(spectrum, size, (0, 1))[..., None] - S)
    return float(np.square(error).sum() / 2 + penalty)


def best_code(problem: Problem, D: Array) -> Array:
    """For a dictionary that was learned."""
    names = {"wl1": "L1Weight", "wl21": "L21Weight", "Wgrd": "GradWeight"}
    options = {names[name]: problem[name] for name in names.keys() & problem.keys()}
    if "mu" not in problem:
        return cbpdn.ConvBPDNMaskDcpl(D, problem["S"], problem["lmbda"], problem.get("W")).solve()
    make = cbpdn.ConvBPDNJoint if "wl21" in problem else cbpdn.ConvBPDNGradReg
    return make(D, problem["S"], problem["lmbda"], problem["mu"], options).solve()


def score(problem: Problem, found: dict[str, Any]) -> float:
    """The functional of what a solver `found`."""
    D, maps = found["dictionary"] if "dictionary" in found else problem["D"], found.get("maps")
    if maps is None:
        return functional(problem, D, best_code(problem, D))
    return functional(problem, D, maps.toarray() if scipy.sparse.issparse(maps) else maps)


def psnrs(printed: str) -> list[float]:
    """Those that a script has printed for its results."""
    lines = (line for line in printed.splitlines() if not line.startswith(("Corrupted", "Noisy")))
    return [float(found[1]) for line in lines if (found := re.search(r"PSNR: *([\d.]+)", line))]


def cells(ours: Outcome, theirs: Outcome) -> list[str]:
    """The changes in the functional and the PSNR, and the speed-up, for each solver."""
    pairs = [(ours.solvers[name], found) for name, found in theirs.solvers.items()]
    ratios = (score(peer["problem"], own) / score(peer["problem"], peer) for own, peer in pairs)
    gains = zip(psnrs(ours.printed), psnrs(theirs.printed), strict=True)
    return [
        ", ".join(f"{100 * (ratio - 1):+.2f} %" for ratio in ratios),
        ", ".join(f"{own - peer:+.2f} dB" for own, peer in gains),
        ", ".join(f"{peer['seconds'] / own['seconds']:.0f}×" for own, peer in pairs),
    ]


def run(study: Study) -> None:
    """A script that does not run shows its error instead."""
    rows = []
    for script in scripts():
        if script.stem == VOLUME:
            rows.append([script.stem, "not run, since volumes are not offered", "", ""])
            continue
        ours = outcome(source := script.read_text(), "ocdl.sporco")
        theirs = ours if ours.error else on_sporco(source)
        rows.append(
            [script.stem, *([theirs.error, "", ""] if theirs.error else cells(ours, theirs))]
        )
        print(*rows[-1], sep="; ", flush=True)
    study.table("examples", ["example", "functional", "PSNR", "speed-up"], rows)
