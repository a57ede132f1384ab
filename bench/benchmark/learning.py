"""Dictionary learning beside SPORCO's learners: how soon, and how good."""

import functools
import inspect
import math
import statistics
from pathlib import Path

import numpy as np

from . import images, peer, product
from .study import Study

SEEDS = (0, 1, 2)
PEER_IMAGES = 600
LADDER = (25, 50, 75, 100, 150, 200, 300, 400, 800, 1600)


def peer_online(study: Study) -> list[peer.Snapshot]:
    """SPORCO's long online run, which is there for its dictionaries."""
    return peer.learn_online(images.load_all(study.train), PEER_IMAGES, 1)


def peer_pace(study: Study) -> float:
    """SPORCO's seconds per image, which are the same for every image: the best of short runs on
    one and two threads, made now, and of the long run."""
    train = images.load_all(study.train)
    timed = inspect.unwrap(peer.learn_online)
    runs = [timed(train, 10, 1), timed(train, 10, 2), peer_online(study)]
    return float(min(run[-1][1] / run[-1][0] for run in runs))


def scoring_sets(study: Study) -> dict[str, Path]:
    """The test images, and larger sets on which luck counts for less."""
    sets = {"test": study.test, "training": study.train}
    if study.colour:
        others = [images.scaled_grey(path, 256) for path in images.files(study.colour)]
        sets["other"] = product.saved_all(others)
    return sets


def race(study: Study) -> None:
    """The time for a whole `ocdl train` process to match SPORCO's online learner."""
    pace, snapshots = peer_pace(study), peer_online(study)
    their_time, their_dictionary = pace * PEER_IMAGES, product.saved(snapshots[-1][2])
    train = functools.cache(lambda seed, n: product.train(study.train, n, "--seed", seed))
    curves = {
        "SPORCO online": [
            (pace * n, product.score(product.saved(d), study.test)) for n, _, d in snapshots
        ]
    }
    rows = []
    for name, data in scoring_sets(study).items():
        goal, times, cells = product.score(their_dictionary, data), [], []
        for seed in SEEDS:
            curve = []
            for samples in LADDER:
                run, call = train(seed, samples)
                curve.append((call.seconds, value := product.score(run, data)))
                if value <= goal:
                    break
            times.append(call.seconds if value <= goal else math.inf)
            cells.append(f"{call.seconds:.1f} s ({samples})" if value <= goal else "not reached")
            if data == study.test:
                curves[f"ocdl, seed {seed}"] = curve
        ratio = their_time / statistics.median(times)
        speed_up = f"{ratio:.0f}×" if ratio else "none"
        rows.append([name, f"{goal:.2f}", f"{their_time:.0f} s", ", ".join(cells), speed_up])
    header = ["images", "functional", "SPORCO", "ocdl by seed (samples)", "median speed-up"]
    study.table("race", header, rows)
    study.plot("race", "seconds", curves)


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
    online = product.saved(peer_online(study)[-1][2])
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
