"""Rules for the step size, which ocdl's solvers accept and do not need."""

from .._options import Tuning


class StepSizePolicyCauchy(Tuning):
    """Has no effect."""


class StepSizePolicyBB(Tuning):
    """Has no effect."""
