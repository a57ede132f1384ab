"""The strongest peer that is known for coding: a plain float32 ADMM on SciPy's FFTs.

With z = y - u, each iteration is

    x = z + F⁻¹[conj(D) (S - Σ D Z) / (Σ |D|² + rho)]
    v = 1.8 x - 0.8 y + u;   u = clip(v, ±lambda / rho);   y = v - u
"""

import numpy as np
from scipy import fft

from .images import Array

RELAXATION = np.float32(1.8)


class Admm:
    """One grey problem, on one thread. The filters come first, so that each map is contiguous."""

    def __init__(self, dictionary: Array, high: Array, penalty: float, rho: float) -> None:
        self.high, self.penalty, self.threshold = high, penalty, np.float32(penalty / rho)
        self.filters = fft.rfft2(np.moveaxis(dictionary, -1, 0), high.shape)
        power = np.square(np.abs(self.filters)).sum(axis=0)
        self.gain = RELAXATION * self.filters.conj() / (power + np.float32(rho))
        self.target = fft.rfft2(high)
        self.y = np.zeros((dictionary.shape[-1], *high.shape), np.float32)
        self.u, self.z = np.zeros_like(self.y), np.zeros_like(self.y)

    def step(self) -> None:
        """One iteration, with as few temporary arrays as NumPy allows."""
        spectra = fft.rfft2(np.subtract(self.y, self.u, out=self.z))
        spectra *= self.filters
        np.multiply(self.gain, self.target - spectra.sum(axis=0), out=spectra)
        v = fft.irfft2(spectra, self.high.shape, overwrite_x=True)
        v += self.y
        self.u *= RELAXATION - 1
        v -= self.u
        np.clip(v, -self.threshold, self.threshold, out=self.u)
        np.subtract(v, self.u, out=self.y)

    def functional(self) -> float:
        """The objective at the sparse iterate."""
        error = fft.irfft2((self.filters * fft.rfft2(self.y)).sum(axis=0), self.high.shape)
        squares = np.square(error - self.high).sum(dtype=np.float64)
        return float(0.5 * squares + self.penalty * np.abs(self.y).sum(dtype=np.float64))
