"""Denoising with dictionaries of several sizes, beside BM3D.

Both sides get the same noisy images, the true noise level and two cores. BM3D's time is that of
its function, and ocdl's that of a whole process for each image.
"""

import time
from pathlib import Path

import bm3d
import numpy as np

from . import images, peer, product
from .images import Array
from .study import Study

SIGMA = 25 / 255


def with_bm3d(noisy: Array) -> tuple[Array, float]:
    """The estimate, and its seconds."""
    started = time.perf_counter()
    return bm3d.bm3d(noisy, SIGMA), time.perf_counter() - started


def with_ocdl(dictionary: Path, noisy: Array) -> tuple[Array, float]:
    """The same."""
    out, flags = product.fresh(".npy"), ("--sigma", SIGMA, "--threads", 2)
    call = product.call("denoise", dictionary, product.saved(noisy), "--out", out, *flags)
    return np.load(out), call.seconds


def run(study: Study) -> None:
    """Means over the test images. Learned dictionaries have had one epoch."""
    rng, truths = np.random.default_rng(0), images.load_all(study.test)
    noisy = [t + np.float32(SIGMA) * rng.standard_normal(t.shape, np.float32) for t in truths]
    epoch = len(images.files(study.train))
    dictionaries = {
        f"ocdl, {count} learned filters": product.train(study.train, epoch, "--filters", count)[0]
        for count in (32, 100)
    } | {"ocdl, SPORCO's 128 stock filters": product.saved(peer.stock("G:8x8x128"))}
    results = {name: [with_ocdl(d, y) for y in noisy] for name, d in dictionaries.items()}
    results["BM3D"] = list(map(with_bm3d, noisy))
    scores = {
        name: np.array(
            [images.psnr(t, estimate) for t, (estimate, _) in zip(truths, own, strict=True)]
        )
        for name, own in results.items()
    }
    first = next(iter(scores.values()))
    rows = [
        [
            name,
            f"{scores[name].mean():.2f} dB",
            f"{(scores[name] > first).sum()} of {len(truths)}",
            f"{np.mean([seconds for _, seconds in own]):.2f} s",
        ]
        for name, own in results.items()
    ]
    study.table("denoising", ["method", "PSNR", "images above the first row", "time"], rows)
