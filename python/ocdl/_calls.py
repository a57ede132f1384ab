"""Calling the library: its engines, its options, and its messages."""

import functools
import json
import logging
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType

import numpy as np

from . import _native

EXCEPTIONS: dict[str, type[Exception]] = {
    "Invalid": ValueError,
    "Unusable": ValueError,
    "NotFound": FileNotFoundError,
    "Denied": PermissionError,
    "Stopped": InterruptedError,
}
# The key of an array from memory, perhaps after its temporary folder.
ARRAY = re.compile(r"(?:\S*/)?arrays-[0-9a-f]{8}\.tar/0*(\d+)\.(?:npy(?:/0\b)?|tif)")

logger = logging.getLogger("ocdl")


def as_json(options: Mapping[str, object]) -> str:
    """The options that were given, as the library reads them."""

    def plain(value: object) -> object:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        # The library then refuses anything else by the name of its option.
        return value if isinstance(value, bool | int | float | str) else repr(value)

    return json.dumps({k.rstrip("_"): plain(v) for k, v in options.items() if v is not None})


def engine(
    threads: int | None = None,
    memory: int | str | None = None,
    credentials: str | None = None,
    store_timeout: float | str | None = None,
    allow_missing: bool = False,
    strict: bool = False,
) -> _native.Engine:
    """One that this process has started, since threads do not survive a fork."""
    options = {"threads": threads, "memory": memory, "credentials": credentials}
    patience = {"store_timeout": store_timeout, "allow_missing": allow_missing, "strict": strict}
    return _engine(os.getpid(), as_json(options | patience))


@functools.lru_cache(maxsize=4)
def _engine(process: int, options: str) -> _native.Engine:
    return _native.Engine(options)


def plain_keys(text: str) -> str:
    """Calls an array from memory by its place among the images."""
    return ARRAY.sub(r"image \1", text)


def warn(message: str) -> None:
    """Warns at the line that called this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("ocdl", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def pass_on_messages(but: tuple[str, ...] = ()) -> None:
    """Turns what the library has logged into warnings and log records."""
    for is_warning, event, message in _native.take_messages():
        if event not in but:
            (warn if is_warning else logger.info)(plain_keys(message))


@contextmanager
def calling(*quiet: str) -> Iterator[None]:
    """Surrounds every use of the native module. The events named by `quiet` are dropped."""
    try:
        yield
    except _native.Error as error:
        kind, message = error.args
        raise EXCEPTIONS.get(kind, OSError)(plain_keys(message)) from None
    except OSError as error:
        # A URL may have been taken for a local file.
        if isinstance(error.filename, str):
            error.filename = _native.redacted(error.filename)
        raise
    finally:
        pass_on_messages(but=quiet)
