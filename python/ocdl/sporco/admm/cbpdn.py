"""Convolutional basis pursuit denoising."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arrays
from ..._calls import calling
from ..._model import Coding, load
from .. import _options
from .._layout import Array, Layout, filter_bank, result_type, synthesise
from .._record import Recorded

__all__ = ["ConvBPDN", "ConvBPDNMaskDcpl"]


class ConvBPDN(Recorded):
    """Minimises ½‖Σ d ∗ x − s‖² + λ‖w x‖₁ over the maps x, with circular convolution.

    `NonNegCoef`, `L1Weight` and `NoBndryCross` are honoured. The functional ends within 0.05 % of
    the optimum, or within half of `RelStopTol` if that is less. `getitstat` has one row.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.CODER

    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(self.Options(opt), "PrimalRsdl DualRsdl EpsPrimal EpsDual Rho XSlvRelRes")
        with self.timer.timing("init"):
            signal = _arrays.real(S, "S")
            self._layout = layout = Layout.of(D, signal, dimK, dimN)
            self.dtype = result_type(np.asarray(S), self.opt["DataType"])
            self._bank, self._signal = filter_bank(D, dimN), signal.reshape(layout.shape)
            self.D, self.S = layout.outward(self._bank), layout.outward(self._signal)
            self.cri = layout.indexing(self._bank)
            self.lmbda = default_lambda(self._bank, self._signal) if lmbda is None else float(lmbda)
            self._weights = layout.inward(self.opt["L1Weight"], "L1Weight", self._bank.shape[4])
            self._maps = np.zeros(layout.maps(self._bank.shape[4]), self.dtype)

    def solve(self) -> Array:
        """Returns the coefficient maps."""
        if not self.lmbda > 0 or (self._weights < 0).any():
            raise ValueError("lmbda must be positive, and L1Weight must not be negative")
        coding = Coding(
            lambda_=self.lmbda,
            nonnegative_codes=bool(self.opt["NonNegCoef"]),
            accuracy=float(np.clip(self.opt["RelStopTol"] / 2, 1e-5, 5e-4)),
        )
        functional = l1 = 0.0
        # One flat signal among many is nothing to warn of.
        with self.timer.timing("solve"), calling("zero_codes"):
            model, maps = load(self._bank, highpass=0), np.zeros(self._maps.shape, self.dtype)
            weights = np.broadcast_to(self._weights, maps.shape)
            for (c, k), image in self._layout.images(self._signal):
                codes = model._encode(image, coding, self._weights_of(weights[:, :, c, k]))
                i, j, m = codes.indices.T
                maps[i, j, c, k, m] = codes.values
                functional += codes.functional or 0.0
                l1 += float(np.abs(weights[i, j, c, k, m] * codes.values).sum(dtype=float))
        self._maps = maps
        self._record(functional, l1, self.lmbda)
        if self.opt["Callback"]:
            self.opt["Callback"](self)
        return self.getcoef()

    def _weights_of(self, weights: Array) -> Array | None:
        """Those of one image, in their cheapest form."""
        if not self.opt["NoBndryCross"]:
            if self._weights.shape[:2] != (1, 1):
                return weights
            return None if (self._weights == 1).all() else weights[0, 0]
        # No residual is longer than the signal, so such a penalty keeps a coefficient at zero.
        longest = np.sqrt(np.nansum(np.square(self._signal, dtype=float)))
        ban = 2 * longest * np.sqrt(np.square(self._bank).sum(axis=(0, 1, 2)).max()) / self.lmbda
        inside = tuple(
            slice(n - own + 1) for n, own in zip(weights.shape[:2], self._bank.shape, strict=False)
        )
        banned = np.full(weights.shape, np.clip(ban, 1, 1e10), np.float32)
        banned[inside] = weights[inside]
        return banned

    def getcoef(self) -> Array:
        """The coefficient maps."""
        return self._layout.outward(self._maps)

    @property
    def X(self) -> Array:
        """The coefficient maps, as are `Y`."""
        return self.getcoef()

    Y = X

    def setdict(self, D: ArrayLike | None = None) -> None:
        """Replaces the dictionary by one of the same shape."""
        if D is not None:
            self._bank = filter_bank(D, self._layout.dimN).reshape(self._bank.shape)
            self.D = self._layout.outward(self._bank)

    def reconstruct(self, X: ArrayLike | None = None) -> Array:
        """The signal that `X`, or the solution, stands for."""
        maps = self._maps if X is None else np.reshape(X, self._maps.shape)
        return self._layout.outward(synthesise(self._bank, maps))[..., 0]


class ConvBPDNMaskDcpl(ConvBPDN):
    """The same, with a mask `W` that is 1 where the signal is known and 0 where it is missing."""

    class Options(ConvBPDN.Options):
        """SPORCO's keys."""

        defaults = _options.CODER | {"ReturnVar": "Y1"}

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
        if self.opt["ReturnVar"] not in ("X", "Y1"):
            raise ValueError("ReturnVar must be 'X' or 'Y1', which both give the coefficients")
        mask = self._layout.inward(1 if W is None else W, "W")
        if not np.isin(mask, (0, 1)).all():
            raise ValueError("W must hold only 0 and 1; other weights on the data are not offered")
        self.W = self._layout.outward(mask)
        self._signal = np.where(mask == 0, np.float32("nan"), self._signal)


def default_lambda(bank: Array, signal: Array) -> float:
    """A tenth of the largest product of a filter's spectrum with a signal's."""
    spectrum = np.abs(np.fft.rfft2(signal, axes=(0, 1)))
    peaks = (
        (np.abs(np.fft.rfft2(bank[..., m, None], signal.shape[:2], (0, 1))) * spectrum).max()
        for m in range(bank.shape[4])
    )
    return 0.1 * float(max(peaks))
