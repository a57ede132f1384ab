"""Whatever a caller has, as an array that the library takes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]


def real(value: object, name: str) -> NDArray[Any]:
    """An array of real numbers. What a masked array hides becomes NaN."""
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        value = value.detach().cpu()
    array = np.asarray(value)
    if array.dtype.kind not in "buif":
        raise ValueError(f"`{name}` must be an array of real numbers, not of {array.dtype}")
    if isinstance(value, np.ma.MaskedArray):
        if array.dtype.kind != "f":
            raise ValueError(f"`{name}` is a masked array of integers; convert it to floats")
        array = value.filled(np.nan)
    if array.dtype.kind != "f":
        return array
    # The library refuses what overflows.
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)
