"""What the two learners share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._calls import as_json, calling, engine
from .._model import Model, load
from ._layout import Array, filter_bank
from ._options import Options


class Learning:
    """A dictionary that takes a step for each batch that it is given."""

    def __init__(
        self, D0: ArrayLike, lmbda: float, opt: Options, zero_mean: bool, dimN: int, forget: float
    ) -> None:
        coder, bank = opt["CBPDN"], filter_bank(D0, dimN)
        if coder["NoBndryCross"]:
            raise ValueError("NoBndryCross is not offered for learning")
        if np.size(coder["L1Weight"]) != 1:
            raise ValueError("L1Weight must be a single number for learning")
        self.penalty = lmbda * np.asarray(coder["L1Weight"]).item()
        settings = {
            "lambda": self.penalty,
            "highpass": 0,
            "outliers": "keep",
            "forget": forget,
            "zero_mean": bool(zero_mean),
            "nonnegative_codes": bool(coder["NonNegCoef"]),
            "scales": scales(opt["DictSize"], bank, dimN),
        }
        with calling():
            self._learner = _native.Learner(load(bank)._native, as_json(settings))

    def step(self, images: Sequence[_native.Image]) -> tuple[float, float]:
        """Returns the functional and the l1 norm of the codes."""
        with calling():
            self._learner, functional, l1 = self._learner.step(engine(), images)
        return functional, l1

    def dictionary(self) -> Array:
        """With five axes."""
        return filter_bank(Model(self._learner.model()).dictionary, 2)


def scales(size: Any, bank: Array, dimN: int) -> str | None:
    """`DictSize` in ocdl's terms."""
    if size is None:
        return None
    blocks = size if isinstance(size[0], tuple | list) else [size]
    if any(isinstance(length, tuple | list) for block in blocks for length in block):
        raise ValueError("DictSize with another size for each channel is not offered")
    sizes = np.array([(1,) * (2 - dimN) + (*block[:dimN], block[-1]) for block in blocks])
    has_channels = all(np.prod(block[dimN:-1]) in (1, bank.shape[2]) for block in blocks)
    if (*sizes.max(axis=0)[:2], sizes[:, 2].sum()) != (
        *bank.shape[:2],
        bank.shape[4],
    ) or not has_channels:
        raise ValueError(f"DictSize {size} does not describe D0")
    return ",".join(f"{height}x{width}:{count}" for height, width, count in sizes)
