"""Denoising of real noise and of white noise, beside other methods.

ocdl gets no settings, and a dictionary that it has learned from the noisy pictures of the set. All
have two cores. ocdl's time is that of a whole process for each picture, and the others' is that of
their functions.
"""

from itertools import groupby

import numpy as np

from . import denoisers, images, product
from .images import Array
from .study import Study

SIGMA = 25 / 255
WHITE = "white, simulated"
MOST_WHITE = 20

Pairs = list[tuple[Array, Array]]


def loaded(study: Study) -> dict[str, Pairs]:
    """Noisy pictures and their clean ones. Real ones form sets by their names up to a hyphen."""
    sets = {}
    if noise := study.noise:
        files = images.files(noise / "noisy")
        for name, group in groupby(files, lambda file: file.name.split("-")[0]):
            pairs = [(file, noise / "clean" / file.name) for file in group]
            sets[name] = [(images.load_as_it_is(a), images.load_as_it_is(b)) for a, b in pairs]
    rng, truths = np.random.default_rng(0), images.load_all(study.test)[:MOST_WHITE]
    white = [(t + np.float32(SIGMA) * rng.standard_normal(t.shape, np.float32), t) for t in truths]
    return sets | {WHITE: white}


def with_ocdl(pairs: Pairs) -> list[tuple[float, float]]:
    """The PSNR and the seconds for each picture."""
    data, run, scores = product.saved_all([noisy for noisy, _ in pairs]), product.fresh(), []
    product.call("train", data, "--out", run, "--threads", 2)
    for file, (_, truth) in zip(sorted(data.iterdir()), pairs, strict=True):
        out = product.fresh(".npy")
        call = product.call("denoise", run, file, "--out", out, "--threads", 2)
        scores.append((images.psnr(truth, np.load(out)), call.seconds))
    return scores


def with_peer(method: denoisers.Method, pairs: Pairs, is_alike: bool) -> list[tuple[float, float]]:
    """The same. Where the noise is alike in all pictures, the first three choose the strength."""
    strengths = [
        denoisers.best_strength(method, *pair) for pair in pairs[: 3 if is_alike else None]
    ]
    if is_alike:
        strengths = [float(np.median(strengths))] * len(pairs)
    return [denoisers.score(method, *p, own) for p, own in zip(pairs, strengths, strict=True)]


def run(study: Study) -> None:
    """The mean PSNR and the median time in each set."""
    sets = loaded(study)
    before = [np.mean([images.psnr(t, noisy) for noisy, t in pairs]) for pairs in sets.values()]
    results = {"ocdl": [with_ocdl(pairs) for pairs in sets.values()]}
    for label, method in denoisers.METHODS.items():
        results[label] = [with_peer(method, pairs, name == WHITE) for name, pairs in sets.items()]

    def cell(scores: list[tuple[float, float]]) -> str:
        psnrs, seconds = zip(*scores, strict=True)
        return f"{np.mean(psnrs):.2f} dB, {np.median(seconds):.2g} s"

    rows = [["none", *(f"{psnr:.2f} dB" for psnr in before)]]
    rows += [[label, *map(cell, own)] for label, own in results.items()]
    study.table("denoising", ["method", *sets], rows)
