"""ocdl's solvers under SPORCO's names, so that a script need only change its imports."""

from . import _absent

_absent.explain_modules()
