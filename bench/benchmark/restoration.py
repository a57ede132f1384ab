"""Denoising and inpainting beside the recipes of SPORCO's grey examples.

Both sides get the same dictionary and inputs, and two threads. SPORCO's lambda is the better of
its example's and its neighbours, on crops of training images. Its time is that of its solvers;
ocdl's is that of the whole process.
"""

import time
from collections.abc import Callable

import numpy as np
import sporco.fft
from PIL import Image
from sporco import signal
from sporco.admm import cbpdn, tvl2

from . import images, peer, product
from .cache import cached
from .images import Array
from .study import Study

MARGIN = 8
INSIDE = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]

Recipe = Callable[[Array, Array, float], tuple[Array, float]]


@cached
def peer_denoise(dictionary: Array, noisy: Array, penalty: float) -> tuple[Array, float]:
    """Weighted l1 on a mirrored border, as in `gwnden_gry`."""
    sporco.fft.pyfftw_threads = 2
    low, high = signal.tikhonov_filter(noisy, 5, 16)
    guide = np.fft.rfft2(peer.highpass(np.pad(noisy, MARGIN, "symmetric")))[..., None]
    padded = np.pad(high, MARGIN, "symmetric")
    spectra = np.fft.rfft2(dictionary, padded.shape, (0, 1))
    correlation = np.fft.irfft2(spectra.conj() * guide, padded.shape, (0, 1))
    weights = (1 / np.maximum(correlation**2, 1e-8)).astype(np.float32)
    options = peer.admm_options(19.2, 250) | {"FastSolve": False, "RelStopTol": 3e-3}
    settings = cbpdn.ConvBPDN.Options(options | {"L1Weight": weights})
    solver = cbpdn.ConvBPDN(dictionary, padded, penalty, settings, dimK=0)
    started = time.perf_counter()
    solver.solve()
    return low + solver.reconstruct().squeeze()[INSIDE], time.perf_counter() - started


@cached
def peer_inpaint(dictionary: Array, holed: Array, penalty: float) -> tuple[Array, float]:
    """A total-variation lowpass and masked coding, as in `cbpdn_ams_gry`, keeping known pixels."""
    sporco.fft.pyfftw_threads = 2
    known = np.pad(~np.isnan(holed), MARGIN).astype(np.float32)
    padded = np.pad(np.nan_to_num(holed), MARGIN, "symmetric")
    started = time.perf_counter()
    smoothing = {
        "MaxMainIter": 200,
        "DFidWeight": known,
        "gEvalY": False,
        "AutoRho": {"Enabled": True},
    }
    low = tvl2.TVL2Denoise(padded, 0.05, tvl2.TVL2Denoise.Options(smoothing)).solve()
    options = peer.admm_options(50 * penalty + 0.1, 200) | {"FastSolve": False, "RelStopTol": 5e-3}
    high, settings = known * (padded - low), cbpdn.ConvBPDN.Options(options)
    solver = cbpdn.AddMaskSim(cbpdn.ConvBPDN, dictionary, high, known, penalty, opt=settings)
    solver.solve()
    filled = (low + solver.reconstruct().squeeze())[INSIDE]
    return np.where(np.isnan(holed), filled, holed), time.perf_counter() - started


def damage(image: Array, sigma: float | None) -> Array:
    """Adds noise, or without a sigma removes half the pixels."""
    rng = np.random.default_rng(0)
    if sigma is None:
        return np.where(rng.random(image.shape) < 0.5, np.float32("nan"), image)
    return image + np.float32(sigma) * rng.standard_normal(image.shape, np.float32)


def tuned(recipe: Recipe, study: Study, dictionary: Array, sigma: float | None) -> float:
    """Walks from the example's lambda, scaled to the noise, in steps of two while PSNR rises."""
    crops = [images.centre(image, 64) for image in images.load_all(study.train)[::12]]

    def quality(penalty: float) -> float:
        return sum(images.psnr(c, recipe(dictionary, damage(c, sigma), penalty)[0]) for c in crops)

    best = 0.02 if sigma is None else 48 * sigma**3
    for factor in (0.5, 2):
        while quality(best * factor) > quality(best) + 0.02 * len(crops):
            best *= factor
    return best


def run(study: Study) -> None:
    """Mean PSNR and time over the test images, and a picture of the results."""
    dictionary, tests = peer.stock("G:8x8x32"), images.load_all(study.test)
    stored, rows, strips = product.saved(dictionary), [], []
    for sigma in (0.1, 0.05, None):
        recipe = peer_inpaint if sigma is None else peer_denoise
        command = ("inpaint",) if sigma is None else ("denoise", "--sigma", sigma)
        penalty, figures = tuned(recipe, study, dictionary, sigma), []
        for truth in tests:
            damaged, out = damage(truth, sigma), product.fresh(".npy")
            theirs, seconds = recipe(dictionary, damaged, penalty)
            call = product.call(
                *command, stored, product.saved(damaged), "--out", out, "--threads", 2
            )
            ours = np.load(out)
            figures.append(
                [images.psnr(truth, theirs), images.psnr(truth, ours), seconds, call.seconds]
            )
            if truth is tests[0]:
                strips.append([truth, np.nan_to_num(damaged), theirs, ours])
        their_psnr, our_psnr, their_time, our_time = np.mean(figures, axis=0)
        rows.append(
            [
                "inpaint, half missing" if sigma is None else f"denoise, σ = {sigma}",
                f"{their_psnr:.2f} dB, {their_time:.1f} s (λ = {penalty:.3g})",
                f"{our_psnr:.2f} dB, {our_time:.2f} s",
                f"{min(figure[1] - figure[0] for figure in figures):+.2f} dB",
                f"{their_time / our_time:.0f}×",
            ]
        )
    study.table("restoration", ["task", "SPORCO", "ocdl", "least gain", "speed-up"], rows)
    picture = (255 * np.clip(np.block(strips), 0, 1)).astype(np.uint8)
    Image.fromarray(picture).save(study.out / "restoration.png")
