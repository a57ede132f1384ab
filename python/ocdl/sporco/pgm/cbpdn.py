"""Convolutional basis pursuit denoising."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _options
from .._coder import Coder
from .._layout import Array
from .._solver import PGM_FIELDS

__all__ = ["ConvBPDN", "ConvBPDNMask"]


class ConvBPDN(Coder):
    """Minimises ½‖Σ d ∗ x − s‖² + λ‖w x‖₁. `L1Weight` is broadcast against the maps."""

    class Options(_options.Options):
        """SPORCO's keys."""

        defaults = _options.CODER

    _algorithm_fields = PGM_FIELDS

    def _l1_weights(self, given: ArrayLike) -> Array:
        return self._layout.aligned(given, "L1Weight", self._layout.maps(self.cri.M))


class ConvBPDNMask(ConvBPDN):
    """The same, with a mask `W` that is 1 where the signal is known and 0 where it is missing."""

    def __init__(
        self,
        D: ArrayLike,
        S: ArrayLike,
        lmbda: float,
        W: ArrayLike | None = None,
        opt: Mapping[str, Any] | None = None,
        dimK: int | None = None,
        dimN: int = 2,
    ) -> None:
        super().__init__(D, S, lmbda, opt, dimK, dimN)
        self._mask(W)
