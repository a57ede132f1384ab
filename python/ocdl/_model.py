"""A dictionary, and all that is done with it."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Floats
from ._calls import as_json, calling, engine, plain_keys
from ._codes import Codes
from ._coding import Coding, by_channel, coding_json
from ._data import Source, StrPath, gather
from ._events import Page, table
from ._progress import Meter
from ._scores import Evaluation, Score
from ._stacks import joined, masks_for

Credentials: TypeAlias = Literal["required", "anonymous", "instance"]


class Model:
    """A dictionary, with the settings that it was learned with. `train` and `load` make these.

    An image is an array of any real type, a local file or a Zarr store. It is read as its file
    states, as the model's own data were, or as its shape suggests, unless `axes` names its axes.
    `array` chooses among the arrays or the channels of a file. A signal at another `rate` than the
    model's is refused. Integers are scaled so that their range is 0..1, or so that `white_level` is
    1. NaN marks a missing value.

    Results are float32, and have the image's shape and any alpha. They lie in 0..1 for unsigned
    pictures of up to 16 bits, and are otherwise in the image's own units. A stack, such as a TIFF
    of several pages, is restored image by image. No result depends on `threads`.
    """

    def __init__(self, native: _native.Model) -> None:
        self._native = native

    @property
    def dictionary(self) -> Floats:
        """A copy of the filters, as `(H, W, M)` or `(H, W, C, M)`."""
        filters = self._native.dictionary()[..., : 0 if self.counts == [] else None]
        return filters[:, :, 0] if filters.shape[2] == 1 else filters

    @property
    def counts(self) -> list[int] | None:
        """About how many events each pattern has in its data, if it was trained with `patterns`."""
        return self._native.counts()

    @property
    def lambda_(self) -> float:
        """The weight of the l1 penalty."""
        return float(str(np.float32(self._native.settings()[0])))

    @property
    def highpass(self) -> float:
        """The strength of the smoothing whose result is subtracted before coding."""
        return float(str(np.float32(self._native.settings()[1])))

    @property
    def channel_scales(self) -> Floats | None:
        """What each channel is divided by before coding, if the channels were balanced."""
        scales = self._native.channel_scales()
        return None if scales is None else np.array(scales, np.float32)

    @property
    def channel_names(self) -> list[str] | None:
        """Those that its files gave their channels, in the order of the filters' own."""
        return self._native.channel_names() or None

    @property
    def axes(self) -> str | None:
        """Those of the arrays that it was learned from, unless they were the usual ones."""
        return self._native.data()[0]

    @property
    def rate(self) -> float | None:
        """The values in a second of the signals that it is for, if that is known."""
        return self._native.data()[1]

    def find(
        self,
        data: Source,
        *,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
        manifest: StrPath | None = None,
        include: str | Sequence[str] | None = None,
        exclude: str | Sequence[str] | None = None,
        threads: int | None = None,
        memory: int | str | None = None,
        credentials: Credentials | None = None,
        store_timeout: float | str | None = None,
        allow_missing: bool = False,
        strict: bool = False,
        progress: bool | None = None,
    ) -> NDArray[np.void]:
        """The events of its patterns in all of `data`, which is anything that `train` takes.

        The result is a structured array, which `pandas.DataFrame` takes, with the columns of
        `ocdl find`: `key`, `pattern`, `y` for pictures, `x`, `time` if the rate is known,
        `amplitude` and `fit`. The model must have been trained with `patterns=True`.
        """
        reading = {"axes": self._axes_of(data, axes), "array": array, "rate": rate}
        selection = {"manifest": manifest, "include": include, "exclude": exclude}
        with calling(), Meter(progress) as meter:
            own = engine(threads, memory, credentials, store_timeout, allow_missing, strict)
            images = gather(data, reading | selection | {"white_level": white_level}, meter.show)
            return table(self._native.find(own, images, meter))

    def draw(
        self,
        image: ArrayLike | StrPath,
        *,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
    ) -> Page:
        """What a report shows of its patterns, by their events in `image` or a stack's first."""
        with calling():
            images, _ = self._read(image, axes, array, white_level, rate)
            return Page(self._native.draw(engine(), images[0]))

    def encode(
        self,
        image: ArrayLike | StrPath,
        *,
        weights: ArrayLike | None = None,
        mu_weights: ArrayLike | None = None,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
        threads: int | None = None,
        **coding: Unpack[Coding],
    ) -> Codes:
        """The sparse codes of `image`. A grey dictionary codes each channel on its own.

        It stops at an estimated relative `accuracy` of 1e-3, unless it is given another, a
        `tolerance` to prove, or a number of `iterations`. `lambda_`, `lambda_ratio`,
        `nonnegative_codes` and `boundary` replace the model's. A `penalty` other than `"l1"` adds a
        second term, with the weight `mu`.

        `weights` multiply the l1 term, and `mu_weights` the second. They are `(M,)`, or have the
        rows and columns of the maps before that. Channels share them, unless a grey dictionary is
        given `weights` as `(H, W, C, M)`.
        """
        if all(coding.get(rule) is None for rule in ("tolerance", "accuracy", "iterations")):
            coding["accuracy"] = 1e-3
        with calling():
            images, _ = self._read(image, axes, array, white_level, rate)
            if len(images) > 1:
                raise ValueError(f"`image` holds {len(images)} images; encode them one at a time")
            return self._encode(images[0], coding, weights, mu_weights, threads)

    def decode(self, codes: Codes | StrPath, *, allow_other_dictionary: bool = False) -> Floats:
        """The image that `codes`, or a `.npz` file of them, stand for. What was missing is NaN.

        Codes that another dictionary made are refused, unless `allow_other_dictionary` is set.
        """
        if not isinstance(codes, Codes | str | os.PathLike):
            raise ValueError("`codes` must come from `encode`, or be the path of their file")
        with calling():
            source = codes._source if isinstance(codes, Codes) else Path(codes).read_bytes
            pages = self._native.read_codes(source()) if callable(source) else [source]
            images = [self._native.decode(engine(), one, allow_other_dictionary) for one in pages]
            return joined(images, 0 if len(images) > 1 else None)

    def denoise(
        self,
        image: ArrayLike | StrPath,
        sigma: float | None = None,
        *,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
        threads: int | None = None,
    ) -> Floats:
        """Removes noise, which may be coloured, grow with brightness and be shared by channels.

        The noise is estimated for each image, and logged. `sigma` says instead that it is white and
        even, with this standard deviation where white is 1, so 25 of 255 is 0.098. A `ValueError`
        asks for it if no estimate can be trusted, and refuses a level that the values cannot hold.
        """
        with calling():
            images, axis = self._read(image, axes, array, white_level, rate)
            return joined([self._native.denoise(engine(threads), i, sigma) for i in images], axis)

    def inpaint(
        self,
        image: ArrayLike | StrPath,
        mask: ArrayLike | None = None,
        *,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
        threads: int | None = None,
    ) -> Floats:
        """Fills in the pixels that are NaN, or where `mask` is not zero, and keeps the others.

        `mask` has the rows and columns of `image`, in the same order, or is as long as a signal.
        For a stack it may also have the axis of the images. It may mark a signal's clipped peaks.
        """
        holes = None if mask is None else _arrays.real(mask, "mask") != 0
        with calling():
            images, axis = self._read(image, axes, array, white_level, rate)
            masks = masks_for(holes, len(images), axis, "y" in (axes or self.axes or "y").lower())
            pairs = zip(images, masks, strict=True)
            return joined([self._native.inpaint(engine(threads), *pair) for pair in pairs], axis)

    def evaluate(
        self,
        data: Source,
        *,
        axes: str | None = None,
        array: str | None = None,
        white_level: float | None = None,
        rate: float | None = None,
        manifest: StrPath | None = None,
        include: str | Sequence[str] | None = None,
        exclude: str | Sequence[str] | None = None,
        threads: int | None = None,
        memory: int | str | None = None,
        credentials: Credentials | None = None,
        store_timeout: float | str | None = None,
        allow_missing: bool = False,
        strict: bool = False,
        progress: bool | None = None,
        **coding: Unpack[Coding],
    ) -> Evaluation:
        """Scores the dictionary on all of `data`, which is anything that `train` takes.

        It has the keywords of `encode`, but like `ocdl eval` it proves its accuracy by default.
        With `strict`, a file that cannot be used is an error and is not skipped.
        """
        axes = self._axes_of(data, axes)
        reading = {"axes": axes, "array": array, "white_level": white_level, "rate": rate}
        selection = {"manifest": manifest, "include": include, "exclude": exclude}
        with calling(), Meter(progress) as meter:
            own = engine(threads, memory, credentials, store_timeout, allow_missing, strict)
            options = coding_json(coding)
            images = gather(data, reading | selection, meter.show)
            found = json.loads(self._native.evaluate(own, images, options, meter))
        skipped = {plain_keys(one["key"]): one["error"] for one in found["skipped"]}
        scores = [Score(**one | {"key": plain_keys(one["key"])}) for one in found["images"]]
        return Evaluation(found["functional"], found["lambda"], scores, skipped)

    def save(
        self,
        file: StrPath,
        *,
        credentials: Credentials | None = None,
        store_timeout: float | str | None = None,
    ) -> None:
        """Writes a `.npz` file for `load` and the command, or the dictionary alone as `.npy`."""
        with calling():
            own = engine(credentials=credentials, store_timeout=store_timeout)
            self._native.save(own, os.fsdecode(file))

    def _axes_of(self, data: Source, axes: str | None) -> str | None:
        """A stack is divided as the model's own data were."""
        is_like_own = len(getattr(data, "shape", ())) == len(self.axes or "") > 1
        return self.axes if axes is None and is_like_own and "n" in str(self.axes) else axes

    def _read(
        self,
        image: ArrayLike | StrPath,
        axes: str | None,
        array: str | None,
        white: float | None,
        rate: float | None,
    ) -> tuple[list[_native.Image], int | None]:
        reading = as_json({"axes": axes, "array": array, "white_level": white, "rate": rate})
        if isinstance(image, str | os.PathLike):
            return self._native.read_at(engine(), _native.Data(os.path.abspath(image), reading))
        source = _arrays.as_file(image) or _arrays.real(_arrays.as_shown(image), "image")
        return self._native.read(source, reading)

    def _encode(
        self,
        image: _native.Image,
        coding: Coding,
        weights: ArrayLike | None,
        mu_weights: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Codes:
        if mu_weights is not None and coding.get("mu") is None:
            raise ValueError("`mu_weights` need a `penalty` and its `mu`")
        of_l1 = [] if weights is None else by_channel(weights, "weights", 4)
        of_mu = None if mu_weights is None else by_channel(mu_weights, "mu_weights", 3)[0]
        codes = self._native.encode(engine(threads), image, coding_json(coding), of_l1, of_mu)
        return Codes(codes, self._native.settings()[2], codes.scores())

    def __reduce__(self) -> tuple[Any, ...]:
        return from_file, (self._native.to_file(),)

    def __repr__(self) -> str:
        shape = "x".join(map(str, self.dictionary.shape))
        return f"<ocdl.Model of {shape}, lambda_={self.lambda_:g}, highpass={self.highpass:g}>"

    def _repr_png_(self) -> bytes:
        return self._native.picture()


def from_file(file: bytes) -> Model:
    """The model in the bytes of a file."""
    with calling():
        return Model(_native.Model(file))


def load(
    source: StrPath | ArrayLike | Model,
    *,
    lambda_: float | None = None,
    highpass: float | None = None,
    credentials: Credentials | None = None,
    store_timeout: float | str | None = None,
) -> Model:
    """A model from a run folder, a `.npy`, `.npz` or `.mat` file, or an array.

    A dictionary is `(H, W, M)` or `(H, W, C, M)`, with H = 1 for signals. A run folder and a saved
    model bring their settings. Anything else takes those that are not given here from the data of
    each call, and until then shows a `lambda_` of 0.1 and a `highpass` of 5.
    """
    with calling():
        if isinstance(source, Model):
            native = source._native
        elif isinstance(source, str | os.PathLike):
            own = engine(credentials=credentials, store_timeout=store_timeout)
            native = _native.Model.load(own, os.fsdecode(source))
        else:
            native = _native.Model(_arrays.real(source, "source").astype(np.float32, copy=False))
        return Model(native.with_settings(lambda_, highpass))
