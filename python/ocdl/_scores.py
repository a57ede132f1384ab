"""How well a dictionary codes."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Score:
    """How well one image was coded."""

    key: str
    """The name of its file, or its place in an iterable, as in `"image 0"`."""
    functional: float
    """The value of the objective."""
    nonzeros: int
    """The number of coefficients that are not zero."""
    psnr: float
    """That of the reconstruction, in dB. A perfect one scores 200."""
    gap: float | None
    """A proven bound on the functional's relative distance from the optimum, if there is one."""
    seconds: float
    """The time in the solver."""


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """How well a dictionary codes some data."""

    functional: float
    """The sum over the images. Lower is better."""
    lambda_: float
    """The weight of the l1 penalty with which they were coded."""
    images: list[Score] = dataclasses.field(repr=False)
    """The score of each."""
    skipped: dict[str, str]
    """Why each other file could not be used."""

    @property
    def partial(self) -> bool:
        """Whether any was skipped, so that the functional is that of a part of the data."""
        return bool(self.skipped)
