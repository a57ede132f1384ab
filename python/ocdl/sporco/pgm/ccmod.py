"""The dictionary for given codes."""

from .._solver import PGM_FIELDS
from .._update import MaskedUpdate, Update

__all__ = ["ConvCnstrMOD", "ConvCnstrMODMask"]


class ConvCnstrMOD(Update):
    """The dictionary that best fits the signals `S` with the maps `Z`."""

    _algorithm_fields = PGM_FIELDS


class ConvCnstrMODMask(MaskedUpdate):
    """The same, with a mask `W` that is 1 where the signal is known and 0 where it is missing."""

    _algorithm_fields = PGM_FIELDS
