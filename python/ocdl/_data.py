"""Turning what a caller has into data that the library can visit in any order."""

import itertools
import math
import numbers
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _native
from ._calls import as_json

StrPath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = StrPath | ArrayLike | Iterable[Any]

# Of a stack with more values than this, only as many images are copied as there are samples.
MAX_VALUES_COPIED = 1 << 28
# An iterable of unknown length may be endless.
MAX_UNCOUNTED = 1_000_000


def gather(
    source: Source,
    reading: Mapping[str, Any],
    show: Callable[[str], None],
    samples: int | None = None,
) -> _native.Data:
    """A location as it is, and anything else by way of a temporary file."""
    reading = dict(reading)
    for name in ("include", "exclude"):
        if isinstance(reading.get(name), str):
            reading[name] = [reading[name]]
    if isinstance(source, str | os.PathLike):
        return _native.Data(os.fsdecode(source), as_json(reading))

    axes = reading.get("axes") and str(reading["axes"]).lower()
    reading["axes"] = axes and axes.replace("n", "")
    if isinstance(source, list | tuple) and source and isinstance(source[0], numbers.Number):
        source = np.asarray(source)
    is_whole = hasattr(source, "shape") or isinstance(source, list | tuple)
    items = [source] if hasattr(source, "shape") else source
    if not isinstance(items, Iterable):
        raise ValueError("`data` must be a path, a URL, an array or an iterable of arrays")
    files = (file for item in items for file in files_of(item, axes, samples))
    is_bounded = samples is not None or isinstance(source, Sized)
    writer, room = _native.DataWriter(), shutil.disk_usage(tempfile.gettempdir()).free // 2
    for count, file in enumerate(itertools.islice(files, None if is_whole else samples), 1):
        room -= len(file)
        if not is_bounded and (count > MAX_UNCOUNTED or room < 0):
            raise ValueError(
                f"`data` has no length, and gives over {MAX_UNCOUNTED} images or would fill half "
                "of the room in TMPDIR; pass `samples` to take that many"
            )
        writer.push(file)
        show(f"gathering {count} images")
    return writer.finish(as_json(reading))


def files_of(item: Any, axes: str | None, samples: int | None) -> Iterator[bytes]:
    """A file for each image of one item, which is read a slice at a time."""
    if isinstance(item, str | os.PathLike):
        yield Path(item).read_bytes()
        return
    # A data loader gives its labels after the images.
    if isinstance(item, list | tuple) and item and len(getattr(item[0], "shape", ())) > 1:
        item = item[0]
    item = item if hasattr(item, "shape") else np.asarray(item)
    shape = tuple(item.shape)
    if (axis := stack_axis(shape, axes)) is None:
        yield _arrays.to_file(_arrays.real(item, "data"))
        return
    total = shape[axis]
    count = min(total, samples or total) if math.prod(shape) > MAX_VALUES_COPIED else total
    for place in range(count):
        image = item[(slice(None),) * axis + (place * total // count,)]
        yield _arrays.to_file(_arrays.real(image, "data"))


def stack_axis(shape: tuple[int, ...], axes: str | None) -> int | None:
    """The axis along which an array has separate images, if there is one."""
    if axes:
        if len(axes) != len(shape):
            raise ValueError(f"`axes` is {axes!r}, but `data` has an array of shape {shape}")
        return axes.index("n") if "n" in axes else None
    match shape:
        case (_,) | (_, _) | (_, _, 1 | 3):
            return None
        case (_, _, _, 1 | 3):
            return 0
        # With two equal axes in front, the images may well be along the last, as SPORCO has them.
        case (count, rows, columns) if count != rows or rows == columns:
            return 0
    raise ValueError(
        f"`data` has an array of shape {shape}; name its axes with `axes`, such as 'nyx', 'yxn' or "
        "'ncyx', where n is separate images, y rows, x columns and c channels"
    )
