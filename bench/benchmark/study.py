"""The inputs of a benchmark run, and where its tables and plots go."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Curve = Sequence[tuple[float, float]]


@dataclass
class Study:
    """What every experiment is given."""

    train: Path
    test: Path
    colour: Path | None
    baseline: Path | None
    out: Path
    tasks: Path | None
    noise: Path | None
    seed: int

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Prints a Markdown table, and writes it to `name`.md."""
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        print(f"{name}\n\n{text}", flush=True)
        (self.out / f"{name}.md").write_text(text)

    @contextmanager
    def axes(self, name: str) -> Iterator[Axes]:
        """Axes to draw labelled curves on, which are then written to `name`.png."""
        figure = Figure(figsize=(7, 3.6), dpi=100, layout="tight")
        axes = figure.subplots()
        yield axes
        axes.grid(alpha=0.3)
        axes.legend()
        figure.savefig(self.out / f"{name}.png")

    def plot(self, name: str, axis: str, curves: Mapping[str, Curve]) -> None:
        """Plots test functionals against a logarithmic `axis`."""
        with self.axes(name) as axes:
            for label, curve in curves.items():
                axes.semilogx(*zip(*curve, strict=True), marker=".", label=label)
            lowest = min(y for curve in curves.values() for _, y in curve)
            axes.set(xlabel=axis, ylabel="test functional", ylim=(0.998 * lowest, 1.04 * lowest))
