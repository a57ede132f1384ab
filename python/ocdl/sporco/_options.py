"""Nested options, with SPORCO's keys."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

# Keys that tune an algorithm which ocdl does not use. They are accepted, and have no effect.
ADMM = "rho RelaxParam Y0 U0 AbsStopTol fEvalX gEvalY ReturnX AuxVarObj HighMemSolve LinSolveCheck"
PARALLEL = "alpha Y1 U1"
GRADIENT = "X0 L Monotone Momentum StepSizePolicy Backtrack"
AUTO_RHO = "Enabled Period Scaling RsdlRatio RsdlTarget AutoScaling StdResiduals"
TUNING: dict[str, Any] = {
    **dict.fromkeys(
        ["FastSolve", "StatusHeader", "IterTimer", *f"{ADMM} {PARALLEL} {GRADIENT}".split()]
    ),
    "AutoRho": dict.fromkeys(AUTO_RHO.split()),
    "AutoStop": dict.fromkeys(["Enabled", "Tau0"]),
}
COMMON = {"Verbose": False, "DataType": None, "MaxMainIter": 1000, "Callback": None}
SOLVER = TUNING | COMMON | {"RelStopTol": 1e-3}
CODER = SOLVER | {"NonNegCoef": False, "NoBndryCross": False, "L1Weight": 1.0}
UPDATE = SOLVER | {"ZeroMean": False, "NonNegCoef": False, "NoBndryCross": False}
UPDATE |= {"CG": dict.fromkeys(("MaxIter", "StopTol"))}
MASKED = {"ReturnVar": "Y1"}

Key = str | tuple[str, ...]


class Options(dict[str, Any]):
    """Refuses keys that it does not know. A tuple reaches within: `opt["AutoRho", "Period"]`."""

    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, opt: Mapping[str, Any] | None = None) -> None:
        self._reset(self.defaults).update(opt or {})

    def _reset(self, defaults: Mapping[str, Any]) -> Self:
        for key, value in defaults.items():
            super().__setitem__(key, Options()._reset(value) if isinstance(value, dict) else value)
        return self

    def __getitem__(self, key: Key) -> Any:
        if isinstance(key, tuple):
            return self[key[0]] if len(key) == 1 else self[key[0]][key[1:]]
        if key not in self:
            raise KeyError(f"{key} is no option of this class")
        return super().__getitem__(key)

    def __setitem__(self, key: Key, value: Any) -> None:
        if isinstance(key, tuple):
            (self if len(key) == 1 else self[key[:-1]])[key[-1]] = value
        elif isinstance(inner := self[key], Options):
            inner.update(value)
        else:
            super().__setitem__(key, value)

    def update(self, other: Mapping[str, Any]) -> None:  # type: ignore[override]
        """Sets each key of `other`, and leaves the rest of a nested group as it is."""
        for key, value in other.items():
            self[key] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (type(self), dict(self)), vars(self)


class Tuning:
    """Takes the arguments of an object that tunes one of SPORCO's algorithms, and has no effect."""

    def __init__(self, *args: object, **kwargs: object) -> None:
        vars(self).update(kwargs)


def chosen(method: str, *known: str) -> str:
    """The name of one of SPORCO's algorithms, all of which are the same one here."""
    if method not in known:
        raise ValueError(f"the method must be one of {', '.join(known)}, not {method!r}")
    return method


def for_one_step(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The `defaults` of a solver, as they are within a learner."""
    return copy.deepcopy(dict(defaults)) | {"MaxMainIter": 1}


def restored(kind: type[Options], items: dict[str, Any]) -> Options:
    """For copying and pickling, which would otherwise set keys that are not there yet."""
    dict.update(options := kind(), copy.copy(items))
    return options
