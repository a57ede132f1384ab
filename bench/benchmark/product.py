"""The release binary, as the benchmark calls it."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .cache import WORK
from .images import Array

BINARY = WORK.parent / "release" / "ocdl"
SCRATCH = WORK / f"scratch-{os.getpid()}"

_names = itertools.count()


@dataclass
class Call:
    """A finished command."""

    output: str
    log: str
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def fresh(suffix: str = "") -> Path:
    """A path that nothing uses yet."""
    SCRATCH.mkdir(parents=True, exist_ok=True)
    return SCRATCH / f"{next(_names)}{suffix}"


def saved(array: Array) -> Path:
    """An array as a file."""
    np.save(path := fresh(".npy"), array)
    return path


def saved_all(arrays: list[Array]) -> Path:
    """Arrays as a folder."""
    (folder := fresh()).mkdir()
    for index, array in enumerate(arrays):
        np.save(folder / f"{index:04}.npy", array)
    return folder


def clean_up() -> None:
    """Removes all that `fresh` named."""
    shutil.rmtree(SCRATCH, ignore_errors=True)


class Process:
    """A running command. GNU time measures it: a child of this process would inherit its size."""

    def __init__(self, *arguments: object, binary: Path = BINARY, traced: bool = False) -> None:
        """A traced command keeps its JSON log, with a line for each step and task."""
        self.usage, self.log, self.started = fresh(), fresh(), time.perf_counter()
        measure = ["time", "--format", "%U %S %M", "--output", self.usage]
        logging = ("--log-format", "json") if traced else ("--log-level", "error")
        command = list(map(str, [*measure, binary, *arguments, *logging]))
        with self.log.open("w") as log:
            self.child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)

    def kill(self) -> None:
        """Ends the command, which is the child of GNU time."""
        pid = self.child.pid
        for command in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            os.kill(int(command), signal.SIGKILL)
        self.child.wait()

    def finish(self) -> Call:
        """Waits for it to succeed."""
        output, _ = self.child.communicate()
        seconds = time.perf_counter() - self.started
        if self.child.returncode != 0:
            raise RuntimeError(f"{self.child.args!r} failed: {self.log.read_text()[-1000:]}")
        user, system, kibibytes = map(float, self.usage.read_text().split())
        return Call(output, self.log.read_text(), seconds, user + system, kibibytes * 1024 / 1e6)


def call(*arguments: object) -> Call:
    """Runs a command."""
    return Process(*arguments).finish()


def train(
    data: Path | str, samples: int, *flags: object, out: Path | None = None
) -> tuple[Path, Call]:
    """Trains on two threads, or extends the run in `out`."""
    out = out or fresh()
    return out, call("train", data, "--out", out, "--samples", samples, "--threads", 2, *flags)


def evaluate(dictionary: Path, data: Path, *flags: object) -> dict[str, Any]:
    """The result of `ocdl eval`. A dictionary without settings gets the paper's."""
    for flag, value in [("--lambda", 0.1), ("--highpass", 5)]:
        if dictionary.is_file() and flag not in flags:
            flags = (*flags, flag, value)
    result: dict[str, Any] = json.loads(call("eval", dictionary, data, "--json", *flags).output)
    return result


def score(dictionary: Path, data: Path, *flags: object) -> float:
    """The test functional, by the one evaluator that scores every dictionary."""
    return float(evaluate(dictionary, data, *flags)["functional"])


def record(run: Path) -> dict[str, Any]:
    """The contents of a run's `run.json`."""
    result: dict[str, Any] = json.loads((run / "run.json").read_text())
    return result


def test_curve(run: Path, x: str) -> list[tuple[float, float]]:
    """The test functional of a run against `samples` or `seconds`."""
    points = map(json.loads, (run / "metrics.jsonl").read_text().splitlines())
    return [(point[x], point["test_functional"]) for point in points if "test_functional" in point]
