"""Errors for what SPORCO has and this package lacks, which name the nearest thing that it has."""

import sys
from collections.abc import Callable
from typing import NoReturn

PACKAGE = __name__.rpartition(".")[0]
SMOOTH = "admm.cbpdn.ConvBPDNGradReg"
NEAREST_MODULES = {
    "admm.bpdn": "admm.cbpdn",
    "admm.cbpdnin": "admm.cbpdn.ConvBPDN",
    "admm.cbpdntv": SMOOTH,
    "admm.cmod": "admm.ccmod",
    "admm.pdcsc": "admm.cbpdn.ConvBPDN, with a dictionary of several channels",
    "dictlrn.bpdndl": "dictlrn.cbpdndl",
    "pgm.bpdn": "pgm.cbpdn",
    "pgm.cmod": "pgm.ccmod",
}


def refusal(name: str, nearest: str | None) -> str:
    """The text for a `name` within SPORCO."""
    text = f"{PACKAGE} does not offer {name}; take it from sporco itself"
    if nearest is None:
        return f"{text}, since only its convolutional solvers have stand-ins here"
    return f"{text}, or use the nearest thing here, which is {nearest}"


class Finder:
    """Stands last among Python's finders, so it is asked only for what does not exist."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        """Raises for a module of this package."""
        own = name.removeprefix(f"{PACKAGE}.").removeprefix("cupy.")
        if own != name and not own.rpartition(".")[2].startswith("_"):
            # Given the module's name, `from ... import` would replace this text with its own.
            raise ModuleNotFoundError(refusal(own, NEAREST_MODULES.get(own)))


def explain_modules() -> None:
    """Makes an import of a missing module say what to do."""
    sys.meta_path.append(Finder())


def explain_names(module: str, **nearest: str) -> Callable[[str], NoReturn]:
    """The `__getattr__` of a `module` that lacks these names of SPORCO's."""

    def missing(name: str) -> NoReturn:
        full = f"{module.removeprefix(f'{PACKAGE}.')}.{name}"
        # `from ... import` would replace the text of an AttributeError.
        if name in nearest:
            raise NotImplementedError(refusal(full, nearest[name]))
        raise AttributeError(f"{PACKAGE} does not offer {full}")

    return missing
