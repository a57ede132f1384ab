"""Learning a dictionary."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from . import _native
from ._calls import as_json, calling, engine, pass_on_messages
from ._coding import Boundary, Solver
from ._data import Source, StrPath, gather
from ._model import Credentials, Model, load
from ._progress import Meter, Progress

Size: TypeAlias = int | tuple[int, int]

READING = ("manifest", "include", "exclude", "axes", "array", "white_level", "rate")
LIMITS = ("max_bytes", "max_pixels")
OWN = ("data", "init", "threads", "memory", "credentials", "progress", "callback")


def train(
    data: Source,
    out: StrPath | None = None,
    *,
    patterns: bool = False,
    filters: int | None = None,
    filter_size: Size | str | None = None,
    lambda_: float | None = None,
    samples: int | None = None,
    epochs: int | None = None,
    until_settled: bool = False,
    scales: Mapping[Size, int] | str | None = None,
    color: bool = False,
    channels: int | None = None,
    rank: int | None = None,
    zero_mean: bool = False,
    nonnegative: bool = False,
    init: StrPath | ArrayLike | Model | None = None,
    lambda_ratio: float | None = None,
    nonnegative_codes: bool = False,
    highpass: float | None = None,
    outliers: Literal["spare", "damp", "drop", "keep"] | None = None,
    plain: bool = False,
    balance_channels: bool = False,
    forget: float | None = None,
    batch: int | Literal["auto"] | None = None,
    lag: int | Literal["auto"] | None = None,
    statistics: Literal["auto", "full", "diagonal"] | None = None,
    region: int | None = None,
    regions_per_image: int | None = None,
    seed: int | None = None,
    solver: Solver | None = None,
    boundary: Boundary | None = None,
    test: Source | None = None,
    checkpoint_every: float | str | None = None,
    keep_every: int | None = None,
    store_timeout: float | str | None = None,
    strict: bool = False,
    allow_missing: bool = False,
    manifest: StrPath | None = None,
    include: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    axes: str | None = None,
    array: str | None = None,
    white_level: float | None = None,
    rate: float | None = None,
    max_bytes: int | str | None = None,
    max_pixels: int | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    credentials: Credentials | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Model:
    """Learns a convolutional dictionary.

    Each keyword is a flag of `ocdl train --help`, and None stands for its default: 32 filters of
    8x8, or of 64 values for signals, and one visit to each image but at least 400 samples.
    `lambda_` and `highpass` follow the data, and are 0.1 and 5 for photographs.

    Args:
        data: A path or URL of a folder, an archive or a file; or an array, a sequence of arrays of
            any sizes, or any iterable of them. Arrays are copied to a temporary file one at a
            time. Of an iterable, at most `samples` images are taken.
        out: A run folder, for the dictionary, a report and checkpoints. The same call resumes.
        patterns: Whether to learn one filter for each kind of event, for `Model.find`. `filters` is
            then an upper limit, and the run ends once they have settled.
        filter_size: A side, a pair of them, or for signals a length or a time such as `"40ms"`.
        rank: The most that a filter has across its channels. At 1 it is one waveform with a weight
            for each channel.
        rate: The values in a second, for signals whose files do not say.
        scales: The number of filters of each size, as in `{8: 32, 12: 32, (16, 16): 48}`.
        axes: A letter for each axis of an array: n for separate images, y, x, and c for channels.
            Left out, an array is a signal, a picture, or a stack of pictures along its first axis.
        progress: Whether to show a bar. By default there is one in a terminal or a notebook.
        callback: Is given a `Progress` a few times a second while the run goes on, and at the end.
            If it returns true, the run stops, and what it has learned by then is returned.

    Raises:
        ValueError: A keyword cannot work, or the data cannot be used.
        FileNotFoundError: A location does not exist.
    """
    options = {name: value for name, value in locals().items() if name not in OWN}
    reading = {name: options.pop(name) for name in READING + LIMITS}
    options |= {name: None for name in ("lag", "statistics") if options[name] == "auto"}
    options["filter_size"] = None if filter_size is None else size_text(filter_size)
    if isinstance(scales, Mapping):
        options["scales"] = ",".join(f"{size_text(size)}:{n}" for size, n in scales.items())

    with calling(), Meter(progress, callback) as meter:
        own = engine(threads, memory, credentials)
        start = None if init is None else load(init, credentials=credentials)._native
        images = gather(data, reading, meter.show, limit_of(samples), beside=test)
        if test is not None:
            held_out = gather(test, {"axes": axes}, meter.show, name="test", beside=data)
            options["test"] = held_out.location()
        native, status = _native.Model.train(own, images, as_json(options), start, meter)
        pass_on_messages()
        if not meter.has_asked_for_stop:
            meter.report(status)
        meter.conclude(
            "learned from {samples} samples in {seconds:.1f} s".format(**json.loads(status))
        )
        # The run has seen the images of a stack one by one.
        return Model(native.with_axes(axes) if axes else native)


def size_text(size: object) -> str:
    """As the command line has it."""
    return "x".join(map(str, size)) if isinstance(size, list | tuple) else str(size)


def limit_of(samples: int | None) -> int | None:
    """The most images to take from an iterable."""
    try:
        return None if samples is None else max(1, int(samples))
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"`samples` must be a whole number, not {samples!r}") from None
