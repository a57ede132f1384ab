"""The functions of SPORCO's CUDA extension. They run ocdl's solver on the CPU, and ignore `dev`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _absent
from ._coder import Coder
from ._layout import Array
from .admm.cbpdn import ConvBPDN, ConvBPDNGradReg

__all__ = ["cbpdn", "cbpdngrd", "cbpdngrdmsk", "cbpdnmsk", "device_count", "have_cuda"]
__getattr__ = _absent.explain_names(
    __name__, current_device="device_count", device_name="device_count", memory_info="device_count"
)

have_cuda = False


def device_count() -> int:
    """None is used."""
    return 0


def cbpdn(D: ArrayLike, S: ArrayLike, lmbda: float, opt: Mapping[str, Any], dev: int = 0) -> Array:
    """The maps of `ConvBPDN`, by row, column and filter."""
    return solved(ConvBPDN(D, S, lmbda, opt), None)


def cbpdngrd(
    D: ArrayLike, S: ArrayLike, lmbda: float, mu: float, opt: Mapping[str, Any], dev: int = 0
) -> Array:
    """Those of `ConvBPDNGradReg`."""
    return solved(ConvBPDNGradReg(D, S, lmbda, mu, opt), None)


def cbpdnmsk(
    D: ArrayLike, s: ArrayLike, w: ArrayLike, lmbda: float, opt: Mapping[str, Any], dev: int = 0
) -> Array:
    """Those of `ConvBPDN` for a signal that is missing where `w` is 0."""
    return solved(ConvBPDN(D, s, lmbda, opt), w)


def cbpdngrdmsk(
    D: ArrayLike,
    s: ArrayLike,
    w: ArrayLike,
    lmbda: float,
    mu: float,
    opt: Mapping[str, Any],
    dev: int = 0,
) -> Array:
    """Those of `ConvBPDNGradReg` for a signal that is missing where `w` is 0."""
    return solved(ConvBPDNGradReg(D, s, lmbda, mu, opt), w)


def solved(coder: Coder, mask: ArrayLike | None) -> Array:
    """In single precision, and without the axes of channels and signals."""
    if coder.cri.C * coder.cri.K > 1:
        raise ValueError("S must be one grey image; admm.cbpdn takes channels and several signals")
    coder._mask(mask)
    return coder.solve()[:, :, 0, 0].astype(np.float32, copy=False)
