"""Sparse coding to within 1e-3 of the optimum, on one thread each.

Both sides stop at the first iteration that is close enough, which neither could know by itself.
The time that ocdl takes to certify the same accuracy is given beside it.
"""

import statistics
from dataclasses import dataclass

import numpy as np

from . import images, peer, product
from .images import Array
from .study import Study

ACCURACY = 1e-3
REPEATS = 5


@dataclass
class Case:
    """One problem."""

    dictionary: Array
    image: Array
    penalty: float = 0.1

    def __post_init__(self) -> None:
        self.files = product.saved(self.dictionary), product.saved(self.image)
        # Six digits are plenty, and keep the peer's cache valid across builds.
        self.goal = float(f"{self.solve('--tolerance', 1e-4)[0]:.6g}") * (1 + ACCURACY)

    def solve(self, *flags: object) -> tuple[float, float]:
        """The functional, and the seconds in the solver."""
        result = product.evaluate(*self.files, "--lambda", self.penalty, *flags)
        return result["functional"], result["images"][0]["seconds"]

    def time(self, *flags: object, repeats: int = REPEATS) -> float:
        """The median time on one thread."""
        return statistics.median(self.solve("--threads", 1, *flags)[1] for _ in range(repeats))

    def iterations(self) -> int:
        """The fewest that ocdl needs."""
        return next(n for n in range(1, 1000) if self.solve("--iterations", n)[0] <= self.goal)

    def admm_is_slower_than(self, seconds: float) -> bool:
        """Whether ocdl's ADMM is still short of the goal after that time."""
        iterations = 1
        while True:
            value, took = self.solve("--solver", "admm", "--threads", 1, "--iterations", iterations)
            if value <= self.goal or took > seconds:
                return took > seconds
            iterations *= 2

    def peer(self, rho: float, limit: int = 1000) -> tuple[int, float] | None:
        """SPORCO's iterations and seconds."""
        return peer.code_until(self.dictionary, self.image, self.penalty, rho, self.goal, limit)

    def best_rho(self) -> float:
        """The rho with which SPORCO needs the fewest iterations."""

        def attempt(rho: float, limit: int) -> int | None:
            result = self.peer(rho, limit)
            return None if result is None else result[0]

        return peer.tune_rho(attempt, 40 * self.penalty)


def measure(name: str, cases: list[Case], tune_on_crop: bool = True) -> list[object]:
    """One row of the table: times are means over `cases`."""
    times, auto_is_best = [], True
    for case in cases:
        crop = images.centre(case.image, 128)
        tuning = Case(case.dictionary, crop, case.penalty) if tune_on_crop else case
        theirs = case.peer(tuning.best_rho())
        if theirs is None:
            raise RuntimeError(f"SPORCO did not converge on {name}")
        enough = ("--iterations", case.iterations())
        ours = case.time(*enough)
        times.append([theirs[1], ours, case.time(*enough, "--simd", "avx2"), case.time(repeats=1)])
        auto_is_best &= case.admm_is_slower_than(ours)
    sporco, *others = np.mean(times, axis=0)
    cells = [f"{1e3 * seconds:.0f} ms ({sporco / seconds:.0f}×)" for seconds in others]
    print(name, f"{sporco:.1f} s", *cells, auto_is_best, sep="; ", flush=True)
    return [name, f"{sporco:.1f} s", *cells, "yes" if auto_is_best else "no"]


def run(study: Study) -> None:
    """The headline case on every test image, and the others on the median one by energy."""
    tests, small = images.load_all(study.test), peer.stock("G:8x8x32")
    image = sorted(tests, key=lambda test: np.square(peer.highpass(test)).sum())[len(tests) // 2]

    def learned(side: int, filters: int) -> Array:
        run, _ = product.train(study.train, 100, "--filter-size", side, "--filters", filters)
        return np.asarray(np.load(run / "dictionary.npy"), np.float32)

    rows = [
        measure("8×8×32, λ = 0.1", [Case(small, test) for test in tests], tune_on_crop=False),
        measure("λ = 0.02", [Case(small, image, 0.02)]),
        measure("λ = 0.005", [Case(small, image, 0.005)]),
        measure("12×12×108", [Case(peer.stock("G:12x12x108"), image)]),
        measure("16×16×64", [Case(learned(16, 64), image)]),
        measure("11×11×100", [Case(learned(11, 100), image)]),
        measure("1021×767 pixels", [Case(small, images.mosaic(tests, 767, 1021))]),
    ]
    if study.colour:
        photograph = images.centre(images.load(images.files(study.colour)[2], colour=True), 256)
        rows.append(measure("8×8×3×64", [Case(peer.stock("RGB:8x8x3x64"), photograph)]))
    header = ["case", "SPORCO", "ocdl", "ocdl, AVX2", "ocdl, certified", "auto beats admm"]
    study.table("coding", header, rows)
