"""Online convolutional dictionary learning, on arrays and on corpora of any size.

`train` learns a `Model` and `load` reads one. A model encodes, decodes, denoises, inpaints and
evaluates. `ocdl.sporco` offers the same solvers under SPORCO's names.
"""

from . import _native
from ._codes import Codes
from ._model import Evaluation, Model, Score, load
from ._progress import Progress
from ._train import train

__all__ = ["Codes", "Evaluation", "Model", "Progress", "Score", "load", "train"]
__version__: str = _native.VERSION
