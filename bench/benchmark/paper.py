"""The experiments in section 3 of Liu et al., with the paper's schedule and random start."""

from pathlib import Path

from . import images, peer, product
from .study import Curve, Study

EXACT = ("--batch", 1, "--lag", 0)
SAMPLES = 200
BATCH_UPDATES = (5, 10, 20, 40)


def random_start(study: Study) -> tuple[object, ...]:
    """The flags that start a run from white noise."""
    image = images.load(images.files(study.train)[0])
    return "--init", product.saved(peer.random_dictionary(image))


def forgetting(study: Study) -> None:
    """Figure 1: the forgetting exponent."""
    curves = {}
    for exponent in ("1", "2", "5", "10", "40", "inf"):
        flags = ("--forget", exponent, "--test", study.test, *EXACT, *random_start(study))
        run, _ = product.train(study.train, SAMPLES, *flags)
        curves[f"p = {exponent}"] = product.test_curve(run, "samples")
    header = ["exponent", *(f"{samples} samples" for samples, _ in curves["p = 1"])]
    rows = [[name, *(f"{value:.2f}" for _, value in curve)] for name, curve in curves.items()]
    study.table("forgetting", header, rows)
    study.plot("forgetting", "samples", curves)


def follow(study: Study, data: Path, marks: list[int], *flags: object) -> tuple[Curve, float]:
    """Extends one run from mark to mark. Returns its curve against time, and its peak memory."""
    run, curve, peak = product.fresh(), [], 0.0
    flags = (*flags, *random_start(study))
    for samples in marks:
        peak = max(peak, product.train(data, samples, *flags, out=run)[1].peak_megabytes)
        curve.append((product.record(run)["seconds"], product.score(run, study.test)))
    return curve, peak


def schemes(study: Study) -> None:
    """Figures 2 and 3, and table 1: online, sampled and batch learning."""
    train, results = images.load_all(study.train), {}
    for count, published in ((10, 618), (20, 1197), (50, 2902)):
        marks = [count * updates for updates in BATCH_UPDATES]
        flags = ("--forget", "inf", "--batch", count, "--lag", 0)
        followed = follow(study, product.saved_all(train[:count]), marks, *flags)
        results[f"batch, {count} images"] = (*followed, marks[-1], published)
    marks = [25, 50, 100, 200, 400]
    followed = follow(study, study.train, marks, "--forget", 5, *EXACT)
    results["online, 256×256, p = 5"] = (*followed, marks[-1], 1213)
    marks = [200, 400, 800, 1600, 3200]
    regions = ("--forget", 40, "--region", 64, "--regions-per-image", 1)
    results["online, 64×64, p = 40"] = (
        *follow(study, study.train, marks, *regions, *EXACT),
        3200,
        133,
    )
    rows = [
        [
            name,
            samples,
            f"{curve[-1][0]:.1f} s",
            f"{curve[-1][1]:.2f}",
            f"{peak:.0f} MB",
            f"{paper} MB",
        ]
        for name, (curve, peak, samples, paper) in results.items()
    ]
    header = ["scheme", "samples", "time", "test functional", "peak memory", "in the paper"]
    study.table("schemes", header, rows)
    study.plot("schemes", "seconds", {name: result[0] for name, result in results.items()})


def run(study: Study) -> None:
    """All of them."""
    forgetting(study)
    schemes(study)
