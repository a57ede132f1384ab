"""The dictionary update behind all of SPORCO's names for one."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._calls import warn
from . import _options
from ._layout import Array, Layout, filter_bank, nonzeros, result_type, synthesise
from ._learning import Learning, blocks
from ._solver import ADMM_FIELDS, Solver

MOST_ITERATIONS = 5000


def refuse_constraints(settings: Mapping[str, Any]) -> None:
    """SPORCO's updates have these two keys, and no use for them."""
    for name in ("NonNegCoef", "NoBndryCross"):
        if settings[name]:
            raise ValueError(f"{name} is not offered for CCMOD")


class Update(Solver):
    """Minimises ½‖W(Σ d ∗ z − s)‖² over filters d of unit norm and of the size `dsz`.

    It runs until it has converged, from `Y0` or `X0` if that is a good start. `ZeroMean` is
    honoured, as are later changes to `Z`, `S`, `W` and `opt`. Each `solve` adds a row to `itstat`.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.UPDATE

    _algorithm_fields: ClassVar[str] = ADMM_FIELDS

    def __init__(
        self,
        Z: ArrayLike | None,
        S: ArrayLike,
        dsz: Any,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = 1,
        dimN: int = 2,
    ) -> None:
        super().__init__(opt, f"DFid Cnstr {self._algorithm_fields}")
        with self.timer.timing("init"):
            signal, settings = _arrays.real(S, "S"), self._settings()
            shape = (*np.max(blocks(dsz), axis=0)[:-1], sum(block[-1] for block in blocks(dsz)))
            start = np.random.default_rng(0).standard_normal(shape)
            self._layout = layout = Layout.of(start, signal, dimK, dimN)
            bank = filter_bank(start, dimN)
            for given in (settings[name] for name in ("Y0", "X0") if settings[name] is not None):
                # With a mask, SPORCO keeps the residuals before the filters.
                own = filter_bank(given, dimN)[: bank.shape[0], : bank.shape[1], ..., -shape[-1] :]
                bank = np.where(own.any(axis=(0, 1, 2)), own, bank)
            self.dtype = result_type(np.asarray(S), settings["DataType"])
            self.cri = layout.update_indexing(bank, dsz)
            self.S = layout.outward(signal.reshape(layout.shape).copy())
            self.W: Array | None = None
            self.Z: Array | None = None
            self._learning = Learning(bank, dsz, settings["ZeroMean"], dimN, math.inf)
            # A learner sets this, to make the update rough.
            self._rounds: int | None = None
            if Z is not None:
                self.setcoef(Z)

    def setcoef(self, Z: ArrayLike) -> None:
        """Replaces the coefficient maps."""
        self.Z = self._layout.outward(self._maps(Z).copy())

    def solve(self) -> Array:
        """Returns the dictionary, padded to the size of the signals."""
        self._refuse_own_steps()
        refuse_constraints(self._settings())
        with self.timer.timing("solve"):
            maps, signal = self._maps(self.Z), self._layout.signal(self.S, self.W)
            planes = self._layout.planes(signal)
            samples = [(plane, nonzeros(maps[:, :, c, k])) for (c, k), plane in planes]
            self._start_from(self._learning.dictionary())
            misfit, has_converged = self._learning.fit(samples, self._rounds or MOST_ITERATIONS)
        if not (has_converged or self._rounds):
            warn(f"the update has not converged in {MOST_ITERATIONS} iterations; solve it again")
        self._record(DFid=misfit, Cnstr=0.0)
        if self.opt["Callback"]:
            self.opt["Callback"](self)
        return self.getdict(crop=False)

    def getdict(self, crop: bool = True) -> Array:
        """The dictionary, or without `crop` that padded to the size of the signals."""
        return self._layout.dictionary(self._learning.dictionary().astype(self.dtype), crop)

    @property
    def X(self) -> Array:
        """The padded dictionary, as is `Y`."""
        return self.getdict(crop=False)

    Y = X

    def reconstruct(self, D: ArrayLike | None = None) -> Array:
        """The signals that the maps stand for, with `D` or with the solution."""
        bank = self._learning.dictionary() if D is None else filter_bank(D, self._layout.dimN)
        signals = synthesise(bank, self._maps(self.Z))
        # As in SPORCO, the channels that a grey dictionary codes count as signals.
        return self._layout.outward(signals.reshape(*signals.shape[:2], self.cri.Cd, -1))

    def _start_from(self, bank: Array) -> None:
        """The filters are projected onto the constraints as they are now."""
        self._learning.follow(bank, self.cri.dsz, self._settings()["ZeroMean"])

    def _maps(self, Z: ArrayLike | None) -> Array:
        if Z is None:
            raise ValueError("Z has not been given; call setcoef first")
        maps = self._layout.coefficients(Z, "Z", self.cri.M)
        # Channels may have been counted as signals.
        if maps.size != math.prod(self._layout.maps(self.cri.M)):
            raise ValueError(f"Z has the shape {np.shape(Z)}, which does not suit S")
        return maps.reshape(self._layout.maps(self.cri.M))


class MaskedUpdate(Update):
    """The same, with a mask `W` that is 1 where the signal is known and 0 where it is missing."""

    class Options(Update.Options):
        """SPORCO's keys."""

        defaults = _options.UPDATE | _options.MASKED

    def __init__(
        self,
        Z: ArrayLike | None,
        S: ArrayLike,
        W: ArrayLike,
        dsz: Any,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(Z, S, dsz, opt, dimK, dimN)
        self.W = self._layout.mask(W)
        self._layout.signal(self.S, self.W)
