"""Dictionary learning beside SPORCO's learners: how soon, and how good."""

import inspect
import statistics

import numpy as np

from . import images, peer, product
from .study import Study

SEEDS = (0, 1, 2)
PEER_IMAGES = 600
LADDER = (25, 50, 75, 100, 150, 200, 300, 400, 600, 800, 1600, 3200)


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


def race(study: Study) -> None:
    """The time for a whole `ocdl train` process to match SPORCO's online learner."""
    pace = peer_pace(study)
    theirs = [
        (pace * n, product.score(product.saved(d), study.test)) for n, _, d in peer_online(study)
    ]
    their_time, goal = theirs[-1]
    curves = {"SPORCO online": theirs}
    rows: list[list[object]] = [
        ["SPORCO online", PEER_IMAGES, f"{their_time:.0f} s", f"{goal:.2f}", ""]
    ]
    for seed in SEEDS:
        curve = curves[f"ocdl, seed {seed}"] = []
        for samples in LADDER:
            run, call = product.train(study.train, samples, "--seed", seed)
            curve.append((call.seconds, value := product.score(run, study.test)))
            if value <= goal:
                break
        ratio = f"{their_time / call.seconds:.0f}×" if value <= goal else "not reached"
        rows.append([f"ocdl, seed {seed}", samples, f"{call.seconds:.1f} s", f"{value:.2f}", ratio])
    study.table("race", ["learner", "samples", "time", "test functional", "speed-up"], rows)
    study.plot("race", "seconds", curves)


def quality(study: Study) -> None:
    """The test functional with default settings, which SPORCO's own coder confirms."""
    tests, runs = images.load_all(study.test), [product.fresh() for _ in SEEDS]
    rows: list[list[object]] = []
    for samples in (800, 3200):
        for seed, run in zip(SEEDS, runs, strict=True):
            product.train(study.train, samples, "--seed", seed, out=run)
        scores = [product.score(run, study.test) for run in runs]
        median = statistics.median(scores)
        each = ", ".join(f"{value:.2f}" for value in scores)
        rows.append([f"ocdl, {samples} samples", f"{median:.2f} (seeds: {each})", ""])
    rows[-1][-1] = (
        f"{peer.score(np.load(runs[scores.index(median)] / 'dictionary.npy'), tests, 0.1):.2f}"
    )
    online = peer_online(study)[-1][2]
    scored = product.score(product.saved(online), study.test), peer.score(online, tests, 0.1)
    rows.append([f"SPORCO online, {PEER_IMAGES} images", *(f"{value:.2f}" for value in scored)])
    study.table("quality", ["dictionary", "test functional", "by SPORCO's coder"], rows)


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
