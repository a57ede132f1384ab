"""The timer and the rows of statistics that each class keeps."""

import functools
import time
from collections import namedtuple
from collections.abc import Iterator, KeysView
from contextlib import contextmanager
from typing import Any


class Timer:
    """The seconds spent on `"init"` and on `"solve"`."""

    def __init__(self) -> None:
        self._seconds = {"init": 0.0, "solve": 0.0}

    @contextmanager
    def timing(self, label: str) -> Iterator[None]:
        """Adds the time of a block to `label`."""
        started = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[label] += time.perf_counter() - started

    def elapsed(self, label: str = "solve", total: bool = True) -> float:
        """Labels such as `"solve_wo_func"` give the time of `"solve"`."""
        return self._seconds[label.split("_wo_")[0]]

    def labels(self) -> KeysView[str]:
        """What has been timed."""
        return self._seconds.keys()


@functools.cache
def statistics_type(fields: str) -> Any:
    """A named tuple that can be pickled, although it is made at run time."""
    plain = namedtuple("IterationStats", fields)  # type: ignore[misc]
    members = {"__slots__": (), "__reduce__": lambda row: (statistics, (fields, tuple(row)))}
    return type("IterationStats", (plain,), members)


def statistics(fields: str, values: tuple[Any, ...]) -> Any:
    """One such tuple."""
    return statistics_type(fields)(*values)
