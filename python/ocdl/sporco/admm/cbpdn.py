"""Convolutional basis pursuit denoising, with its variants."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _absent, _options
from .._coder import Coder
from .._layout import Array, filter_bank

__all__ = [
    "AddMaskSim",
    "ConvBPDN",
    "ConvBPDNGradReg",
    "ConvBPDNJoint",
    "ConvBPDNMaskDcpl",
    "ConvElasticNet",
]
__getattr__ = _absent.explain_names(
    __name__,
    ConvBPDNProjL1="ConvBPDN, with the lmbda that gives that norm",
    ConvMinL1InL2Ball="ConvBPDN, with the lmbda that gives that error",
    ConvL1L1Grd="AddMaskSim around ConvBPDNGradReg, with the impulses masked",
    ConvTwoBlockCnstrnt="ConvBPDNMaskDcpl",
    GenericConvBPDN="ConvBPDN",
    MultiDictConvBPDN="ConvBPDN, with the dictionaries and the signals stacked as channels",
)


class ConvBPDN(Coder):
    """Minimises ½‖Σ d ∗ x − s‖² + λ‖w x‖₁ over the maps x, with circular convolution."""

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.CODER


class ConvBPDNMaskDcpl(ConvBPDN):
    """The same, with a mask `W` that is 1 where the signal is known and 0 where it is missing."""

    class Options(ConvBPDN.Options):
        """SPORCO's keys."""

        defaults = _options.CODER | _options.MASKED

    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float,
        W: ArrayLike | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(D, S, lmbda, opt, dimK, dimN)
        self._mask(W)
        self._follow_options()

    def _follow_options(self) -> _options.Options:
        settings = super()._follow_options()
        if settings["ReturnVar"] not in ("X", "Y1"):
            raise ValueError("ReturnVar must be 'X' or 'Y1', which both give the coefficients")
        return settings


class _WithSecondTerm(ConvBPDN):
    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        mu: float = 0.0,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        self.mu = float(mu)
        super().__init__(D, S, lmbda, opt, dimK, dimN)


class ConvElasticNet(_WithSecondTerm):
    """Adds μ/2 ‖x‖²."""

    _penalty = "elastic-net", "RegL2"

    def _second_term(self, maps: Array, weights: Array) -> float:
        return float(np.square(maps[maps != 0], dtype=float).sum() / 2)


class ConvBPDNJoint(_WithSecondTerm):
    """Adds μ times the sum of the coefficients' norms across channels, weighted by `L21Weight`."""

    class Options(ConvBPDN.Options):
        """SPORCO's keys."""

        defaults = _options.CODER | {"L21Weight": 1.0}

    _penalty = "joint", "RegL21"
    _weight_names: ClassVar = {"L1Weight": "wl1", "L21Weight": "wl21"}
    wl21: Array

    def _mu_weights(self) -> Array:
        rows, columns, _, signals, filters = self._layout.maps(self.cri.M)
        return self._layout.aligned(self.wl21, "L21Weight", (rows, columns, 1, signals, filters))

    def _second_term(self, maps: Array, weights: Array) -> float:
        norms = np.sqrt(np.einsum("ijckm,ijckm->ijkm", maps, maps))
        return float((weights[:, :, 0] * norms).sum(dtype=float))

    def _images(self, signal: Array) -> Iterator[tuple[slice, int, Array]]:
        planes, signals = self._layout.maps(0)[2:4]
        return ((slice(0, planes), k, signal[:, :, :, k, 0]) for k in range(signals))


class ConvBPDNGradReg(_WithSecondTerm):
    """Adds μ/2 times the energy of each map's gradient, weighted by `GradWeight`."""

    class Options(ConvBPDN.Options):
        """SPORCO's keys."""

        defaults = _options.CODER | {"GradWeight": 1.0}

    _penalty = "gradient", "RegGrad"
    _weight_names: ClassVar = {"L1Weight": "wl1", "GradWeight": "Wgrd"}
    Wgrd: Array

    def _mu_weights(self) -> Array:
        return self._layout.aligned(self.Wgrd, "GradWeight", (1, 1, 1, 1, self.cri.M))

    def _second_term(self, maps: Array, weights: Array) -> float:
        def energy(x: Array) -> float:
            return float(sum(np.square(x - np.roll(x, 1, k), dtype=float).sum() for k in (0, 1)))

        each = enumerate(np.broadcast_to(weights.ravel(), self.cri.M))
        return float(sum(weight * energy(maps[..., m]) / 2 for m, weight in each if weight))


class AddMaskSim:
    """Gives any of these coders a mask `W`, which is 0 where the signal is missing.

    SPORCO appends an impulse for each channel, so `L1Weight` and `GradWeight` have entries for
    those too. Here the mask is exact, and those filters are zero.
    """

    def __init__(
        self,
        cbpdnclass: type[Coder],
        D: ArrayLike,
        S: ArrayLike,
        W: ArrayLike,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        if not issubclass(cbpdnclass, Coder):
            raise ValueError("cbpdnclass must be a coder of ocdl.sporco")
        given, self._dimN = np.asarray(D), kwargs.get("dimN", 2)
        self._channels = channels = filter_bank(D, self._dimN).shape[2]
        impulses = np.zeros((*given.shape[:-1], channels))
        impulses[(0,) * self._dimN] = np.eye(channels).reshape(impulses.shape[self._dimN :])
        # The impulses count for the default of lmbda.
        self.cbpdn = cbpdnclass(np.concatenate((given, impulses), axis=-1), S, *args, **kwargs)
        self.setdict(D)
        self.W = np.asarray(W)
        self.cri = self.cbpdn._layout.indexing(filter_bank(D, self._dimN))
        self.timer, self.itstat = self.cbpdn.timer, self.cbpdn.itstat
        self.cbpdn._mask(self.W != 0)

    @property
    def IterationStats(self) -> Any:
        """The type of a row of statistics."""
        return self.cbpdn.IterationStats

    def solve(self) -> Array:
        """Returns the coefficient maps."""
        self.cbpdn._mask(np.asarray(self.W) != 0)
        return self.cbpdn.solve()[..., : -self._channels]

    def getcoef(self) -> Array:
        """The coefficient maps."""
        return self.cbpdn.getcoef()[..., : -self._channels]

    def setdict(self, D: ArrayLike | None = None) -> None:
        """Replaces the dictionary."""
        if D is not None:
            self.cbpdn.setdict(self._widened(D))

    def reconstruct(self, X: ArrayLike | None = None) -> Array:
        """The signals that `X`, or the solution, stands for."""
        return self.cbpdn.reconstruct(None if X is None else self._widened(X))

    def getitstat(self) -> Any:
        """A named tuple with a list for each statistic."""
        return self.cbpdn.getitstat()

    def _widened(self, array: ArrayLike) -> Array:
        return np.pad(array, [(0, 0)] * (np.ndim(array) - 1) + [(0, self._channels)])
