"""SPORCO's axes beside ocdl's.

SPORCO's arrays have `dimN` spatial axes, and then channels, signals and filters. Here all have five
axes, of which the first has length one for signals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _arrays
from .._calls import calling, engine
from .._model import load

Array = NDArray[Any]


def filter_bank(D: ArrayLike, dimN: int) -> Array:
    """A dictionary, with five axes."""
    if dimN not in (1, 2):
        raise ValueError(f"dimN must be 1 or 2, not {dimN}")
    array = _arrays.real(D, "D")
    between = [length for length in array.shape[dimN:-1] if length != 1]
    if array.ndim <= dimN or len(between) > 1:
        raise ValueError(f"D has the shape {array.shape}, which does not suit dimN={dimN}")
    space = (1,) * (2 - dimN) + array.shape[:dimN]
    return array.reshape(*space, *(between or [1]), 1, array.shape[-1]).astype(np.float32)


@dataclass(frozen=True)
class Layout:
    """What the axes of one `S` are."""

    dimN: int
    has_channels: bool
    has_signals: bool
    shape: tuple[int, ...]
    filter_channels: int

    @classmethod
    def of(cls, D: ArrayLike, S: Array, dimK: int | None, dimN: int) -> "Layout":
        """Without `dimK`, one extra axis is channels if the dictionary has such an axis."""
        extra, filter_channels = S.ndim - dimN, filter_bank(D, dimN).shape[2]
        if dimK is None:
            has_axis = filter_channels > 1 or np.ndim(D) == dimN + 2
            dimK = int(extra > 1 or (extra == 1 and not has_axis))
        if extra == 3 and S.shape[-1] == 1:
            extra, dimK = 2, 1
        if dimK not in (0, 1) or extra - dimK not in (0, 1) or not S.size:
            raise ValueError(
                f"S has the shape {S.shape}, which does not suit dimN={dimN} and dimK={dimK}"
            )
        channels = S.shape[dimN] if extra > dimK else 1
        if filter_channels not in (1, channels):
            raise ValueError(f"D has {filter_channels} channels, and S has {channels}")
        signals = S.shape[dimN + extra - 1] if dimK else 1
        shape = (1,) * (2 - dimN) + S.shape[:dimN] + (channels, signals, 1)
        return cls(dimN, extra > dimK, bool(dimK), shape, filter_channels)

    def maps(self, filters: int) -> tuple[int, ...]:
        """The shape of the coefficients."""
        return (*self.shape[:2], self.shape[2] // self.filter_channels, self.shape[3], filters)

    def indexing(self, bank: Array) -> SimpleNamespace:
        """The axes and sizes under the names that they have in SPORCO's `cri`."""
        n, first, filters = self.dimN, 2 - self.dimN, bank.shape[4]
        space = self.shape[first:2]
        return SimpleNamespace(
            dimN=n,
            dimC=int(self.has_channels),
            dimK=int(self.has_signals),
            axisN=tuple(range(n)),
            axisC=n,
            axisK=n + 1,
            axisM=n + 2,
            Nv=space,
            N=math.prod(space),
            C=self.shape[2],
            Cd=self.filter_channels,
            K=self.shape[3],
            M=filters,
            shpD=bank.shape[first:],
            shpS=self.shape[first:],
            shpX=self.maps(filters)[first:],
        )

    def update_indexing(self, bank: Array, size: object) -> SimpleNamespace:
        """The same for an update, in which filters are as large as the signals."""
        cri = self.indexing(bank)
        cri.dsz, cri.dimCd, cri.Cx = size, int(cri.Cd > 1), cri.C // cri.Cd
        cri.shpD = (*cri.Nv, cri.Cd, 1, cri.M)
        return cri

    def signal(self, S: ArrayLike, W: ArrayLike | None) -> Array:
        """With five axes, and NaN where the mask `W` is zero."""
        array = _arrays.real(S, "S").astype(np.float32, copy=False)
        if array.squeeze().shape != tuple(length for length in self.shape if length != 1):
            raise ValueError(f"S has the shape {array.shape}; for another size, make a new solver")
        if W is None:
            return array.reshape(self.shape)
        mask = self.inward(W, "W")
        if not np.isin(mask, (0, 1)).all():
            raise ValueError("W must hold only 0 and 1; other weights on the data are not offered")
        return np.where(mask == 0, np.float32("nan"), array.reshape(self.shape))

    def mask(self, W: ArrayLike) -> Array:
        """A copy of a mask, with the axes that SPORCO gives it."""
        return self.outward(self.inward(W, "W")).copy()

    def coefficients(self, X: ArrayLike, name: str, filters: int) -> Array:
        """Maps with five axes, for any number of signals."""
        given, (rows, columns, planes, signals, _) = np.asarray(X), self.maps(filters)
        _arrays.real(given[..., :0], name)
        if given.ndim == self.dimN + 3 and self.filter_channels == 1:
            planes = given.shape[self.dimN]
        elif given.size == rows * columns * planes * signals * filters:
            return given.reshape(self.maps(filters))
        fits = given.shape[: self.dimN] == self.shape[2 - self.dimN : 2]
        if (
            not fits
            or given.shape[-1] != filters
            or given.size % (rows * columns * planes * filters)
        ):
            raise ValueError(f"{name} has the shape {given.shape}, which does not suit S and D")
        return given.reshape(rows, columns, planes, -1, filters)

    def aligned(self, array: ArrayLike, name: str, whole: tuple[int, ...]) -> Array:
        """Weights that SPORCO leaves to NumPy's broadcasting, with five axes."""
        given = np.asarray(array)
        shape = (1,) * (5 - given.ndim) + given.shape
        if len(shape) != 5 or any(own not in (1, n) for own, n in zip(shape, whole, strict=True)):
            raise ValueError(f"{name} has the shape {given.shape}, which does not suit the maps")
        return given.reshape(shape)

    def inward(self, array: ArrayLike, name: str, filters: int = 0) -> Array:
        """A mask, or with `filters` weights, with five axes. They are not broadcast yet."""
        given = np.asarray(array)
        space, rest = given.shape[: self.dimN], given.shape[self.dimN :]
        last: tuple[int, ...] = (1,)
        if given.size == 1:
            return given.reshape((1,) * 5)
        if len(rest) == 3 or (filters and len(rest) > self.has_channels + self.has_signals):
            rest, last = rest[:-1], rest[-1:]
        if len(rest) < 2:
            is_signals = self.has_signals and (not self.has_channels or self.shape[2] == 1)
            rest = (1, *rest, 1)[:2] if is_signals else (*rest, 1, 1)[:2]
        shape = (1,) * (2 - self.dimN) + space + rest + last
        whole = self.maps(filters) if filters else self.shape
        if len(shape) != 5 or any(own not in (1, n) for own, n in zip(shape, whole, strict=True)):
            raise ValueError(f"{name} has the shape {given.shape}, which does not suit S")
        return given.reshape(shape)

    def outward(self, array: Array) -> Array:
        """Without the axis that signals were given."""
        return array if self.dimN == 2 else array[0]

    def planes(self, signal: Array) -> Iterator[tuple[tuple[int, int], Array]]:
        """What has a code of its own, with its channel and signal among the coefficients."""
        step = self.filter_channels
        for c, k in np.ndindex(self.maps(0)[2:4]):
            yield (c, k), signal[:, :, c * step : (c + 1) * step, k, 0]

    def dictionary(self, bank: Array, crop: bool) -> Array:
        """As `getdict` gives it. Without `crop`, zeros pad its filters to the signals' size."""
        padding = [(0, self.shape[k] - bank.shape[k]) for k in (0, 1)] + [(0, 0)] * 3
        return self.outward(bank if crop else np.pad(bank, padding))


