"""Showing progress in a terminal or a notebook, and to a callback."""

import dataclasses
import json
import shutil
import sys
import time
from collections.abc import Callable
from typing import Self

from ._calls import pass_on_messages

BAR_COLUMNS = 20
DRAW_EVERY = 0.2


@dataclasses.dataclass(frozen=True)
class Progress:
    """How a run is going."""

    samples: int
    """The visits to images so far."""
    total_samples: int
    """The samples at which the run will end, at the latest."""
    steps: int
    """The updates of the dictionary so far."""
    seconds: float
    """The time spent training, over all calls that the run has taken."""
    skipped: int
    """The files that could not be used."""
    functional: float | None
    """The mean over recent samples."""
    test_functional: float | None
    """The sum over the images of `test`, when it was last computed."""
    settled_at: int | None
    """The samples after which more would gain little, once that is so."""


class Meter:
    """Watches one call."""

    def __init__(
        self, shown: bool | None, callback: Callable[[Progress], object] | None = None
    ) -> None:
        in_notebook = "ipykernel" in sys.modules
        # A notebook paints standard error red.
        self._stream = sys.stdout if in_notebook else sys.stderr
        is_seen = in_notebook or bool(self._stream and self._stream.isatty())
        self._is_shown = is_seen if shown is None else shown
        self._callback, self._samples = callback, 0
        self._width, self._drawn_at = 0, time.monotonic()
        self.has_asked_for_stop = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(file=self._stream, flush=True)

    def __call__(self, share: float | None, line: str, status: str | None) -> bool:
        """Returns whether the callback asks for a stop."""
        pass_on_messages()
        if share is not None:
            self.show(f"[{'#' * int(share * BAR_COLUMNS):{BAR_COLUMNS}}] {line}")
        return status is not None and self.report(status)

    def show(self, line: str) -> None:
        """Draws `line` over the last one, with as many whole parts as fit."""
        if self._is_shown and time.monotonic() - self._drawn_at >= DRAW_EVERY:
            while len(line) >= shutil.get_terminal_size().columns and ", " in line:
                line = line.rpartition(", ")[0]
            print(f"\r{line:{self._width}}", end="", file=self._stream, flush=True)
            self._width, self._drawn_at = len(line), time.monotonic()

    def conclude(self, line: str) -> None:
        """Leaves `line` standing."""
        self._drawn_at -= DRAW_EVERY
        self.show(line)

    def report(self, status: str) -> bool:
        """Tells the callback of a status that has more samples than the last."""
        fields = json.loads(status)
        if self._callback is None or fields["samples"] == self._samples:
            return False
        self._samples = fields["samples"]
        progress = Progress(**{f.name: fields[f.name] for f in dataclasses.fields(Progress)})
        self.has_asked_for_stop = bool(self._callback(progress))
        return self.has_asked_for_stop
