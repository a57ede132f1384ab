"""Other denoisers, each at the strength that is best for the picture at hand.

That strength is found with the clean picture, on a crop, so no user could choose a better one.
"""

import time
from collections.abc import Callable
from functools import cache

import bm3d
import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

from . import images
from .images import Array

Method = Callable[[Array, Array, float], Array]

# BM3D's code for coloured noise calls this by a name that NumPy has dropped.
vars(np).setdefault("trapz", np.trapezoid)

CROP = 160
STEP = 2**0.5
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def blur(noisy: Array, _: Array, strength: float) -> Array:
    """A Gaussian blur, whose width in pixels is the strength."""
    return np.asarray(ndimage.gaussian_filter(noisy, strength, axes=(0, 1)))


def non_local_means(noisy: Array, truth: Array, strength: float) -> Array:
    """scikit-image's, with the sizes of its example."""
    sigma, axis = strength * float(np.std(noisy - truth)), 2 if noisy.ndim == 3 else None
    options = {"patch_size": 5, "patch_distance": 6, "h": 0.8 * sigma, "sigma": sigma}
    return np.asarray(denoise_nl_means(noisy, channel_axis=axis, **options))


def plain_bm3d(noisy: Array, truth: Array, strength: float) -> Array:
    """BM3D for white noise, in its colour version if need be."""
    method = bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d
    return np.asarray(method(noisy, strength * float(np.std(noisy - truth))))


def informed_bm3d(noisy: Array, truth: Array, strength: float) -> Array:
    """BM3D with what only the clean picture tells.

    In colour that is the spectrum of the noise in each opponent channel. In grey it is the line
    that the variance follows, for a generalised Anscombe transform.
    """
    if noisy.ndim == 3:
        errors = (noisy - truth - (noisy - truth).mean((0, 1))) @ OPPONENT.T
        powers = np.abs(np.fft.fft2(errors, axes=(0, 1))) ** 2
        spectra = ndimage.gaussian_filter(powers, len(powers) / 80, mode="wrap", axes=(0, 1))
        return np.asarray(bm3d.bm3d(noisy @ OPPONENT.T, strength**2 * spectra) @ OPPONENT)
    slope, ground = np.polyfit(truth.ravel(), np.square(noisy - truth).ravel(), 1)
    if slope * np.ptp(truth) < 0.2 * ground:
        return plain_bm3d(noisy, truth, strength)
    roots = 2 * np.sqrt(np.maximum((noisy + ground / slope) / slope + 3 / 8, 0))
    return np.asarray(slope * (bm3d.bm3d(roots, strength) ** 2 / 4 - 1 / 8) - ground / slope)


METHODS: dict[str, Method] = {
    "Gaussian blur": blur,
    "non-local means": non_local_means,
    "BM3D": plain_bm3d,
    "BM3D, told the kind of noise": informed_bm3d,
}


def best_strength(method: Method, noisy: Array, truth: Array) -> float:
    """Walks from one, in steps of √2, while the PSNR of a typically noisy crop rises."""
    errors = np.square(noisy - truth)
    corners = [
        (i, j)
        for i in range(0, len(noisy) - CROP + 1, 32)
        for j in range(0, noisy.shape[1] - CROP + 1, 32)
    ]
    crops = [np.s_[i : i + CROP, j : j + CROP] for i, j in corners] or [np.s_[0:CROP, 0:CROP]]
    crop = min(crops, key=lambda crop: abs(errors[crop].mean() - errors.mean()))

    @cache
    def quality(steps: int) -> float:
        return images.psnr(truth[crop], method(noisy[crop], truth[crop], STEP**steps))

    best = 0
    for step in (1, -1):
        while quality(best + step) > quality(best):
            best += step
    return float(STEP**best)


def score(method: Method, noisy: Array, truth: Array, strength: float) -> tuple[float, float]:
    """The PSNR and the seconds of one call."""
    started = time.perf_counter()
    estimate = method(noisy, truth, strength)
    return images.psnr(truth, estimate), time.perf_counter() - started
