"""Sparse codes."""

import functools
import io
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Floats
from ._calls import calling
from ._data import StrPath

Scores = tuple[float | None, float | None]


class Codes:
    """An image as sparse coefficients and a lowpass part. `Model.encode` makes these."""

    functional: float | None
    """The value of the objective."""
    gap: float | None
    """A proven bound on its relative distance from the optimum, if `tolerance` asked for one."""

    def __init__(
        self, source: _native.Codes | Callable[[], bytes], filters: int, scores: Scores
    ) -> None:
        """Codes that were pickled come from their file."""
        self._source, self._filters = source, filters
        self._loaded: dict[str, NDArray[Any]] | None = None
        self.functional, self.gap = scores

    @property
    def _file(self) -> bytes:
        return self._source() if callable(self._source) else self._source.to_file()

    @property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        # In Python 3.11 `cached_property` holds a lock, which a forked child could inherit.
        if self._loaded is None:
            source = self._source
            arrays = dict(np.load(io.BytesIO(source())) if callable(source) else source.arrays())
            # Decoding would not see a change.
            for array in arrays.values():
                array.flags.writeable = False
            self._loaded = arrays
        return self._loaded

    @property
    def indices(self) -> NDArray[np.int32]:
        """For each non-zero, the row and column of its filter's top left corner, and its map."""
        return self._arrays["indices"]

    @property
    def values(self) -> Floats:
        """The non-zeros."""
        return self._arrays["values"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows, the columns and the maps. If M grey filters coded C channels, there are CM."""
        return tuple(self._arrays["shape"].tolist())

    @property
    def lowpass(self) -> Floats:
        """What the highpass took away."""
        return self._arrays["lowpass"]

    def to_dense(self) -> Floats:
        """The maps in SPORCO's layout: rows, columns, channels, one signal, and filters."""
        maps = np.zeros(self.shape, np.float32)
        maps[tuple(self.indices.T)] = self.values
        return maps.reshape(*self.shape[:2], -1, 1, self._filters)

    def save(self, file: StrPath) -> None:
        """Writes the `.npz` file that `ocdl encode` would."""
        with calling():
            write_whole(Path(file), self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        scores = self.functional, self.gap
        return Codes, (functools.partial(bytes, self._file), self._filters, scores)

    def __repr__(self) -> str:
        return f"<ocdl.Codes of shape {self.shape}, with {len(self.values)} non-zeros>"


def write_whole(path: Path, contents: bytes) -> None:
    """Writes all of a file, or leaves what was there. An error names `path`."""
    if path.exists() and not path.is_file():
        # A pipe or a device must not be replaced.
        path.write_bytes(contents)
        return
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".ocdl-", dir=target.parent) as folder:
            with open(staged := Path(folder, target.name), "wb") as file:
                file.write(contents)
                file.flush()
                # Some file systems find out only now that they are full.
                os.fsync(file.fileno())
            staged.replace(target)
    except OSError as error:
        error.filename = str(path)
        raise
