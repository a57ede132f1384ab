"""The two packages, for scripts that run on each with only their imports changed."""

import importlib

import numpy as np

PACKAGES = ("ocdl.sporco", "sporco")
# With its automatic rho, SPORCO does not converge on some small problems.
CONVERGED = {"MaxMainIter": 1500, "RelStopTol": 1e-5, "AuxVarObj": True}
CONVERGED |= {"rho": 1.0, "AutoRho": {"Enabled": False}}


def both(path):
    """Our class or function of this name, and SPORCO's."""
    module, _, name = path.rpartition(".")
    return [getattr(importlib.import_module(f"{package}.{module}"), name) for package in PACKAGES]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def ones_and_zeros(*shape):
    return (noise(*shape, seed=1) > -0.5).astype(float)
