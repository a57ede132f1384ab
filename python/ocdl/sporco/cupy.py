"""SPORCO's CuPy modules, as they are without a GPU: the same solvers, on NumPy's arrays."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as cp

from . import admm, dictlrn, pgm

__all__ = [
    "admm",
    "array_module",
    "available_gpu",
    "cp",
    "cp2np",
    "cupy_enabled",
    "cupy_wrapper",
    "device_by_load",
    "dictlrn",
    "gpu_info",
    "gpu_load",
    "have_cupy",
    "np2cp",
    "pgm",
    "select_device_by_load",
]

T = TypeVar("T")

have_cupy = False

# This is a package, whose modules are those of the same names outside it.
__path__: list[str] = []
for package in (admm, dictlrn, pgm):
    names = (found.name for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."))
    for module in (package, *map(importlib.import_module, names)):
        sys.modules[module.__name__.replace(".sporco.", ".sporco.cupy.")] = module


def cupy_enabled() -> bool:
    """It is not."""
    return False


def array_module(*args: object) -> ModuleType:
    """NumPy."""
    return cp


def np2cp(u: T) -> T:
    """The array as it is."""
    return u


def cp2np(u: T) -> T:
    """The array as it is."""
    return u


def cupy_wrapper(func: Callable[..., T]) -> Callable[..., T]:
    """The function as it is."""
    return func


def gpu_info() -> list[Any]:
    """No GPU is used."""
    return []


def gpu_load(wproc: float = 0.5, wmem: float = 0.5) -> list[Any]:
    """No GPU is used."""
    return []


def available_gpu(*args: object, **kwargs: object) -> list[Any]:
    """No GPU is used."""
    return []


def device_by_load(wproc: float = 0.5, wmem: float = 0.5) -> list[Any]:
    """No GPU is used."""
    return []


def select_device_by_load(wproc: float = 0.5, wmem: float = 0.5) -> int:
    """Selects nothing, and returns 0."""
    return 0
