"""Dictionary learning from any coder and any update."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import _absent, _options
from .._coder import Coder
from .._layout import Array
from .._solver import Solver
from .._update import Update

__all__ = ["DictLearn"]
__getattr__ = _absent.explain_names(__name__, IterStatsConfig="DictLearn without isc")

# So many rounds of coding stand in for up to so many of SPORCO's iterations.
ROUNDS, FEW = 4, 10
# The least iterations of an update, and of the last one.
ITERATIONS, LAST_ITERATIONS = 12, 120


class DictLearn(Solver):
    """Takes `MaxMainIter` turns of `xstep` and `dstep`, which may be SPORCO's own.

    In each turn, ocdl's solvers get at least as far as their own `MaxMainIter` asks for. If both
    are ocdl's, the turns have momentum.
    """

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.COMMON | {"StatusHeader": True, "IterTimer": "solve"}

    # The dictionary after the last turn but one, that which the last began with, and how many turns
    # have gone the same way.
    _course: tuple[Array, Array, int] | None = None

    def __init__(
        self, xstep: Any, dstep: Any, opt: Mapping[str, Any] | None = None, isc: None = None
    ) -> None:
        if isc is not None:
            raise ValueError("isc is not offered; read the statistics of xstep and dstep instead")
        super().__init__(opt, "ObjFunX XPrRsdl XDlRsdl XRho ObjFunD DPrRsdl DDlRsdl DRho")
        self.xstep, self.dstep, self.j = xstep, dstep, 0

    def solve(self) -> Array:
        """Takes the steps, and returns the dictionary. Another call takes as many again."""
        for left in reversed(range(self.opt["MaxMainIter"])):
            with self.timer.timing("solve"):
                self._look_ahead()
                with rough(self._coder(), is_last=left == 0):
                    self.xstep.solve()
                self.post_xstep()
                with rough(self.dstep, is_last=left == 0):
                    self.dstep.solve()
                self.post_dstep()
            self.evaluate()
            self._record(ObjFunX=latest(self.xstep, "ObjFun"), ObjFunD=latest(self.dstep, "DFid"))
            is_told_to_stop = self.opt["Callback"] and self.opt["Callback"](self)
            self.j += 1
            if is_told_to_stop:
                break
        return self.getdict()

    def post_xstep(self) -> None:
        """Hands the codes to the update."""
        self.dstep.setcoef(self.xstep.getcoef())

    def post_dstep(self) -> None:
        """Hands the dictionary to the coder."""
        self.xstep.setdict(self.dstep.getdict())

    def evaluate(self) -> None:
        """Is called after each step, for a subclass to replace."""

    def getdict(self) -> Array:
        """The dictionary."""
        dictionary: Array = self.dstep.getdict()
        return dictionary

    def getcoef(self) -> Array:
        """The coefficient maps of the last step."""
        maps: Array = self.xstep.getcoef()
        return maps

    def _coder(self) -> object:
        """That within `AddMaskSim`, or else `xstep`."""
        return getattr(self.xstep, "cbpdn", self.xstep)

    def _look_ahead(self) -> None:
        """Starts a turn from further along the dictionary's course, by Nesterov's rule.

        A turn holds the codes still, so a filter with a dense map would otherwise hardly move. The
        momentum is dropped when a turn goes against it, or a script sets the coder's filters.
        """
        coder, update = self._coder(), self.dstep
        if not (isinstance(coder, Coder) and isinstance(update, Update)):
            return
        course, now, self._course = self._course, update._learning.dictionary(), None
        # The coder may have further filters, which are not learned.
        bank, learned = coder._bank(coder.D), np.s_[..., : now.shape[-1]]
        if not np.array_equal(bank[learned], now):
            return
        before, start, turns = course or (now, now, 0)
        turns = turns + 1 if np.vdot(now - start, now - before) > 0 else 0
        update._start_from(now + turns / (turns + 3) * (now - before))
        bank[learned] = start = update._learning.dictionary()
        coder.setdict(coder._layout.outward(bank))
        self._course = now, start, turns


@contextmanager
def rough(step: object, is_last: bool) -> Iterator[None]:
    """Has one of ocdl's solvers stop early, as suits one turn among many."""
    if not isinstance(step, Coder | Update):
        yield
        return
    asked = step.opt["MaxMainIter"]
    if isinstance(step, Update):
        step._rounds = max(asked, LAST_ITERATIONS if is_last else ITERATIONS)
    elif asked <= FEW and not is_last:
        step._rounds = ROUNDS
    try:
        yield
    finally:
        step._rounds = None


def latest(step: Any, name: str) -> float:
    """A solver's last figure of this name, if it keeps one."""
    return float(getattr(step.itstat[-1] if step.itstat else None, name, "nan"))
