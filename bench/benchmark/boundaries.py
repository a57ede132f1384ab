"""Learning with open and circular boundaries, and with missing pixels."""

import statistics

import numpy as np

from . import images, product
from .learning import SEEDS
from .study import Study

SAMPLES = 200
NARROW = ("--lag", 1)


def run(study: Study) -> None:
    """Every run sees all pixels of each sample, cut into regions of one size."""
    rows = []
    for region in (32, 64, 256):
        row: list[object] = [region]
        for boundary in ("circular", "open"):
            flags = ("--region", region, "--regions-per-image", 64, "--boundary", boundary)
            trained = [
                product.train(study.train, SAMPLES, *flags, *NARROW, "--seed", s) for s in SEEDS
            ]
            scores = [product.score(run, study.test, "--boundary", "open") for run, _ in trained]
            seconds = statistics.median(call.seconds for _, call in trained)
            row.append(f"{', '.join(f'{value:.2f}' for value in scores)} ({seconds:.1f} s)")
        rows.append(row)
    study.table("boundaries", ["region", "circular", "open"], rows)

    rng, clean = np.random.default_rng(0), images.load_all(study.train)
    holed = [np.where(rng.random(image.shape) < 0.3, np.float32("nan"), image) for image in clean]
    runs = [
        product.train(data, 2 * SAMPLES, *NARROW)[0]
        for data in (study.train, product.saved_all(holed))
    ]
    whole, masked = (product.score(run, study.test) for run in runs)
    row = [f"{whole:.2f}", f"{masked:.2f}", f"{100 * (masked / whole - 1):+.2f} %"]
    study.table("masks", ["clean", "30 % missing", "difference"], [row])
