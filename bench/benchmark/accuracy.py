"""How often `--accuracy` keeps its word, on problems that its constants were not chosen on."""

import numpy as np

from . import images, peer, product
from .images import Array
from .study import Study

CASES = 200


def dictionaries(study: Study) -> list[Array]:
    """Stock ones, noise, and learned ones that are large and smooth, few, or one-dimensional."""
    stock = [peer.stock(f"G:{name}") for name in ("8x8x32", "8x8x96", "12x12x36")]
    noise = np.random.default_rng(0).standard_normal((6, 6, 20), np.float32) / np.float32(6)
    kinds = (("16", 12, 5), ("28", 20, 5), ("8", 3, 5), ("1x48", 8, 200))
    runs = [
        product.train(
            study.train, 30, "--filter-size", size, "--filters", count, "--highpass", mu, "--plain"
        )
        for size, count, mu in kinds
    ]
    return [*stock, noise, *(np.load(run / "dictionary.npy") for run, _ in runs)]


def run(study: Study) -> None:
    """The optimum is a proven bound, ten times tighter, or else where that proof stalls."""
    rng, tests, banks = np.random.default_rng(3), images.load_all(study.test), dictionaries(study)
    shares, stalled = [], 0
    for _ in range(CASES):
        dictionary, image = banks[rng.integers(len(banks))], tests[rng.integers(len(tests))]
        side, (top, left) = rng.integers(40, 90), rng.integers(0, 160, 2)
        image = image[top : top + side, left : left + side]
        image = image.reshape(1, -1) if len(dictionary) == 1 else image
        hot = rng.random(image.shape) < rng.choice([0, 0, 1e-3])
        image = np.where(hot, np.float32(10 ** rng.uniform(0.5, 4)), image)
        holes = rng.random(image.shape) < rng.choice([0, 0, 0.3, 0.6])
        files = product.saved(dictionary), product.saved(np.where(holes, np.nan, image))
        flags = (
            *("--lambda", 10 ** rng.uniform(-3, -0.7), "--highpass", rng.choice([5, 5, 5, 100, 0])),
            *("--boundary", rng.choice(["circular", "open"])),
            *(["--nonnegative-codes"] if rng.random() < 0.15 else []),
        )
        accuracy = rng.choice([1e-2, 1e-3, 1e-3, 3e-4])
        best = product.evaluate(*files, *flags, "--tolerance", accuracy / 10)["images"][0]
        found = product.score(*files, *flags, "--accuracy", accuracy)
        stalled += best["gap"] > accuracy / 10
        optimum = best["functional"] * (1 - min(best["gap"], accuracy / 10))
        shares.append((found / optimum - 1) / accuracy)
        if shares[-1] > 1:
            print(f"{shares[-1]:.2f} times {accuracy}:", dictionary.shape, *flags, flush=True)
    row = [CASES, sum(s <= 1 for s in shares), f"{np.median(shares):.2f}", f"{max(shares):.2f}"]
    header = ["cases", "within E", "median error / E", "worst error / E", "proofs that stalled"]
    study.table("accuracy", header, [[*row, stalled]])
