"""Learning from photographs among which there is junk, under each rule for outliers."""

import shutil
import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from . import images, product
from .images import Array
from .study import Study

Spoil = Callable[[Array, np.random.Generator], Array]

IMAGES = 400
SEEDS = (0, 1, 2)
RULES = ("keep", "damp", "drop")
ROUGH = ("--iterations", 10)
PICTURED = "5 % dithered"


def static(image: Array, rng: np.random.Generator) -> Array:
    """Uniform noise."""
    return rng.random(image.shape, np.float32)


def dithered(image: Array, _: np.random.Generator) -> Array:
    """In black and white, by Floyd and Steinberg's method."""
    return np.asarray(Image.fromarray((255 * image).astype(np.uint8)).convert("1"), np.float32)


def bar_code(image: Array, rng: np.random.Generator) -> Array:
    """Upright bars, one to four pixels wide."""
    width = image.shape[1]
    bars = np.repeat(np.arange(width) % 2, rng.integers(1, 5, width))[:width]
    return np.broadcast_to(bars, image.shape).astype(np.float32)


def unscaled(image: Array, _: np.random.Generator) -> Array:
    """Floats that run to 255."""
    return np.float32(255) * image


def with_pixel(value: float) -> Spoil:
    """One pixel has this value."""

    def spoil(image: Array, rng: np.random.Generator) -> Array:
        spoilt = image.copy()
        spoilt.flat[rng.integers(image.size)] = value
        return spoilt

    return spoil


def with_gap(image: Array, rng: np.random.Generator) -> Array:
    """A square of 32 pixels a side holds -9999, and nothing says that it is missing."""
    (top, left), spoilt = rng.integers(0, np.array(image.shape) - 32), image.copy()
    spoilt[top : top + 32, left : left + 32] = -9999
    return spoilt


# What is done, and to which share of the images.
CORPORA: dict[str, tuple[Spoil, float]] = {
    "clean": (static, 0),
    "5 % static": (static, 0.05),
    PICTURED: (dithered, 0.05),
    "5 % bar codes": (bar_code, 0.05),
    "5 % on a scale of 0..255": (unscaled, 0.05),
    "a hot pixel of 100 in each": (with_pixel(100), 1),
    "5 % with a square of -9999": (with_gap, 0.05),
}


def corpus(photos: list[Array], name: str, seed: int) -> Path:
    """The photographs as a folder of arrays, spoilt as `name` says."""
    (spoil, share), rng = CORPORA[name], np.random.default_rng(seed)
    chosen = set(rng.choice(len(photos), round(share * len(photos)), replace=False))
    return product.saved_all([spoil(p, rng) if i in chosen else p for i, p in enumerate(photos)])


def run(study: Study) -> None:
    """Each score is set against the plain loss on the clean corpus, with the same seed."""
    photos = [images.load(path) for path in images.files(study.train)[:IMAGES]]
    runs: dict[tuple[str, str, int], Path] = {}
    for name in CORPORA:
        for seed in SEEDS:
            data = corpus(photos, name, seed)
            for rule in RULES:
                flags = ("--outliers", rule, "--seed", seed)
                runs[name, rule, seed] = product.train(data, IMAGES, *flags)[0]
            shutil.rmtree(data)
    scores = {case: product.score(run, study.test, *ROUGH) for case, run in runs.items()}

    def excess(name: str, rule: str) -> str:
        ratios = [scores[name, rule, seed] / scores["clean", "keep", seed] - 1 for seed in SEEDS]
        return f"{100 * statistics.median(ratios):+.2f} % ({100 * max(ratios):+.2f})"

    rows = [[name, *(excess(name, rule) for rule in RULES)] for name in CORPORA]
    study.table("junk", ["corpus", *RULES], rows)
    picture(study, {rule: runs[PICTURED, rule, SEEDS[0]] for rule in ("keep", "damp")})
    slowdown(study)


def picture(study: Study, runs: dict[str, Path]) -> None:
    """The filters of each run, side by side."""
    figure = Figure(figsize=(8, 2.4), dpi=100, layout="tight")
    for axes, (rule, folder) in zip(figure.subplots(1, len(runs)), runs.items(), strict=True):
        axes.imshow(Image.open(folder / "dictionary.png").convert("RGB"), interpolation="nearest")
        axes.set_title(f"--outliers {rule}")
        axes.axis("off")
    figure.savefig(study.out / "junk.png")


def slowdown(study: Study) -> None:
    """The rules take turns on the clean photographs, so that both meet the same machine."""

    def seconds(rule: str) -> float:
        return product.train(study.train, IMAGES, "--outliers", rule)[1].seconds

    ratios = sorted(seconds("damp") / seconds("keep") for _ in range(7))
    row = [f"{ratio:.3f}" for ratio in (statistics.median(ratios), ratios[0], ratios[-1])]
    study.table("junk-time", ["time with damp over keep, median", "least", "most"], [row])
