"""The dictionary for given codes, where some values of the signals are missing."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _absent, _options
from .._solver import ADMM_FIELDS
from .._update import MaskedUpdate

__all__ = [
    "ConvCnstrMODMaskDcpl",
    "ConvCnstrMODMaskDcplOptions",
    "ConvCnstrMODMaskDcpl_CG",
    "ConvCnstrMODMaskDcpl_Consensus",
    "ConvCnstrMODMaskDcpl_IterSM",
]
__getattr__ = _absent.explain_names(
    __name__, ConvCnstrMODMaskDcplBase="ConvCnstrMODMaskDcpl_Consensus"
)


class ConvCnstrMODMaskDcpl_Consensus(MaskedUpdate):
    """The dictionary that best fits the signals `S` with the maps `Z`."""


class ConvCnstrMODMaskDcpl_IterSM(MaskedUpdate):
    """The same."""

    def __init__(
        self,
        Z: ArrayLike | None,
        S: ArrayLike,
        W: ArrayLike,
        dsz: Any,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = 1,
        dimN: int = 2,
    ) -> None:
        super().__init__(Z, S, W, dsz, opt, dimK, dimN)


class ConvCnstrMODMaskDcpl_CG(ConvCnstrMODMaskDcpl_IterSM):
    """The same."""

    _algorithm_fields = f"{ADMM_FIELDS} XSlvCGIt"


METHODS: dict[str, type[MaskedUpdate]] = {
    "ism": ConvCnstrMODMaskDcpl_IterSM,
    "cg": ConvCnstrMODMaskDcpl_CG,
    "cns": ConvCnstrMODMaskDcpl_Consensus,
}


def ConvCnstrMODMaskDcpl(*args: Any, method: str = "cns", **kwargs: Any) -> MaskedUpdate:
    """The class that `method` names, made with these arguments."""
    return METHODS[_options.chosen(method, *METHODS)](*args, **kwargs)


def ConvCnstrMODMaskDcplOptions(
    opt: Mapping[str, Any] | None = None, method: str = "cns"
) -> _options.Options:
    """The options of that class."""
    return METHODS[_options.chosen(method, *METHODS)].Options(opt)
