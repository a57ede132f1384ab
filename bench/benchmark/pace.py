"""What a sample costs on one thread, beside an earlier release if one is given."""

from pathlib import Path

import numpy as np

from . import images, product
from .study import Study

SEEDS = 3


def cases(study: Study) -> dict[str, tuple[Path, Path, int, tuple[object, ...]]]:
    """The training data, the test data, the samples and the flags of each."""

    def as_signals(folder: Path) -> Path:
        return product.saved_all([image.ravel() for image in images.load_all(folder)[:100]])

    def grey(side: int, filters: int, samples: int) -> tuple[Path, Path, int, tuple[object, ...]]:
        flags = ("--filter-size", side, "--filters", filters, "--lambda", 0.1, "--highpass", 5)
        return study.train, study.test, samples, flags

    long: tuple[object, ...] = (
        "--filter-size",
        128,
        "--filters",
        16,
        "--highpass",
        200,
        "--lambda",
        0.1,
    )
    long += ("--boundary", "circular")
    found = {
        "8×8×32": grey(8, 32, 200),
        "8×8×400": grey(8, 400, 200),
        "16×16×256": grey(16, 256, 100),
        "32×32×25": grey(32, 25, 100),
        "16 filters of 128": (as_signals(study.train), as_signals(study.test), 200, long),
    }
    if study.colour:
        flags = ("--color", "--regions-per-image", 1)
        found["8×8×3×32"] = study.colour, study.colour, 100, flags
    return found


def run(study: Study) -> None:
    """Medians over seeds. The two releases take turns, and this one scores both."""
    binaries = [product.BINARY, *([study.baseline] if study.baseline else [])]
    rows = []
    for name, (train, test, samples, flags) in cases(study).items():
        results = np.zeros((SEEDS, len(binaries), 3))
        for seed, index in np.ndindex(SEEDS, len(binaries)):
            out, length = product.fresh(), ("--samples", samples, "--seed", seed)
            arguments = ("train", train, "--out", out, "--threads", 1, *length, *flags)
            call = product.Process(*arguments, binary=binaries[index]).finish()
            score = product.score(out, test, "--iterations", 10)
            results[seed, index] = call.seconds / samples, call.peak_megabytes, score
        seconds, megabytes, _ = np.median(results[:, 0], axis=0)
        rows.append([name, samples, f"{1e3 * seconds:.1f} ms", f"{megabytes:.0f} MB"])
        if study.baseline:
            time, memory, functional = np.median(results[:, 0] / results[:, 1], axis=0)
            rows[-1] += [f"{1 / time:.2f}×", f"{memory:.2f}×", f"{100 * (functional - 1):+.2f} %"]
        print(*rows[-1], sep="; ", flush=True)
    header = [
        "dictionary",
        "samples",
        "a sample",
        "peak memory",
        "speed-up",
        "memory",
        "functional",
    ]
    study.table("pace", header[: len(rows[0])], rows)
