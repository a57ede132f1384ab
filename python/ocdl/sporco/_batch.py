"""The batch learner behind all of SPORCO's names for one."""

import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _options
from ._coder import Coder
from ._layout import Array, default_lambda, filter_bank, synthesise
from ._learning import Learning, posed_by
from ._solver import STEPS, Solver
from ._update import refuse_constraints
from .admm.cbpdn import ConvBPDN


class UpdateView(NamedTuple):
    """What can be read of a learner's update."""

    cri: SimpleNamespace
    getdict: Callable[..., Array]
    opt: Mapping[str, Any]
    Y: Array


class BatchLearner(Solver):
    """Learns from all signals of `S` in each of `MaxMainIter` iterations.

    `DictSize`, `ZeroMean` and the coder's `NonNegCoef` are honoured, as are later changes to `opt`,
    to `lmbda`, and to `D`, `S` and `W` of `xstep`. The last row of `getitstat` is that of the
    returned dictionary with `getcoef`.
    """

    class Options(_options.Options):
        """SPORCO's keys. The methods only choose the names of unused statistics."""

        defaults = _options.COMMON | {
            "StatusHeader": True,
            "IterTimer": "solve",
            "DictSize": None,
            "AccurateDFid": False,
            "CBPDN": _options.CODER | _options.MASKED,
            "CCMOD": _options.UPDATE | _options.MASKED,
        }

        def __init__(
            self,
            opt: Mapping[str, Any] | None = None,
            xmethod: str | None = None,
            dmethod: str | None = None,
        ) -> None:
            super().__init__(opt)
            self.xmethod, self.dmethod = xmethod or "admm", dmethod or "pgm"

    _steps = f"{STEPS}|step|post_[xd]step|evaluate"

    def _pose(
        self,
        D0: ArrayLike,
        S: ArrayLike,
        lmbda: float | None,
        W: ArrayLike | None,
        dimK: int,
        dimN: int,
    ) -> None:
        with self.timer.timing("init"):
            settings, given = self._settings(), 1.0 if lmbda is None else lmbda
            self._coder = coder = ConvBPDN(D0, S, given, self.opt["CBPDN"], dimK, dimN)
            self._shape, self._coder_options = np.shape(D0), self.opt["CBPDN"]
            if W is not None:
                coder._mask(W)
            constraints = settings["DictSize"], settings["CCMOD", "ZeroMean"]
            self._learning = Learning(filter_bank(D0, dimN), *constraints, dimN, math.inf)
            coder.setdict(self.getdict())
            if lmbda is None:
                coder.lmbda = default_lambda(self._learning.dictionary(), coder._signal())
            self.j, coder._is_stale = 0, True
            self._follow()

    @property
    def xstep(self) -> Coder:
        """The coder of the signals, with the dictionary as it is."""
        return self._coder

    @property
    def dstep(self) -> UpdateView:
        """Has `cri`, `getdict`, `opt` and the padded dictionary `Y`."""
        bank = self._learning.dictionary()
        size = self._settings()["DictSize"] or self._shape
        cri = self._coder._layout.update_indexing(bank, size)
        return UpdateView(cri, self.getdict, self.opt["CCMOD"], self.getdict(crop=False))

    @property
    def lmbda(self) -> float:
        """That of the coder."""
        return self._coder.lmbda

    @lmbda.setter
    def lmbda(self, value: float) -> None:
        self._coder.lmbda = value

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the results."""
        return self._coder.dtype

    def solve(self) -> Array:
        """Takes the iterations, and returns the dictionary. Another call takes as many again."""
        coder = self._coder
        for left in reversed(range(self.opt["MaxMainIter"])):
            with self.timer.timing("solve"):
                penalty = self._follow()
                signals = [plane for _, plane in coder._layout.planes(coder._signal())]
                figures = self._learning.step(signals, penalty, are_all=True)
                coder.setdict(self.getdict())
                coder._is_stale = True
                if left == 0:
                    figures = coder._solve()
            coder._record(**figures)
            self._record(**figures, Cnstr=0.0)
            is_told_to_stop = self.opt["Callback"] and self.opt["Callback"](self)
            self.j += 1
            if is_told_to_stop:
                break
        return self.getdict()

    def getdict(self, crop: bool = True) -> Array:
        """The dictionary, or without `crop` that padded to the size of the signals."""
        return self._coder._layout.dictionary(self._learning.dictionary().astype(self.dtype), crop)

    def getcoef(self) -> Array:
        """The coefficient maps of the signals, with the dictionary as it is."""
        return self._coder.getcoef()

    def reconstruct(self, D: ArrayLike | None = None, X: ArrayLike | None = None) -> Array:
        """The signals that a dictionary and its maps stand for; by default, the learned ones."""
        layout = self._coder._layout
        bank = self._learning.dictionary() if D is None else filter_bank(D, layout.dimN)
        maps = layout.coefficients(self.getcoef() if X is None else X, "X", bank.shape[4])
        return layout.outward(synthesise(bank, maps))

    def _follow(self) -> float:
        """Takes up what a script has changed, and returns the weight of the l1 norm."""
        self._refuse_own_steps()
        settings, coder = self._settings(), self._coder
        refuse_constraints(settings["CCMOD"])
        if self.opt["CBPDN"] is not self._coder_options:
            coder.opt = self._coder_options = self.opt["CBPDN"]
        penalty, nonnegative = posed_by(coder)
        constraints = settings["DictSize"], settings["CCMOD", "ZeroMean"]
        self._learning.follow(coder._bank(coder.D), *constraints, nonnegative)
        return penalty


def fields(opt: Mapping[str, Any], xmethod: str | None, dmethod: str | None) -> str:
    """The statistics that SPORCO has for these methods, or for those that `opt` was made for."""

    def of(letter: str, group: str, method: str) -> str:
        if method != "pgm":
            return f"{letter}PrRsdl {letter}DlRsdl {letter}Rho"
        backtracks = opt[group].get("Backtrack") is not None
        return " ".join(
            f"{letter}_{n}" for n in ("F_Btrack Q_Btrack ItBt " * backtracks + "L Rsdl").split()
        )

    of_x = of("X", "CBPDN", xmethod or str(getattr(opt, "xmethod", "admm")))
    of_d = of("D", "CCMOD", dmethod or str(getattr(opt, "dmethod", "pgm")))
    return f"ObjFun DFid RegL1 Cnstr {of_x} {of_d}"
