"""Sparse coding to within 1e-3 of the optimum, beside the fastest known peer and SPORCO.

The peers stop at the first iteration that is close enough, which they could not know by
themselves. ocdl stops by its own rules.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import images, peer, product
from .admm import Admm
from .images import Array
from .study import Study

ACCURACY = 1e-3
REPEATS = 5
IMAGES = 10
RULES = (("--accuracy", ACCURACY), ("--tolerance", ACCURACY))
# The first rule again without AVX-512, where the processor has that.
HAS_AVX512 = "avx512f" in Path("/proc/cpuinfo").read_text()
NARROW = [(*RULES[0], "--simd", "avx2")] if HAS_AVX512 else []
CASES = (
    ("8x8x32", 0.1),
    ("8x8x32", 0.01),
    ("12x12x36", 0.01),
    ("8x8x32", 0.001),
    ("12x12x108", 0.1),
    ("32x32x25", 0.1),
)


def timed(action: Callable[[], object]) -> float:
    """Its seconds."""
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


@dataclass
class Case:
    """One problem."""

    dictionary: Array
    image: Array
    penalty: float

    def __post_init__(self) -> None:
        self.files = product.saved(self.dictionary), product.saved(self.image)

    def solve(self, *flags: object) -> tuple[float, float]:
        """The functional, and the seconds in the solver."""
        result = product.evaluate(*self.files, "--lambda", self.penalty, *flags)
        return result["functional"], result["images"][0]["seconds"]

    def goal(self) -> float:
        """The functional that is close enough."""
        return self.solve("--tolerance", 1e-4)[0] * (1 + ACCURACY)

    def time(self, goal: float, *flags: object, threads: int = 1, repeats: int = REPEATS) -> float:
        """ocdl's median time."""
        values, seconds = zip(
            *(self.solve("--threads", threads, *flags) for _ in range(repeats)), strict=True
        )
        if max(values) > goal:
            raise RuntimeError(f"{flags} stopped at {max(values)}, above {goal}")
        return float(statistics.median(seconds))

    def admm(self, goal: float, rho: float, limit: int) -> tuple[int, float] | None:
        """The iterations that the plain ADMM needs, and the median time of one."""
        solver, check_at = Admm(self.dictionary, peer.highpass(self.image), self.penalty, rho), 1
        seconds = []
        for iteration in range(1, limit + 1):
            seconds.append(timed(solver.step))
            if iteration >= check_at:
                if (excess := solver.functional() / goal - 1) <= 0:
                    return iteration, statistics.median(seconds)
                check_at = iteration + (4 if excess > 2e-3 else 1)
        return None

    def best_rho(self) -> float:
        """The rho that needs the fewest iterations, on the middle of the image."""
        crop = Case(self.dictionary, images.centre(self.image, 128), self.penalty)
        goal = crop.goal()

        def attempt(rho: float, limit: int) -> int | None:
            result = crop.admm(goal, rho, limit)
            return None if result is None else result[0]

        return peer.tune_rho(attempt, 30 * self.penalty)

    def sporco_pace(self, rho: float) -> float:
        """The median time of one of SPORCO's iterations, which are the plain ADMM's."""
        solver = peer.coder(self.dictionary, peer.highpass(self.image), self.penalty, rho, 1)
        return statistics.median(timed(solver.solve) for _ in range(REPEATS + 2))


def measure(case: Case) -> list[float]:
    """The seconds of SPORCO, of the plain ADMM, and of ocdl by each rule."""
    goal, rho = case.goal(), case.best_rho()
    if (result := case.admm(goal, rho, 1000)) is None:
        raise RuntimeError("the ADMM did not converge")
    iterations, pace = result
    ours = [case.time(goal, *rule) for rule in (*RULES, *NARROW)]
    return [iterations * case.sporco_pace(rho), iterations * pace, *ours]