def cropped(bank: Array) -> Array:
    """A dictionary without the zeros behind all its filters, of which SPORCO may keep many."""
    rows, columns = np.nonzero(bank.any(axis=(2, 3, 4)))
    return bank[: rows.max(initial=0) + 1, : columns.max(initial=0) + 1]


def nonzeros(maps: Array) -> tuple[NDArray[np.uint32], Array]:
    """The places and the values in one code of rows, columns and filters."""
    places = np.unravel_index(np.flatnonzero(maps != 0), maps.shape)
    return np.stack(places, axis=1).astype(np.uint32), maps[places].astype(np.float32)


def synthesise(bank: Array, maps: Array) -> Array:
    """The sum of circular convolutions, with five axes."""
    rows, columns, planes, signals, _ = maps.shape
    sums = np.zeros((rows, columns, planes, bank.shape[2], signals), result_type(maps, None))
    with calling():
        model = load(cropped(bank))._native
        for c, k in np.ndindex(planes, signals):
            code = nonzeros(maps[:, :, c, k])
            sums[:, :, c, :, k] = model.synthesise(engine(), (rows, columns), code)
    return sums.reshape(rows, columns, -1, signals, 1)


def default_lambda(bank: Array, signal: Array) -> float:
    """A tenth of the largest product of a filter's spectrum with a signal's."""
    spectrum = np.abs(np.fft.rfft2(np.nan_to_num(signal), axes=(0, 1)))
    peaks = (
        (np.abs(np.fft.rfft2(bank[..., m, None], signal.shape[:2], (0, 1))) * spectrum).max()
        for m in range(bank.shape[4])
    )
    return 0.1 * float(max(peaks))


def result_type(S: Array, chosen: Any) -> np.dtype[Any]:
    """That of `DataType`, or else of the signal."""
    return np.dtype(chosen or (S.dtype if S.dtype.kind == "f" else np.float32))
