"""Online dictionary learning."""

from collections import deque
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arrays
from .. import _options
from .._layout import Array, Layout, filter_bank, result_type
from .._learning import Learning, posed_by
from .._solver import STEPS, Solver
from ..admm.cbpdn import ConvBPDN

__all__ = ["OnlineConvBPDNDictLearn", "OnlineConvBPDNMaskDictLearn"]

FORGETTING = 40
# Momentum needs a batch of so many, so smaller ones are followed by a step on the latest images.
LEAST_BATCH = 4


class OnlineConvBPDNDictLearn(Solver):
    """Learns from each call of `solve`. Signals may differ in size from one to the next.

    `DictSize`, `ZeroMean` and the coder's `NonNegCoef` are honoured, as are later changes to `opt`,
    `lmbda` and `D`. There is no step size, so `eta_a` and `eta_b` have no effect.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = dict.fromkeys(("StatusHeader", "IterTimer", "eta_a", "eta_b", "CUDA_CBPDN")) | {
            "Verbose": False,
            "DataType": None,
            "DictSize": None,
            "ZeroMean": False,
            "CBPDN": _options.CODER | _options.MASKED,
        }

    _steps = f"{STEPS}|setcoef"

    def __init__(
        self,
        D0: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(opt, "ObjFun DFid RegL1 PrimalRsdl DualRsdl Rho Cnstr DeltaD Eta")
        with self.timer.timing("init"):
            settings, self._shape = self._settings(), np.shape(D0)
            self.lmbda, self.dimK, self.dimN, self.j = lmbda, dimK, dimN, 0
            self.dtype = result_type(np.asarray(D0), settings["DataType"])
            constraints = settings["DictSize"], settings["ZeroMean"]
            self._learning = Learning(filter_bank(D0, dimN), *constraints, dimN, FORGETTING)
            self._take_dictionary()
            self.cri: SimpleNamespace | None = None
            self._latest: deque[Array] = deque(maxlen=LEAST_BATCH)
            self._coder: ConvBPDN | None = None
            self._figures: dict[str, float] = {}

    def solve(self, S: ArrayLike, dimK: int | None = None) -> Array:
        """Learns from the signals of `S`, and returns the dictionary."""
        return self._solve(S, None, dimK)

    def init_vars(self, S: ArrayLike, dimK: int | None) -> None:
        """Sets `cri` for signals like `S`."""
        layout = Layout.of(self._as_given(), _arrays.real(S, "S"), dimK, self.dimN)
        size = self._settings()["DictSize"] or self._shape
        self.cri = layout.update_indexing(filter_bank(self.D, self.dimN), size)

    def xstep(self, S: ArrayLike, lmbda: float | None, dimK: int | None) -> None:
        """Makes `S` the signals of the next `dstep`, and `Z` their codes."""
        self._pose(S, None, lmbda, dimK)

    def dstep(self) -> None:
        """Learns from those signals."""
        self._refuse_own_steps()
        settings, coder, before = self._settings(), self._posed(), filter_bank(self.D, self.dimN)
        penalty, nonnegative = posed_by(coder)
        self._learning.follow(before, settings["DictSize"], settings["ZeroMean"], nonnegative)
        signals = [plane.copy() for _, plane in coder._layout.planes(coder._signal())]
        figures = self._learning.step(signals, penalty)
        self._latest.extend(signals)
        if len(signals) < LEAST_BATCH:
            self._learning.step(list(self._latest), penalty)
        self._take_dictionary()
        change = float(np.linalg.norm(self._learning.dictionary() - before))
        self._figures = figures | {"Cnstr": 0.0, "DeltaD": change}

    def manage_itstat(self) -> None:
        """Records the last step."""
        self._record(**self._figures)

    @property
    def Z(self) -> Array:
        """The coefficient maps of the last signals, with the dictionary that met them."""
        return self._posed().getcoef()

    def getdict(self) -> Array:
        """The dictionary."""
        return np.array(self.D)

    def display_start(self) -> None:
        """Does nothing, since the lines that `Verbose` prints need no heading."""

    def display_end(self) -> None:
        """Does nothing."""

    def _solve(self, S: ArrayLike, W: ArrayLike | None, dimK: int | None) -> Array:
        dimK = self.dimK if dimK is None else dimK
        with self.timer.timing("solve"):
            self.init_vars(S, dimK)
            self._pose(S, W, self.lmbda, dimK)
            self.dstep()
        self.manage_itstat()
        self.j += 1
        return self.getdict()

    def _pose(
        self, S: ArrayLike, W: ArrayLike | None, lmbda: float | None, dimK: int | None
    ) -> None:
        coder = ConvBPDN(self._as_given(), S, lmbda, self.opt["CBPDN"], dimK, self.dimN)
        if W is not None:
            coder._mask(W)
        self._coder, coder._is_stale, coder.dtype = coder, True, self.dtype

    def _posed(self) -> ConvBPDN:
        if self._coder is None:
            raise ValueError("there are no signals yet; call solve or xstep first")
        return self._coder

    def _as_given(self) -> Array:
        """The dictionary with the axes of `D0`, which tell channels from signals."""
        bank = filter_bank(self.D, self.dimN)
        if bank.shape != self._learning.dictionary().shape:
            raise ValueError(f"D has the shape {np.shape(self.D)}; for another, make a new learner")
        return bank.reshape(self._shape)

    def _take_dictionary(self) -> None:
        bank = self._learning.dictionary().astype(self.dtype)
        self.D = bank if self.dimN == 2 else bank[0]


class OnlineConvBPDNMaskDictLearn(OnlineConvBPDNDictLearn):
    """The same, for signals that are missing where a mask `W` is 0."""

    def solve(  # type: ignore[override]
        self, S: ArrayLike, W: ArrayLike | None = None, dimK: int | None = None
    ) -> Array:
        """Learns from the signals of `S`, and returns the dictionary."""
        return self._solve(S, W, dimK)

    def xstep(  # type: ignore[override]
        self, S: ArrayLike, W: ArrayLike | None, lmbda: float | None, dimK: int | None
    ) -> None:
        """Makes `S` the signals of the next `dstep`, and `Z` their codes."""
        self._pose(S, W, lmbda, dimK)
