"""Runs one of SPORCO's example scripts, and keeps what its solvers were asked and what they found.

python -m benchmark.example SCRIPT PACKAGE RESULT
"""

import builtins
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import scipy.sparse

# The modules that solve convolutional problems. Images, plots and filters stay SPORCO's.
SOLVERS = re.compile(
    r"^from sporco(?=\.(?:cupy|pgm|dictlrn)\b(?! import bpdndl)"
    r"|\.admm import (?!tvl2)| import cuda)",
    re.MULTILINE,
)


def problem(coder: Any, variables: dict[str, Any]) -> dict[str, Any]:
    """What one of SPORCO's coders minimises."""
    inner = getattr(coder, "cbpdn", coder)
    names = ("D", "S", "W", "lmbda", "mu", "wl1", "wl21", "Wgrd")
    found = {name: np.asarray(getattr(inner, name)) for name in names if hasattr(inner, name)}
    if inner is not coder:
        # `AddMaskSim` has appended an impulse for each channel.
        for name in ("D", "wl1", "Wgrd"):
            if name in found and found[name].size > 1:
                found[name] = found[name][..., : coder.cri.M]
        found["W"] = variables["mskp"].reshape(found["S"].shape)
    return found


def findings(solver: Any, variables: dict[str, Any], is_sporco: bool) -> dict[str, Any]:
    """Only SPORCO's own solvers are asked for the problem."""
    found: dict[str, Any] = {"seconds": solver.timer.elapsed("solve")}
    if hasattr(solver, "getdict"):
        found["dictionary"] = solver.getdict()
    if not hasattr(solver, "getdict") or hasattr(solver, "Z") and "X" in variables:
        maps = variables["X"] if "dictionary" in found else solver.getcoef()
        found["maps"] = scipy.sparse.coo_array(maps)
    if is_sporco and "dictionary" not in found:
        found["problem"] = problem(solver, variables)
    elif is_sporco and hasattr(solver, "dstep") and not callable(solver.dstep):
        found["problem"] = problem(solver.xstep, variables)
    elif is_sporco:
        signal = variables["sh"]
        shape = (*signal.shape[:2], -1, signal.shape[-1], 1)
        found["problem"] = {"S": signal.reshape(shape), "lmbda": variables["lmbda"]}
        if "Mask" in type(solver).__name__:
            found["problem"]["W"] = variables["W"].reshape(shape)
    return found


def main(script: str, package: str, result: str) -> None:
    """Only the script's imports are changed. Its figures are drawn, and shown to nobody."""
    matplotlib.use("agg")
    builtins.input = lambda *_: ""
    variables: dict[str, Any] = {"__name__": "__main__"}
    source = SOLVERS.sub(f"from {package}", Path(script).read_text())
    exec(compile(source, script, "exec"), variables)
    solvers = {
        name: findings(value, variables, package == "sporco")
        for name, value in variables.items()
        if hasattr(value, "getitstat")
        and name not in ("xstep", "dstep")
        and "tvl2" not in type(value).__module__
    }
    Path(result).write_bytes(pickle.dumps(solvers))


if __name__ == "__main__":
    main(*sys.argv[1:])
