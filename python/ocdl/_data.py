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
from numpy.typing import ArrayLike, NDArray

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
    name: str = "data",
    beside: Source | None = None,
) -> _native.Data:
    """A location as it is, and anything else by way of a temporary file.

    It will be read with the same axes as the source `beside` it.
    """
    reading = dict(reading)
    for globs in ("include", "exclude"):
        if isinstance(reading.get(globs), str):
            reading[globs] = [reading[globs]]
    if isinstance(source, str | os.PathLike):
        return _native.Data(os.fsdecode(source), as_json(reading))

    axes = reading.get("axes") and str(reading["axes"]).lower()
    # Files need the axes as they were named. Stacks of one image take longer to index.
    keeps_axes = bool(axes) and (has_files(source) or has_files(beside))
    reading["axes"] = axes.replace("n", "") if axes and not keeps_axes else axes
    if isinstance(source, list | tuple) and source and isinstance(source[0], numbers.Number):
        source = np.asarray(source)
    is_whole = hasattr(source, "shape") or isinstance(source, list | tuple)
    items = [source] if hasattr(source, "shape") else source
    if isinstance(items, Mapping):
        raise ValueError(f"`{name}` is a mapping; pass one of its arrays, or its values()")
    if not isinstance(items, Iterable):
        raise ValueError(f"`{name}` must be a path, a URL, an array or an iterable of arrays")
    images = (one for item in items for one in images_of(item, axes, keeps_axes, samples, name))
    is_bounded = samples is not None or isinstance(source, Sized)
    writer, room = _native.DataWriter(), shutil.disk_usage(tempfile.gettempdir()).free // 2
    count = 0
    for count, image in enumerate(itertools.islice(images, None if is_whole else samples), 1):
        room -= writer.push(image)
        if not is_bounded and (count > MAX_UNCOUNTED or room < 0):
            raise ValueError(
                f"`{name}` has no length, and gives over {MAX_UNCOUNTED} images or would fill half "
                "of the room for temporary files; take fewer, as `samples` does for training data"
            )
        show(f"gathering {count} images")
    if count == 0:
        raise ValueError(f"`{name}` holds no arrays")
    return writer.finish(as_json(reading))


def has_files(source: Source | None) -> bool:
    """As far as can be seen without taking from an iterable."""
    items = source if isinstance(source, list | tuple) else [source]
    return any(isinstance(item, str | os.PathLike) for item in items)


def images_of(
    item: Any, axes: str | None, keeps_axes: bool, samples: int | None, name: str
) -> Iterator[bytes | NDArray[Any]]:
    """The contents of a file, or each image of an array, which is read a slice at a time."""
    if isinstance(item, str | os.PathLike):
        if Path(item).is_dir():
            raise ValueError(
                f"`{name}` lists the folder {os.fsdecode(item)}; pass one folder or Zarr store, or "
                "the folder that holds several, with `include` to choose among them"
            )
        yield Path(item).read_bytes()
        return
    item = _arrays.as_shown(without_labels(item, name))
    item = item if hasattr(item, "shape") else np.asarray(item)
    is_bytes = getattr(item, "dtype", None) == np.uint8
    try:
        axis = _native.stack_axis(tuple(item.shape), is_bytes, as_json({"axes": axes or None}))
    except ValueError as error:
        raise ValueError(f"`{name}` {error}") from None
    if axis is None:
        yield _arrays.real(item, name)
        return
    total = item.shape[axis]
    count = min(total, samples or total) if math.prod(item.shape) > MAX_VALUES_COPIED else total
    for place in range(count):
        image = _arrays.real(item[(slice(None),) * axis + (place * total // count,)], name)
        yield np.expand_dims(image, axis) if keeps_axes else image


def without_labels(item: Any, name: str) -> Any:
    """A data loader gives its labels after the images, and they have another number of axes."""
    if not isinstance(item, list | tuple) or not item:
        return item
    first, *others = (
        np.ndim(part) if hasattr(part, "shape") or hasattr(part, "__array_interface__") else 0
        for part in item
    )
    if first > 1 and first in others:
        raise ValueError(
            f"`{name}` gives a {type(item).__name__} of arrays, which may be a batch, or an image "
            "with its mask or target; give the images one at a time, or stacked"
        )
    return item[0] if first and first not in others else item
