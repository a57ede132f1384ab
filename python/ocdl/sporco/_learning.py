"""The library's learner, kept in step with what a script sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _native
from .._calls import as_json, calling, engine
from .._model import Model, load
from ._coder import Coder
from ._layout import Array, filter_bank


class Learning:
    """A dictionary that takes a step for each batch that it is given. All arrays have five axes."""

    _learner: _native.Learner

    def __init__(self, bank: Array, size: Any, zero_mean: bool, dimN: int, forget: float) -> None:
        self._dimN = dimN
        self._settings: dict[str, Any] = {"highpass": 0, "outliers": "keep", "forget": forget}
        self._restart(bank, self._constraints(bank, size, zero_mean))

    def follow(self, bank: Array, size: Any, zero_mean: bool, nonnegative: bool = False) -> None:
        """Starts afresh from `bank` if that, or one of these settings, is not as it was."""
        settings = self._constraints(bank, size, zero_mean) | {"nonnegative_codes": nonnegative}
        if settings.items() - self._settings.items() or not np.array_equal(bank, self.dictionary()):
            self._restart(bank, settings)

    def step(
        self, signals: Sequence[Array], penalty: float, are_all: bool = False
    ) -> dict[str, float]:
        """Returns the figures of the codes before the step. A batch learner's signals `are_all`."""
        images = [_native.Image(signal) for signal in signals]
        with calling():
            learner = self._learner.with_lambda(penalty)
            self._learner, functional, l1 = learner.step(engine(), images, are_all)
        return {"ObjFun": functional, "DFid": functional - penalty * l1, "RegL1": l1}

    def fit(self, samples: Sequence[tuple[Array, Any]], iterations: int) -> tuple[float, bool]:
        """Fits signals with given non-zeros. Returns the misfit, and whether it has converged."""
        with calling():
            model, misfit, has_converged = self._learner.fit(engine(), samples, iterations)
        self._restart(filter_bank(Model(model).dictionary, 2), {})
        return misfit, has_converged

    def dictionary(self) -> Array:
        """As it is now."""
        return filter_bank(Model(self._learner.model()).dictionary, 2)

    def _constraints(self, bank: Array, size: Any, zero_mean: bool) -> dict[str, Any]:
        return {"zero_mean": bool(zero_mean), "scales": scales(size, bank, self._dimN)}

    def _restart(self, bank: Array, changes: dict[str, Any]) -> None:
        settings = {"nonnegative_codes": False} | self._settings | changes
        with calling():
            self._learner = _native.Learner(load(bank)._native, as_json(settings))
        self._settings = settings

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_learner": self._learner.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with calling():
            vars(self).update(state, _learner=_native.Learner.from_bytes(state["_learner"]))


def posed_by(coder: Coder) -> tuple[float, bool]:
    """The weight of the l1 norm, and whether codes are non-negative. A learner takes no more."""
    coder._refuse_own_steps()
    settings, instead = coder._follow_options(), "for learning; dictlrn.DictLearn takes any coder"
    if settings["NoBndryCross"]:
        raise ValueError(f"NoBndryCross is not offered {instead}")
    if np.size(coder.wl1) != 1:
        raise ValueError(f"L1Weight must be a single number {instead}")
    return float(coder.lmbda * np.asarray(coder.wl1).item()), bool(settings["NonNegCoef"])


def blocks(size: Any) -> list[tuple[int, ...]]:
    """The shape of each group of filters in SPORCO's `dsz`."""
    found = size if isinstance(size[0], tuple | list) else [size]
    if any(isinstance(length, tuple | list) for block in found for length in block):
        raise ValueError("DictSize with another size for each channel is not offered")
    return [tuple(block) for block in found]


def scales(size: Any, bank: Array, dimN: int) -> str | None:
    """`DictSize` in ocdl's terms."""
    if size is None:
        return None
    sizes = np.array([(1,) * (2 - dimN) + (*block[:dimN], block[-1]) for block in blocks(size)])
    whole = (*sizes.max(axis=0)[:2], sizes[:, 2].sum())
    has_channels = all(np.prod(block[dimN:-1]) in (1, bank.shape[2]) for block in blocks(size))
    if whole != (*bank.shape[:2], bank.shape[4]) or not has_channels:
        raise ValueError(f"DictSize {size} does not describe D0")
    return ",".join(f"{height}x{width}:{count}" for height, width, count in sizes)
