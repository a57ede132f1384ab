"""These test the installed package, so build and install the wheel first."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ocdl

SAMPLES = Path(__file__).resolve().parents[2] / "samples"


@pytest.fixture(scope="session")
def crops():
    """Twelve grey pieces of one photograph, as uint8."""
    camera = np.asarray(Image.open(SAMPLES / "camera.png"))
    return np.stack(
        [camera[i : i + 48, j : j + 56] for i in (80, 160, 240) for j in (120, 180, 240, 300)]
    )


@pytest.fixture(scope="session")
def small():
    return {"filters": 6, "filter_size": 5, "samples": 24}


@pytest.fixture(scope="session")
def model(crops, small):
    return ocdl.train(crops, lambda_=0.05, highpass=3, **small)
