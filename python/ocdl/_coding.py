"""The keywords of coding."""

from typing import Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Floats
from ._calls import as_json

Boundary: TypeAlias = Literal["circular", "open"]
Solver: TypeAlias = Literal["auto", "cd", "admm"]
Penalty: TypeAlias = Literal["l1", "elastic-net", "joint", "gradient"]


class Coding(TypedDict, total=False):
    """The keywords that `ocdl encode` has as flags."""

    lambda_: float | None
    lambda_ratio: float | None
    nonnegative_codes: bool | None
    penalty: Penalty | None
    mu: float | None
    solver: Solver | None
    boundary: Boundary | None
    tolerance: float | None
    accuracy: float | None
    iterations: int | None


def by_channel(weights: ArrayLike, name: str, most_axes: int) -> list[Floats]:
    """Weights with rows, columns and filters: one array for all channels, or one for each."""
    array = _arrays.real(weights, name).astype(np.float32, copy=False)
    if not 1 <= array.ndim <= most_axes or not array.size:
        raise ValueError(f"`{name}` must be (M,) or (H, W, M), not {array.shape}")
    if array.ndim == 4:
        return list(np.moveaxis(array, 2, 0))
    return [array.reshape((1,) * (3 - array.ndim) + array.shape)]


def coding_json(coding: Coding) -> str:
    """Refuses an unknown keyword as Python would."""
    for name in coding.keys() - Coding.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    return as_json(coding)
