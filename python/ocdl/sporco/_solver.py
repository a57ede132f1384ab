"""What all stand-ins share: options, statistics, and a guard against changes that would be lost."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from . import _options
from ._record import Timer, statistics_type

ADMM_FIELDS = "PrimalRsdl DualRsdl EpsPrimal EpsDual Rho XSlvRelRes"
PGM_FIELDS = "Rsdl F_Btrack Q_Btrack IterBTrack L"
# The methods through which SPORCO's solvers pose their problem.
STEPS = r"[xyud]step|relax_AX|cnst_\w+|obfn_\w+|eval_(objfn|Rf)|prox_g|grad_f|getmin|itstat_extra"
# What SPORCO derives from an attribute, and then works with in its place.
DERIVED = {"Sf": "S", "Df": "D", "DSf": "D or S", "Zf": "Z", "ZSf": "Z or S", "GHGf": "Wgrd"}


class Solver:
    """Reads its options and its attributes afresh at each `solve`."""

    Options: ClassVar[type[_options.Options]]
    _steps: ClassVar[str] = STEPS

    def __init__(self, opt: Mapping[str, Any] | None, fields: str) -> None:
        """Those of the `fields` that belong to SPORCO's algorithms are NaN."""
        self.opt: Any = self._adopted(opt)
        self.timer, self._fields = Timer(), f"Iter {fields} Time"
        self.itstat: list[Any] = []

    @property
    def IterationStats(self) -> Any:
        """The type of a row of statistics."""
        return statistics_type(self._fields)

    def getitstat(self) -> Any:
        """A named tuple with a list for each statistic, or None before the first iteration."""
        columns = map(list, zip(*self.itstat, strict=True))
        return self.IterationStats(*columns) if self.itstat else None

    def _adopted(self, opt: Mapping[str, Any] | None) -> Mapping[str, Any]:
        """As in SPORCO, an object of options stays the caller's."""
        return opt if opt is not None and hasattr(opt, "defaults") else self.Options(opt)

    def _settings(self) -> _options.Options:
        """The options as they are now. They may be those of another class."""
        known = self.Options.defaults
        return self.Options({key: value for key, value in self.opt.items() if key in known})

    def _refuse_own_steps(self) -> None:
        """A subclass or a patch may pose another problem, which would go unsolved."""
        for name, member in (
            one for owner in (self, *type(self).__mro__) for one in vars(owner).items()
        ):
            home = str(getattr(getattr(member, "fget", member), "__module__", ""))
            if re.fullmatch(self._steps, name) and not home.startswith("ocdl."):
                raise NotImplementedError(
                    f"{type(self).__name__} replaces {name}, which ocdl's solver never calls; "
                    "derive this class from sporco itself"
                )

    def _record(self, **figures: float) -> None:
        row = dict.fromkeys(self.IterationStats._fields, float("nan"))
        row |= {name: value for name, value in figures.items() if name in row}
        row |= {"Iter": len(self.itstat), "Time": self.timer.elapsed()}
        self.itstat.append(self.IterationStats(**row))
        if self.opt["Verbose"]:
            shown = (f"{name} {row[name]:.4e}" for name in figures if name in row)
            print(f"{row['Iter']:4}", *shown, sep="  ")

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f"ocdl.sporco does not offer {type(self).__name__}.{name}")

        def __setattr__(self, name: str, value: object) -> None:
            if name in DERIVED:
                raise AttributeError(f"{name} would have no effect here; set {DERIVED[name]} alone")
            super().__setattr__(name, value)