def dictionary_of(study: Study, name: str) -> Array:
    """SPORCO's stock one of that size, or else one that ocdl learns."""
    if name != "32x32x25":
        return peer.stock(f"G:{name}")
    run, _ = product.train(study.train, 400, "--filters", 25, "--filter-size", 32, "--plain")
    learned: Array = np.load(run / "dictionary.npy")
    return learned


def beside_peers(study: Study) -> None:
    """Medians over test images that are spread evenly by their energy, on one thread."""
    tests = sorted(images.load_all(study.test), key=lambda t: np.square(peer.highpass(t)).sum())
    chosen, rows = [tests[len(tests) * (2 * k + 1) // (2 * IMAGES)] for k in range(IMAGES)], []
    for name, penalty in CASES:
        dictionary = dictionary_of(study, name)
        sporco, admm, *ours = np.array([measure(Case(dictionary, x, penalty)) for x in chosen]).T
        cells = [
            f"{1e3 * np.median(seconds):.0f} ms; {np.median(ratios):.0f}× "
            f"({ratios.min():.0f} to {ratios.max():.0f})"
            for seconds in ours
            for ratios in [admm / seconds]
        ]
        label = f"{name.replace('x', '×')}, λ = {penalty}"
        rows.append([label, f"{np.median(sporco):.1f} s", f"{np.median(admm):.2f} s", *cells])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["case", "SPORCO", "plain ADMM", "`--accuracy`", "with proof", "`--accuracy`, AVX2"]
    study.table("coding", header[: len(rows[0])], rows)


def large(study: Study) -> None:
    """ocdl alone, on two threads. The signal is the images' rows, end to end."""
    tests = images.load_all(study.test)
    signal = np.resize(np.concatenate([test.ravel() for test in tests]), (1, 10**6))
    flags = ("--filter-size", 128, "--plain", "--highpass", 128**2, "--lambda-ratio", 0.05)
    run, _ = product.train(product.saved(signal), 40, "--filters", 16, *flags)
    curves = np.load(run / "dictionary.npy")
    cases = {
        "512×512, 12×12×36, λ = 0.01": Case(
            peer.stock("G:12x12x36"), images.mosaic(tests, 512, 512), 0.01
        ),
        "a million values, 16 filters of 128, λ = 0.1": Case(curves, signal, 0.1),
        "the same, λ = 0.01": Case(curves, signal, 0.01),
    }
    rows = [
        [name, *(f"{case.time(goal, *rule, threads=2, repeats=3):.2f} s" for rule in RULES)]
        for name, case in cases.items()
        for goal in [case.goal()]
    ]
    study.table("large", ["case", "`--accuracy`", "with proof"], rows)


def solvers(study: Study) -> None:
    """Which solver `auto` should take, and does, around where that changes."""
    image, rows = images.centre(images.load_all(study.test)[0], 128), []
    for side, filters in ((8, 2), (12, 4), (12, 16), (20, 8)):
        run, _ = product.train(
            study.train, 40, "--filters", filters, "--filter-size", side, "--plain"
        )
        for penalty in (0.1, 0.02, 0.002):
            case = Case(np.load(run / "dictionary.npy"), image, penalty)
            flags = ("--threads", 1, *RULES[0], "--solver")
            cd, admm, auto = (
                [case.solve(*flags, solver) for _ in range(3)] for solver in ("cd", "admm", "auto")
            )
            seconds = {"cd": min(s for _, s in cd), "admm": min(s for _, s in admm)}
            taken = "cd" if auto[0][0] == cd[0][0] else "admm"
            cells = [f"{1e3 * s:.0f} ms" for s in seconds.values()]
            excess = f"+{100 * (seconds[taken] / min(seconds.values()) - 1):.0f} %"
            rows.append([f"{side}×{side}×{filters}, λ = {penalty}", *cells, taken, excess])
    study.table("solvers", ["case", "cd", "admm", "auto takes", "over the better"], rows)


def run(study: Study) -> None:
    """All of them."""
    beside_peers(study)
    large(study)
    solvers(study)
