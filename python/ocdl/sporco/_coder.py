"""The coder behind all of SPORCO's names for one."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays, _native
from .._calls import calling, warn
from .._coding import Coding, Penalty
from .._model import load
from . import _options
from ._layout import Array, Layout, cropped, default_lambda, filter_bank, result_type, synthesise
from ._solver import ADMM_FIELDS, Solver


class Coder(Solver):
    """Minimises ½‖W(Σ d ∗ x − s)‖² + λ‖w x‖₁ + μ h(x) over the maps x, with circular convolution.

    `NonNegCoef`, `L1Weight` and `NoBndryCross` are honoured, as are later changes to `D`, `S`, `W`,
    `lmbda`, `mu`, weights like `wl1`, and `opt`. The functional ends within 0.05 % of the
    optimum, or within half of `RelStopTol` if that is less. Each `solve` adds a row to `itstat`.
    """

    _algorithm_fields: ClassVar[str] = ADMM_FIELDS
    # The library's name for h, and SPORCO's for its value.
    _penalty: ClassVar[tuple[Penalty, str]] = "l1", ""
    # The attribute that takes the value of each option for weights.
    _weight_names: ClassVar[dict[str, str]] = {"L1Weight": "wl1"}
    wl1: Array
    # Only the classes that take these two read them.
    W: Array
    mu: float

    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(opt, f"ObjFun DFid RegL1 {self._penalty[1]} {self._algorithm_fields}")
        with self.timer.timing("init"):
            signal, bank, settings = _arrays.real(S, "S"), filter_bank(D, dimN), self._settings()
            self._layout = layout = Layout.of(D, signal, dimK, dimN)
            self.dtype = result_type(np.asarray(S), settings["DataType"])
            signal = signal.reshape(layout.shape).copy()
            self.D, self.S = layout.outward(bank), layout.outward(signal)
            self.cri = layout.indexing(bank)
            self.lmbda = default_lambda(bank, signal) if lmbda is None else float(lmbda)
            self._has_mask = False
            self._given = {option: settings[option] for option in self._weight_names}
            vars(self.opt)["_taken"] = dict(self._given)
            for option, name in self._weight_names.items():
                setattr(self, name, np.asarray(self._given[option]))
            self.wl1 = layout.outward(self._l1_weights(self.wl1))
            self._maps: Array | None = None
            # A learner sets these, to put coding off until it is needed and to make it rough.
            self._is_stale = False
            self._rounds: int | None = None
            self.setdict()

    def solve(self) -> Array:
        """Returns the coefficient maps. It solves again while a `Callback` changes the problem."""
        for _ in range(max(1, self.opt["MaxMainIter"])):
            self._record(**self._solve())
            if not self.opt["Callback"]:
                break
            before = self._problem()
            if self.opt["Callback"](self) or self._problem() == before:
                break
        return self.getcoef()

    def getcoef(self) -> Array:
        """The coefficient maps."""
        if self._is_stale:
            self._solve()
        if self._maps is None:
            self._maps = np.zeros(self._layout.maps(self.cri.M), self.dtype)
        return self._layout.outward(self._maps)

    @property
    def X(self) -> Array:
        """The coefficient maps, as are `Y`."""
        return self.getcoef()

    @X.setter
    def X(self, maps: ArrayLike) -> None:
        self._maps, self._is_stale = self._layout.coefficients(maps, "X", self.cri.M), False

    Y = X

    def setdict(self, D: ArrayLike | None = None) -> None:
        """Replaces the dictionary by one with as many filters and channels."""
        if D is not None:
            self.D = self._layout.outward(self._bank(D))

    def reconstruct(self, X: ArrayLike | None = None) -> Array:
        """The signals that `X`, or the solution, stands for."""
        maps = self._layout.coefficients(self.getcoef() if X is None else X, "X", self.cri.M)
        return self._layout.outward(synthesise(self._bank(self.D), maps))[..., 0]

    def _mask(self, W: ArrayLike | None) -> None:
        self.W, self._has_mask = self._layout.mask(1 if W is None else W), True
        self._signal()

    def _signal(self) -> Array:
        return self._layout.signal(self.S, self.W if self._has_mask else None)

    def _problem(self) -> list[bytes]:
        """Differs whenever the problem does."""
        names = ["D", "S", "W", "lmbda", "mu", *self._weight_names.values()]
        options = ["NonNegCoef", "NoBndryCross", *self._weight_names]
        values = [*(getattr(self, name, 0) for name in names), *map(self._settings().get, options)]
        return [np.asarray(value).tobytes() for value in values]

    def _bank(self, D: ArrayLike) -> Array:
        bank = filter_bank(D, self._layout.dimN)
        if bank.shape[2:] != (self.cri.Cd, 1, self.cri.M):
            raise ValueError(f"D has the shape {np.shape(D)}; for other filters, make a new solver")
        return bank

    def _l1_weights(self, given: ArrayLike) -> Array:
        return self._layout.inward(given, "L1Weight", self.cri.M)

    def _follow_options(self) -> _options.Options:
        """Refuses new weights among them, which SPORCO would ignore, and which may be meant for
        this coder or for another. If a coder has been made with them since, that settles it."""
        settings, taken = self._settings(), getattr(self.opt, "_taken", {})
        for option, name in self._weight_names.items():
            now, own = settings[option], self._given[option]
            known = own, taken.get(option, own), getattr(self, name)
            if not any(now is one or np.array_equal(np.ravel(now), np.ravel(one)) for one in known):
                raise ValueError(f"{option} has changed since this solver was made; set its {name}")
        return settings

    def _mu_weights(self) -> Array:
        """Those of h, with five axes."""
        return np.ones((1,) * 5)

    def _second_term(self, maps: Array, weights: Array) -> float:
        """The value of h."""
        return 0.0

    def _solve(self) -> dict[str, float]:
        self._refuse_own_steps()
        settings, bank, signal = self._follow_options(), self._bank(self.D), self._signal()
        weights = self._layout.aligned(self.wl1, "wl1", self._layout.maps(self.cri.M))
        of_mu, lmbda = self._mu_weights(), float(self.lmbda)
        mu = 0.0 if self._penalty[0] == "l1" else float(self.mu)
        if not (min(lmbda, mu) >= 0 and lmbda + mu > 0) or (weights < 0).any():
            raise ValueError("lmbda must be positive, and L1Weight and any mu must not be negative")
        # The library needs a λ, so one of zero goes into the weights.
        coding = Coding(lambda_=lmbda or mu, nonnegative_codes=bool(settings["NonNegCoef"]))
        if self._rounds:
            coding["iterations"] = self._rounds
        else:
            coding["accuracy"] = float(np.clip(settings["RelStopTol"] / 2, 1e-5, 5e-4))
        if mu:
            coding["penalty"], coding["mu"] = self._penalty[0], mu
        used = within_range(weights) if lmbda else np.zeros((1,) * 5)
        if settings["NoBndryCross"]:
            used = within_bounds(used, bank, signal, lmbda or mu, mu * of_mu.max())

        maps, functional, l1 = np.zeros(self._layout.maps(self.cri.M), self.dtype), 0.0, 0.0
        # One flat signal among many is nothing to warn of.
        with self.timer.timing("solve"), calling("zero_codes"):
            model = load(cropped(bank), highpass=0)
            for planes, k, image in self._images(signal):
                first, second = (part(one, maps.shape, planes, k) for one in (used, of_mu))
                second = None if second is None or not mu else second[:, :, 0]
                codes = model._encode(_native.Image(image), coding, first, second)
                i, j, m = codes.indices.T
                places = i, j, planes.start + m // self.cri.M, k, m % self.cri.M
                maps[places] = codes.values
                functional += codes.functional or 0.0
                l1 += np.abs(np.broadcast_to(weights, maps.shape)[places] * codes.values).sum()
        self._maps, self._is_stale = maps, False
        if l1 == 0 and not maps.any() and np.nan_to_num(signal).any():
            warn("every coefficient is zero; lower lmbda, unless the signal is flat")
        h = self._second_term(maps, of_mu)
        figures = {"ObjFun": functional, "DFid": functional - lmbda * l1 - mu * h, "RegL1": l1}
        if self._penalty[1]:
            figures[self._penalty[1]] = h
        return {name: float(value) for name, value in figures.items()}

    def _images(self, signal: Array) -> Iterator[tuple[slice, int, Array]]:
        """What is coded in one call, with its planes and its signal among the coefficients."""
        for (c, k), plane in self._layout.planes(signal):
            yield slice(c, c + 1), k, plane


def part(weights: Array, whole: tuple[int, ...], planes: slice, k: int) -> Array | None:
    """The weights of one call in their cheapest form, by row, column, plane and filter."""
    if weights.size == 1 and weights.item() == 1:
        return None
    space = whole[:2] if weights.shape[:2] != (1, 1) else (1, 1)
    own = np.broadcast_to(weights, (*space, *whole[2:]))[:, :, planes, k]
    return own[:, :, :1] if weights.shape[2] == 1 else own


def within_range(weights: Array) -> Array:
    """Beyond the library's range, a weight frees its coefficient or bans it."""
    if weights.min() >= 1e-10 and weights.max() <= 1e10:
        return weights
    return np.where(weights < 1e-10, 0, np.minimum(weights, 1e10))


def within_bounds(weights: Array, bank: Array, signal: Array, lmbda: float, mu: float) -> Array:
    """Weights that keep a coefficient at zero if its filter would cross an edge."""
    # No residual is longer than the signal, nor is the root of twice a second term.
    longest = np.sqrt(np.nansum(np.square(signal, dtype=float)))
    pull = np.sqrt(np.square(bank).sum(axis=(0, 1, 2)).max()) + 2 * np.sqrt(mu)
    shape = (*signal.shape[:2], *weights.shape[2:])
    inside = tuple(slice(shape[axis] - bank.shape[axis] + 1) for axis in (0, 1))
    banned = np.full(shape, np.clip(2 * longest * pull / lmbda, 1, 1e10), np.float32)
    banned[inside] = np.broadcast_to(weights, shape)[inside]
    return banned
