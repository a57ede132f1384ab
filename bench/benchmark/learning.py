"""Dictionary learning beside SPORCO's learners: how good the dictionaries are."""

import statistics
from pathlib import Path

import numpy as np

from . import images, peer, product
from .study import Study

SEEDS = (0, 1, 2)
PEER_IMAGES = 600


def scoring_sets(study: Study) -> dict[str, Path]:
    """The test images, and larger sets on which luck counts for less."""
    sets = {"test": study.test, "training": study.train}
    if study.colour:
        others = [images.scaled_grey(path, 256) for path in images.files(study.colour)]
        sets["other"] = product.saved_all(others)
    return sets


def quality(study: Study) -> None:
    """The functional with default settings. SPORCO's own coder confirms it on the test images."""
    sets, tests = scoring_sets(study), images.load_all(study.test)

    def row(name: str, dictionaries: list[Path], confirm: bool) -> list[object]:
        scores = {key: [product.score(d, data) for d in dictionaries] for key, data in sets.items()}
        median = dictionaries[scores["test"].index(statistics.median(scores["test"]))]
        confirmed = f"{peer.score(np.load(median), tests, 0.1):.2f}" if confirm else ""
        return [name, *(", ".join(f"{v:.2f}" for v in each) for each in scores.values()), confirmed]

    runs, rows = [product.fresh() for _ in SEEDS], []
    for samples in (800, 3200):
        for seed, run in zip(SEEDS, runs, strict=True):
            product.train(study.train, samples, "--seed", seed, out=run)
        dictionaries = [run / "dictionary.npy" for run in runs]
        rows.append(row(f"ocdl, {samples} samples", dictionaries, confirm=samples == 3200))
    online = product.saved(peer.learn_online(images.load_all(study.train), PEER_IMAGES, 1)[-1][2])
    rows.append(row(f"SPORCO online, {PEER_IMAGES} images", [online], confirm=True))
    study.table("quality", ["dictionary", *sets, "median test, by SPORCO's coder"], rows)


def colour(study: Study) -> None:
    """8x8x3x32 filters. Every fifth image is held out, and all learners get the same crops."""
    if not study.colour:
        print("colour: not run, as --colour was not given\n")
        return
    photographs = images.load_all(study.colour, colour=True)
    test = product.saved_all([images.centre(image, 256) for image in photographs[::5]])
    middles = [images.centre(image, 256) for i, image in enumerate(photographs) if i % 5]
    crops = [
        m[i : i + 128, j : j + 128].copy() for i in (0, 128) for j in (0, 128) for m in middles
    ]
    dictionaries = {
        "SPORCO online, 240 crops": product.saved(peer.learn_online(crops, 240, 1)[-1][2]),
        "SPORCO batch, 20 crops, 100 iterations": product.saved(peer.learn_batch(crops[:20], 100)),
    }
    folder = product.saved_all(crops)
    for samples in (240, 3200):
        dictionaries[f"ocdl, {samples} crops"] = product.train(folder, samples, "--color")[0]
    rows = [[name, f"{product.score(path, test):.2f}"] for name, path in dictionaries.items()]
    study.table("colour", ["dictionary", "test functional"], rows)
