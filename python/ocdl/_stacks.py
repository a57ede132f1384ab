"""Stacks, which are restored image by image."""

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats

Mask = NDArray[np.bool_]


def joined(images: list[Floats], axis: int | None) -> Floats:
    """One array of `images` along `axis`, or without one the only image."""
    if axis is None:
        return images[0]
    if any(image.shape != images[0].shape for image in images):
        raise ValueError("its pages differ in shape, so no array holds them; pass them one by one")
    return np.stack(images, min(axis, images[0].ndim))


def masks_for(mask: Mask | None, count: int, axis: int | None, has_rows: bool) -> list[Mask | None]:
    """The rows and columns of the mask of each of `count` images, which lie along `axis`."""
    if mask is None:
        return [None] * count
    if axis is not None and mask.ndim == 2 + has_rows:
        masks = np.moveaxis(mask, min(axis, mask.ndim - 1), 0)
        if len(masks) == count:
            return [np.atleast_2d(one) for one in masks]
    if mask.ndim > 2:
        raise ValueError(f"`mask` has the shape {mask.shape}; leave out its channels")
    return [np.atleast_2d(mask)] * count
