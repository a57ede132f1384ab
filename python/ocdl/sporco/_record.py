"""The timer and the statistics that each class keeps."""

import time
from collections import namedtuple
from collections.abc import Iterator, KeysView
from contextlib import contextmanager
from typing import Any

from ._options import Options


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


class Recorded:
    """A solver that keeps a row of statistics for each of its iterations."""

    def __init__(self, opt: Options, fields: str) -> None:
        """`fields` are ADMM's own figures, which are NaN here."""
        self.opt, self.timer = opt, Timer()
        self.itstat: list[Any] = []
        names = f"Iter ObjFun DFid RegL1 {fields} Time"
        self.IterationStats: Any = namedtuple("IterationStats", names)  # type: ignore[misc]

    def getitstat(self) -> Any:
        """A named tuple with a list for each statistic, or None before the first iteration."""
        columns = map(list, zip(*self.itstat, strict=True))
        return self.IterationStats(*columns) if self.itstat else None

    def _record(self, functional: float, l1: float, lmbda: float, **more: float) -> None:
        row = dict.fromkeys(self.IterationStats._fields, float("nan")) | more
        row |= {"Iter": len(self.itstat), "ObjFun": functional, "Time": self.timer.elapsed()}
        row |= {"DFid": functional - lmbda * l1, "RegL1": l1}
        self.itstat.append(self.IterationStats(**row))
        if self.opt["Verbose"]:
            print(
                "{Iter:4}  functional {ObjFun:.4e}  misfit {DFid:.3e}  l1 {RegL1:.3e}".format(**row)
            )
