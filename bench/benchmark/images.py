"""Images as both sides see them."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Array = NDArray[np.float32]

GREY = np.array([0.299, 0.587, 0.114], np.float32)


def files(folder: Path) -> list[Path]:
    """The images of a folder, in order."""
    known = Image.registered_extensions()
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in known)


def load(path: Path, colour: bool = False) -> Array:
    """An 8-bit image, scaled to 0..1."""
    image = Image.open(path)
    pixels = np.asarray(image if image.mode == "L" and not colour else image.convert("RGB"))
    scaled = pixels.astype(np.float32) / np.float32(255)
    return scaled if colour or scaled.ndim == 2 else (scaled @ GREY).astype(np.float32)


def load_as_it_is(path: Path) -> Array:
    """The same, in colour if it has any."""
    return load(path, colour=Image.open(path).mode != "L")


def scaled_grey(path: Path, side: int) -> Array:
    """An image in grey, scaled to a square."""
    image = Image.open(path).convert("L").resize((side, side), Image.Resampling.LANCZOS)
    return np.asarray(image, np.float32) / np.float32(255)


def load_all(folder: Path, colour: bool = False) -> list[Array]:
    """Every image of a folder."""
    return [load(path, colour) for path in files(folder)]


def centre(image: Array, side: int) -> Array:
    """The middle of an image."""
    top, left = (max(0, (extent - side) // 2) for extent in image.shape[:2])
    return image[top : top + side, left : left + side].copy()


def mosaic(images: list[Array], height: int, width: int) -> Array:
    """A larger image, tiled from images of one size."""
    down, across = -(-height // images[0].shape[0]), -(-width // images[0].shape[1])
    tiles = [[images[(i * across + j) % len(images)] for j in range(across)] for i in range(down)]
    return np.block(tiles)[:height, :width].copy()


def psnr(truth: Array, estimate: Array) -> float:
    """Peak signal-to-noise ratio of the clipped estimate, for a peak of 1."""
    return float(-10 * np.log10(np.mean((truth - np.clip(estimate, 0, 1)) ** 2)))
