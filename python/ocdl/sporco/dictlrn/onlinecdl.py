"""Online dictionary learning."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _arrays, _native
from .. import _options
from .._layout import Array, Layout, result_type
from .._learning import Learning
from .._record import Recorded

__all__ = ["OnlineConvBPDNDictLearn"]

FORGETTING = 40
# Momentum needs a batch of so many, so smaller ones are followed by a step on the latest images.
LEAST_BATCH = 4


class OnlineConvBPDNDictLearn(Recorded):
    """Learns from each call of `solve`. Signals may differ in size from one to the next.

    `DictSize`, `ZeroMean` and the coder's `NonNegCoef` are honoured. There is no step size, so
    `eta_a` and `eta_b` have no effect.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = dict.fromkeys(("StatusHeader", "IterTimer", "eta_a", "eta_b", "CUDA_CBPDN")) | {
            "Verbose": False,
            "DataType": None,
            "DictSize": None,
            "ZeroMean": False,
            "CBPDN": _options.CODER,
        }

    def __init__(
        self,
        D0: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(self.Options(opt), "PrimalRsdl DualRsdl Rho Cnstr DeltaD Eta")
        if lmbda is None:
            raise ValueError("lmbda must be given, since all steps share it")
        with self.timer.timing("init"):
            self._first, self.lmbda, self.dimK, self.dimN = np.asarray(D0), float(lmbda), dimK, dimN
            self.dtype = result_type(self._first, self.opt["DataType"])
            zero_mean = self.opt["ZeroMean"]
            self._learning = Learning(D0, self.lmbda, self.opt, zero_mean, dimN, FORGETTING)
            self._latest: deque[_native.Image] = deque(maxlen=LEAST_BATCH)

    def solve(self, S: ArrayLike, dimK: int | None = None) -> Array:
        """Learns from the signals of `S`, and returns the dictionary."""
        with self.timer.timing("solve"):
            signal, before = _arrays.real(S, "S"), self.getdict()
            layout = Layout.of(self._first, signal, self.dimK if dimK is None else dimK, self.dimN)
            images = [image for _, image in layout.images(signal.reshape(layout.shape))]
            functional, l1 = self._learning.step(images)
            self._latest.extend(images)
            if len(images) < LEAST_BATCH:
                self._learning.step(list(self._latest))
            after = self.getdict()
        change = float(np.linalg.norm(after - before))
        self._record(functional, l1, self._learning.penalty, Cnstr=0.0, DeltaD=change)
        return after

    def getdict(self) -> Array:
        """The dictionary."""
        bank = self._learning.dictionary().astype(self.dtype)
        return bank if self.dimN == 2 else bank[0]

    def display_start(self) -> None:
        """Does nothing, since the lines that `Verbose` prints need no heading."""

    def display_end(self) -> None:
        """Does nothing."""
