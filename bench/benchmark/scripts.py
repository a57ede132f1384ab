"""A short script for each of SPORCO's classes, which runs on SPORCO and on `ocdl.sporco`.

Their options are in the manner of SPORCO's examples. Each returns what it has found, for
`examples.score`.
"""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .examples import Problem, best_code
from .images import Array

LAMBDA, MU = 0.05, 0.05
CODING = {"MaxMainIter": 200, "RelStopTol": 5e-3}
# Takes the name of a package.
Script = Callable[[str], dict[str, Any]]
Case = tuple[Problem, Script]


def named(package: str, path: str) -> Any:
    """A class of either package."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"{package}.{module}"), name)


def posed(S: Array, W: Array | None, **more: object) -> Problem:
    """For signals of rows, columns, channels and signals."""
    return {"S": S[..., None], "W": 1 if W is None else W[..., None], "lmbda": LAMBDA} | more


def start() -> Array:
    """32 filters of noise."""
    return np.random.default_rng(0).standard_normal((8, 8, 32), np.float32)


def coding(
    path: str, D: Array, S: Array, options: dict[str, Any], W: Array | None = None, **term: float
) -> Case:
    """One image of rows, columns and channels. `term` names the weights of a second term."""
    signal, mask = S.squeeze(), () if W is None else (W.squeeze(),)

    def script(package: str) -> dict[str, Any]:
        make = named(package, path.replace("AddMaskSim", "ConvBPDN"))
        keywords = {"opt": make.Options(CODING | options), "dimK": 0}
        if path.endswith("AddMaskSim"):
            solver = named(package, path)(make, D, signal, *mask, LAMBDA, **keywords)
        else:
            solver = make(D, signal, LAMBDA, *mask, *[MU] * len(term), **keywords)
        return {"maps": solver.solve()}

    bank = D.reshape(*D.shape[:2], -1, 1, D.shape[-1])
    return posed(S[..., None], None if W is None else W[..., None], D=bank, mu=MU, **term), script


def update(path: str, D: Array, S: Array, options: dict[str, Any], W: Array | None = None) -> Case:
    """100 iterations on the codes that `D` gives to grey images."""
    problem = posed(S[:, :, None], None if W is None else W[:, :, None])
    Z = best_code(problem, D)
    mask = () if W is None else (problem["W"],)

    def script(package: str) -> dict[str, Any]:
        make = named(package, path)
        solver = make(Z, S, *mask, D.shape, make.Options({"MaxMainIter": 100} | options), dimK=1)
        solver.solve()
        return {"dictionary": solver.getdict(), "maps": Z}

    return problem, script


def batch(path: str, S: Array, rho: float, W: Array | None = None) -> Case:
    """100 iterations by consensus, from noise."""
    options = {"MaxMainIter": 100, "CBPDN": {"rho": 50 * LAMBDA + 0.5}}
    options["CCMOD"] = {"rho": rho, "ZeroMean": True}
    method, mask = {} if "Consensus" in path else {"dmethod": "cns"}, () if W is None else (W,)

    def script(package: str) -> dict[str, Any]:
        make, D0 = named(package, path), start()
        return {"dictionary": make(D0, S, LAMBDA, *mask, make.Options(options, **method)).solve()}

    return posed(S[:, :, None], None if W is None else W[:, :, None]), script


def alternation(S: Array) -> Case:
    """100 iterations of a coder and an update, from noise."""

    def script(package: str) -> dict[str, Any]:
        paths = "admm.cbpdn.ConvBPDN admm.ccmod.ConvCnstrMOD_Consensus dictlrn.dictlrn.DictLearn"
        coder, updater, learner = (named(package, path) for path in paths.split())
        D0 = start() / np.linalg.norm(start(), axis=(0, 1))
        xstep = coder(D0, S, LAMBDA, coder.Options({"MaxMainIter": 1, "rho": 50 * LAMBDA + 0.5}))
        dstep = updater(None, S, D0.shape, updater.Options({"MaxMainIter": 1, "rho": 10.0}))
        return {"dictionary": learner(xstep, dstep, learner.Options({"MaxMainIter": 100})).solve()}

    return posed(S[:, :, None], None), script


def online(path: str, S: Array, W: Array | None = None) -> Case:
    """50 steps of one image, from noise."""
    coder = {"rho": 3.0, "AutoRho": {"Enabled": W is None}, "RelStopTol": 1e-4, "MaxMainIter": 50}

    def script(package: str) -> dict[str, Any]:
        make = named(package, path)
        learner = make(start(), LAMBDA, make.Options({"eta_b": 20.0, "CBPDN": coder}))
        for step in range(50):
            learner.solve(*(one[..., [step % S.shape[-1]]] for one in (S, W) if one is not None))
        return {"dictionary": learner.getdict()}

    return posed(S[:, :, None], None if W is None else W[:, :, None]), script
