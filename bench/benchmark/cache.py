"""Keeps the results of slow peer runs, for the same code, inputs and machine."""

import functools
import hashlib
import inspect
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np
import sporco

WORK = Path(__file__).resolve().parents[2] / "target" / "bench"
CACHE = WORK / "cache"

P = ParamSpec("P")
R = TypeVar("R")


def processor() -> str:
    """The processor's model name."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def fingerprint(value: object) -> str:
    """Text that differs whenever the value does."""
    if isinstance(value, np.ndarray):
        return f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(fingerprint, value))}]"
    return repr(value)


def cached(function: Callable[P, R]) -> Callable[P, R]:
    """Stores what `function` returns."""
    code = "".join(inspect.getsource(function).split()).replace(",)", ")").replace(",}", "}")

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        machine = [platform.node(), processor(), sporco.__version__]
        key = fingerprint([code, machine, args, sorted(kwargs.items())])
        path = CACHE / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(function(*args, **kwargs)))
        result: R = pickle.loads(path.read_bytes())
        return result

    return wrapper
