"""Tables and pictures of events."""

import html
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._calls import plain_keys
from ._data import StrPath


def table(found: _native.Found) -> NDArray[np.void]:
    """A structured array with the columns that `ocdl find` writes."""
    images, (has_y, has_time) = found.images(), found.columns()
    counts = np.array([count for _, _, count in images], np.int64)
    pattern, y, x, amplitude, fit = found.events().T
    rates = np.array([rate for _, rate, _ in images], np.float64)
    columns: dict[str, NDArray[Any] | None] = {
        "key": np.repeat(np.array([plain_keys(key) for key, _, _ in images], np.str_), counts),
        "pattern": pattern.astype(np.int64),
        "y": y.astype(np.int64) if has_y else None,
        "x": x.astype(np.int64),
        "time": x / np.repeat(rates, counts) if has_time else None,
        "amplitude": amplitude.astype(np.float32),
        "fit": fit.astype(np.float32),
    }
    present = {name: values for name, values in columns.items() if values is not None}
    events = np.empty(len(x), [(name, values.dtype) for name, values in present.items()])
    for name, values in present.items():
        events[name] = values
    return events


class Page:
    """Pictures of some patterns and their events. A notebook shows it as it stands."""

    def __init__(self, text: str) -> None:
        self._text = text

    def save(self, file: StrPath) -> None:
        """Writes it as one HTML file."""
        Path(file).write_text(self._text, encoding="utf-8")

    def _repr_html_(self) -> str:
        # A frame keeps its styles from the notebook's own.
        size = "width:100%;height:45rem;border:0"
        return f'<iframe sandbox style="{size}" srcdoc="{html.escape(self._text)}"></iframe>'
