"""The dictionary for given codes."""

from collections.abc import Mapping
from typing import Any

from .. import _absent, _options
from .._solver import ADMM_FIELDS
from .._update import Update

__all__ = [
    "ConvCnstrMOD",
    "ConvCnstrMODOptions",
    "ConvCnstrMOD_CG",
    "ConvCnstrMOD_Consensus",
    "ConvCnstrMOD_IterSM",
]
__getattr__ = _absent.explain_names(__name__, ConvCnstrMODBase="ConvCnstrMOD_Consensus")


class ConvCnstrMOD_Consensus(Update):
    """The dictionary that best fits the signals `S` with the maps `Z`."""


class ConvCnstrMOD_IterSM(Update):
    """The same."""


class ConvCnstrMOD_CG(ConvCnstrMOD_IterSM):
    """The same."""

    _algorithm_fields = f"{ADMM_FIELDS} XSlvCGIt"


METHODS: dict[str, type[Update]] = {
    "ism": ConvCnstrMOD_IterSM,
    "cg": ConvCnstrMOD_CG,
    "cns": ConvCnstrMOD_Consensus,
}


def ConvCnstrMOD(*args: Any, method: str = "cns", **kwargs: Any) -> Update:
    """The class that `method` names, made with these arguments."""
    return METHODS[_options.chosen(method, *METHODS)](*args, **kwargs)


def ConvCnstrMODOptions(
    opt: Mapping[str, Any] | None = None, method: str = "cns"
) -> _options.Options:
    """The options of that class."""
    return METHODS[_options.chosen(method, *METHODS)].Options(opt)
