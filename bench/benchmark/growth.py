"""What more samples gain for dictionaries of several sizes, and where each has settled."""

from . import product
from .study import Study

SIZES = (32, 100, 400)
MARKS = (100, 400, 1600, 6400)
ROUGH = ("--iterations", 10)


def follow(study: Study, filters: int) -> tuple[dict[int, float], int | None]:
    """The test functional at each mark, and at the samples after which the run has settled."""
    run, scores, settled = product.fresh(), {}, None

    def extend(samples: int, *flags: object) -> None:
        product.train(study.train, samples, "--filters", filters, *flags, out=run)
        scores[product.record(run)["samples"]] = product.score(run, study.test, *ROUGH)

    for mark in MARKS:
        if settled is None:
            extend(mark, "--until-settled")
            settled = product.record(run)["settled_at"]
        if mark not in scores:
            extend(mark)
    return scores, settled


def run(study: Study) -> None:
    """Each size is one run, which is extended from mark to mark."""
    results = {filters: follow(study, filters) for filters in SIZES}
    rows = [
        [
            filters,
            *(f"{scores[mark]:.1f}" for mark in MARKS),
            f"{settled:,} ({scores[settled]:.1f})" if settled else "later",
        ]
        for filters, (scores, settled) in results.items()
    ]
    study.table("growth", ["filters", *(f"{mark:,} samples" for mark in MARKS), "settled"], rows)
    with study.axes("growth") as axes:
        for filters, (scores, settled) in results.items():
            excess = {n: 100 * (score / scores[MARKS[-1]] - 1) for n, score in scores.items()}
            label = f"{filters} filters, which reach {scores[MARKS[-1]]:.0f}"
            (line,) = axes.semilogx(list(excess), list(excess.values()), marker=".", label=label)
            if settled:
                axes.plot(settled, excess[settled], "o", color=line.get_color(), fillstyle="none")
        axes.set(xlabel="samples (a ring marks where the run has settled)")
        axes.set(ylabel="test functional, % above its last value")
        axes.set_xticks(MARKS, labels=(f"{mark:,}" for mark in MARKS))
