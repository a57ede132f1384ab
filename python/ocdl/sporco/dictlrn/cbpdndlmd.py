"""Batch dictionary learning with a mask."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _options
from .._batch import BatchLearner, fields
from .._coder import Coder
from .._update import Update
from ..admm import cbpdn, ccmodmd
from ..pgm import cbpdn as pgm_cbpdn
from ..pgm import ccmod as pgm_ccmod

__all__ = [
    "ConvBPDNMask",
    "ConvBPDNMaskDictLearn",
    "ConvBPDNMaskOptions",
    "ConvBPDNMaskOptionsDefaults",
    "ConvCnstrMODMask",
    "ConvCnstrMODMaskOptions",
    "ConvCnstrMODMaskOptionsDefaults",
]

CODERS: dict[str, type[Coder]] = {"admm": cbpdn.ConvBPDNMaskDcpl, "pgm": pgm_cbpdn.ConvBPDNMask}
UPDATES: dict[str, type[Update]] = {**ccmodmd.METHODS, "pgm": pgm_ccmod.ConvCnstrMODMask}


class ConvBPDNMaskDictLearn(BatchLearner):
    """Learns a dictionary for the signals `S`, which are missing where the mask `W` is 0."""

    def __init__(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float,
        W: ArrayLike,
        opt: Mapping[str, Any] | None = None,
        xmethod: str | None = None,
        dmethod: str | None = None,
        dimK: int = 1,
        dimN: int = 2,
    ) -> None:
        opt = self._adopted(opt)
        super().__init__(opt, fields(opt, xmethod, dmethod))
        self._pose(D0, S, lmbda, W, dimK, dimN)


def ConvBPDNMask(*args: Any, method: str = "admm", **kwargs: Any) -> Coder:
    """The coder that `method` names, made with these arguments."""
    return CODERS[_options.chosen(method, *CODERS)](*args, **kwargs)


def ConvBPDNMaskOptions(
    opt: Mapping[str, Any] | None = None, method: str = "admm"
) -> _options.Options:
    """The options of that coder."""
    return CODERS[_options.chosen(method, *CODERS)].Options(opt)


def ConvBPDNMaskOptionsDefaults(method: str = "admm") -> dict[str, Any]:
    """Their defaults within a learner."""
    return _options.for_one_step(ConvBPDNMaskOptions(None, method).defaults)


def ConvCnstrMODMask(*args: Any, method: str = "pgm", **kwargs: Any) -> Update:
    """The update that `method` names, made with these arguments."""
    return UPDATES[_options.chosen(method, *UPDATES)](*args, **kwargs)


def ConvCnstrMODMaskOptions(
    opt: Mapping[str, Any] | None = None, method: str = "pgm"
) -> _options.Options:
    """The options of that update."""
    return UPDATES[_options.chosen(method, *UPDATES)].Options(opt)


def ConvCnstrMODMaskOptionsDefaults(method: str = "pgm") -> dict[str, Any]:
    """Their defaults within a learner."""
    return _options.for_one_step(ConvCnstrMODMaskOptions(None, method).defaults)
