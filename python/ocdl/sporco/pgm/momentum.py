"""Rules for momentum, which ocdl's solvers accept and do not need."""

from .._options import Tuning


class MomentumNesterov(Tuning):
    """Has no effect."""


class MomentumLinear(Tuning):
    """Has no effect."""


class MomentumGenLinear(Tuning):
    """Has no effect."""
