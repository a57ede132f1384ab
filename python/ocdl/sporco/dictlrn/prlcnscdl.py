"""Batch dictionary learning in parallel, which all of ocdl's learning is."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._batch import BatchLearner

__all__ = ["ConvBPDNDictLearn_Consensus", "ConvBPDNMaskDcplDictLearn_Consensus"]

FIELDS = "ObjFun DFid RegL1"


class ConvBPDNDictLearn_Consensus(BatchLearner):
    """Learns a dictionary for the signals `S`, starting from `D0`. `nproc` has no effect."""

    def __init__(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        nproc: int | None = None,
        dimK: int = 1,
        dimN: int = 2,
    ) -> None:
        super().__init__(opt, FIELDS)
        self._pose(D0, S, lmbda, None, dimK, dimN)


class ConvBPDNMaskDcplDictLearn_Consensus(BatchLearner):
    """The same, for signals that are missing where the mask `W` is 0."""

    def __init__(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        W: ArrayLike | None = None,
        opt: Mapping[str, Any] | None = None,
        nproc: int | None = None,
        dimK: int = 1,
        dimN: int = 2,
    ) -> None:
        super().__init__(opt, FIELDS)
        self._pose(D0, S, lmbda, W, dimK, dimN)
