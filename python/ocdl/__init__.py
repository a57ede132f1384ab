"""Online convolutional dictionary learning, on arrays and on corpora of any size.

`train` learns a `Model` and `load` reads one. A model finds events, encodes, decodes, denoises,
inpaints and evaluates. `ocdl.sporco` offers the same solvers under SPORCO's names.
"""

from . import _native
from ._codes import Codes
from ._events import Page
from ._model import Model, load
from ._progress import Progress
from ._scores import Evaluation, Score
from ._train import train

__all__ = ["Codes", "Evaluation", "Model", "Page", "Progress", "Score", "load", "train"]
__version__: str = _native.VERSION
