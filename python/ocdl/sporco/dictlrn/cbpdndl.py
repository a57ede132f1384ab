"""Batch dictionary learning."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _options
from .._batch import BatchLearner, fields
from .._coder import Coder
from .._update import Update
from ..admm import cbpdn, ccmod
from ..pgm import cbpdn as pgm_cbpdn
from ..pgm import ccmod as pgm_ccmod

__all__ = [
    "ConvBPDN",
    "ConvBPDNDictLearn",
    "ConvBPDNOptions",
    "ConvBPDNOptionsDefaults",
    "ConvCnstrMOD",
    "ConvCnstrMODOptions",
    "ConvCnstrMODOptionsDefaults",
]

CODERS: dict[str, type[Coder]] = {"admm": cbpdn.ConvBPDN, "pgm": pgm_cbpdn.ConvBPDN}
UPDATES: dict[str, type[Update]] = {**ccmod.METHODS, "pgm": pgm_ccmod.ConvCnstrMOD}


class ConvBPDNDictLearn(BatchLearner):
    """Learns a dictionary for the signals `S`, starting from `D0`."""

    def __init__(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        xmethod: str | None = None,
        dmethod: str | None = None,
        dimK: int = 1,
        dimN: int = 2,
    ) -> None:
        opt = self._adopted(opt)
        super().__init__(opt, fields(opt, xmethod, dmethod))
        self._pose(D0, S, lmbda, None, dimK, dimN)


def ConvBPDN(*args: Any, method: str = "admm", **kwargs: Any) -> Coder:
    """The coder that `method` names, made with these arguments."""
    return CODERS[_options.chosen(method, *CODERS)](*args, **kwargs)


def ConvBPDNOptions(opt: Mapping[str, Any] | None = None, method: str = "admm") -> _options.Options:
    """The options of that coder."""
    return CODERS[_options.chosen(method, *CODERS)].Options(opt)


def ConvBPDNOptionsDefaults(method: str = "admm") -> dict[str, Any]:
    """Their defaults within a learner."""
    return _options.for_one_step(ConvBPDNOptions(None, method).defaults)


def ConvCnstrMOD(*args: Any, method: str = "pgm", **kwargs: Any) -> Update:
    """The update that `method` names, made with these arguments."""
    return UPDATES[_options.chosen(method, *UPDATES)](*args, **kwargs)


def ConvCnstrMODOptions(
    opt: Mapping[str, Any] | None = None, method: str = "pgm"
) -> _options.Options:
    """The options of that update."""
    return UPDATES[_options.chosen(method, *UPDATES)].Options(opt)


def ConvCnstrMODOptionsDefaults(method: str = "pgm") -> dict[str, Any]:
    """Their defaults within a learner."""
    return _options.for_one_step(ConvCnstrMODOptions(None, method).defaults)
