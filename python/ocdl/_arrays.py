"""Whatever a caller has, as an array that the library takes."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]


def as_shown(image: Any) -> Any:
    """A Pillow image in a mode whose values are what it shows, and anything else as it is.

    NumPy would get the indices of a palette, or take inks for colours.
    """
    if not hasattr(image, "getbands"):
        return image
    is_transparent = "transparency" in image.info or image.getbands()[-1] in ("A", "a")
    if image.mode in ("L", "LA", "La", "1") and is_transparent:
        grey, alpha = np.moveaxis(np.asarray(image.convert("LA")), 2, 0)
        return np.where(alpha == 0, np.float32("nan"), grey / np.float32(255))
    if image.mode != "P" and len(image.getbands()) == 1:
        return image
    return image.convert("RGBA" if is_transparent else "RGB")


def as_file(image: Any) -> bytes | None:
    """A grey Pillow image with alpha as a PNG, since no array's shape would say what it is."""
    if getattr(image, "mode", None) != "LA":
        return None
    image.save(file := io.BytesIO(), "png", compress_level=0)
    return file.getvalue()


def real(value: object, name: str) -> NDArray[Any]:
    """An array of real numbers. What a masked array hides becomes NaN."""
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        value = value.detach().cpu()
    array = np.asarray(value)
    if array.dtype.kind not in "buif":
        raise ValueError(f"`{name}` must be an array of real numbers, not of {array.dtype}")
    if isinstance(value, np.ma.MaskedArray):
        if array.dtype.kind != "f":
            raise ValueError(f"`{name}` is a masked array of integers; convert it to floats")
        array = value.filled(np.nan)
    if array.dtype.kind != "f" or (array.dtype == np.float64 and is_mostly_offset(array)):
        return array
    # The library refuses what overflows.
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)


def is_mostly_offset(array: NDArray[Any]) -> bool:
    """Whether float32 would lose what varies in a picture, or in any channel of a recording."""
    if array.size < 2:
        return False
    lines = np.moveaxis(array, int(np.argmax(array.shape)), 0)
    some = lines[:: max(1, len(lines) // 32)]
    end = len(some) // 10
    with np.errstate(invalid="ignore", over="ignore"):
        # Zeros are gaps.
        some = np.sort(np.where(some == 0, np.median(some, axis=0), some), axis=0)
        spans = some[-1 - end] - some[end]
        is_faint = (spans > 0) & (spans < 2.0**-18 * np.abs(some[end]))
    is_recording = array.ndim == 2 and len(lines) >= 10 * min(array.shape)
    return bool(is_faint.any() if is_recording else is_faint.mean() > 0.5)
