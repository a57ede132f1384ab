"""Rules for finding a step size, which ocdl's solvers accept and do not need."""

from .._options import Tuning


class BacktrackStandard(Tuning):
    """Has no effect."""


class BacktrackRobust(Tuning):
    """Has no effect."""
