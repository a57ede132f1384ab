"""Batch dictionary learning."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arrays
from .. import _options
from .._layout import Array, Layout, filter_bank, result_type, synthesise
from .._learning import Learning
from .._record import Recorded
from ..admm.cbpdn import ConvBPDN, default_lambda

__all__ = ["ConvBPDNDictLearn"]

PROJECTION = {"ZeroMean": False, "NonNegCoef": False, "NoBndryCross": False}


class ConvBPDNDictLearn(Recorded):
    """Learns from all signals of `S` in each of `MaxMainIter` iterations.

    `DictSize`, `ZeroMean` and the coder's `NonNegCoef` are honoured. `xmethod` and `dmethod` only
    choose the names of unused statistics. The last row of `getitstat` is that of the returned
    dictionary with `getcoef`.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.COMMON | {
            "StatusHeader": True,
            "IterTimer": "solve",
            "DictSize": None,
            "AccurateDFid": False,
            "CBPDN": _options.CODER,
            "CCMOD": _options.SOLVER | PROJECTION | {"CG": dict.fromkeys(("MaxIter", "StopTol"))},
        }

        def __init__(
            self,
            opt: Mapping[str, Any] | None = None,
            xmethod: str | None = None,
            dmethod: str | None = None,
        ) -> None:
            super().__init__(opt)

    def __init__(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        xmethod: str | None = None,
        dmethod: str | None = None,
        dimK: int = 1,
        dimN: int = 2,
    ) -> None:
        of_x = "X_L X_Rsdl" if xmethod == "pgm" else "XPrRsdl XDlRsdl XRho"
        of_d = "D_L D_Rsdl" if dmethod in (None, "pgm") else "DPrRsdl DDlRsdl DRho"
        super().__init__(self.Options(opt), f"Cnstr {of_x} {of_d}")
        for name in ("NonNegCoef", "NoBndryCross"):
            if self.opt["CCMOD", name]:
                raise ValueError(f"{name} is not offered for CCMOD")
        with self.timer.timing("init"):
            signal = _arrays.real(S, "S")
            self._layout = Layout.of(D0, signal, dimK, dimN)
            self._signal = signal.reshape(self._layout.shape)
            self.dtype = result_type(np.asarray(S), self.opt["CBPDN", "DataType"])
            bank = filter_bank(D0, dimN)
            self.lmbda = default_lambda(bank, self._signal) if lmbda is None else float(lmbda)
            zero_mean = self.opt["CCMOD", "ZeroMean"]
            self._learning = Learning(D0, self.lmbda, self.opt, zero_mean, dimN, math.inf)
            self._coder: ConvBPDN | None = None

    def solve(self) -> Array:
        """Takes the iterations, and returns the dictionary. Another call takes as many again."""
        images = [image for _, image in self._layout.images(self._signal)]
        for left in reversed(range(self.opt["MaxMainIter"])):
            with self.timer.timing("solve"):
                (functional, l1), self._coder = self._learning.step(images), None
                if left == 0:
                    last = self._coded().itstat[-1]
                    functional, l1 = last.ObjFun, last.RegL1
            self._record(functional, l1, self._learning.penalty, Cnstr=0.0)
            if self.opt["Callback"] and self.opt["Callback"](self):
                break
        return self.getdict()

    def _coded(self) -> ConvBPDN:
        if self._coder is None:
            options = {"NonNegCoef": self.opt["CBPDN", "NonNegCoef"], "DataType": self.dtype}
            bank, penalty = self._learning.dictionary(), self._learning.penalty
            coder = ConvBPDN(bank, self._signal[..., 0], penalty, options, dimK=1)
            coder.solve()
            self._coder = coder
        return self._coder

    def getdict(self, crop: bool = True) -> Array:
        """The dictionary, or without `crop` that padded to the size of the signals."""
        bank = self._learning.dictionary().astype(self.dtype)
        if not crop:
            padding = [(0, self._signal.shape[axis] - bank.shape[axis]) for axis in (0, 1)]
            bank = np.pad(bank, padding + [(0, 0)] * 3)
        return self._layout.outward(bank)

    def getcoef(self) -> Array:
        """The coefficient maps of the signals, with the dictionary as it is."""
        return self._layout.outward(self._coded().getcoef())

    def reconstruct(self, D: ArrayLike | None = None, X: ArrayLike | None = None) -> Array:
        """The signals that a dictionary and its maps stand for; by default, the learned ones."""
        bank = self._learning.dictionary() if D is None else filter_bank(D, self._layout.dimN)
        maps = np.reshape(self.getcoef() if X is None else X, self._layout.maps(bank.shape[4]))
        return self._layout.outward(synthesise(bank, maps))
