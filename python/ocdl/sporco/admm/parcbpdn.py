"""Coding in parallel, which all of ocdl's coding is."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .cbpdn import ConvBPDN

__all__ = ["ParConvBPDN"]


class ParConvBPDN(ConvBPDN):
    """`ConvBPDN` with a mask `W` of 0 and 1. `nproc` and `ngrp` have no effect."""

    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        W: ArrayLike | None = None,
        opt: Mapping[str, Any] | None = None,
        nproc: int | None = None,
        ngrp: int | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(D, S, lmbda, opt, dimK, dimN)
        self._mask(W)
