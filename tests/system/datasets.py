"""What the tests of HDF5, Zarr, EDF, audio, FITS and tables share."""

import subprocess

import numpy as np
from harness import BINARY, inspected, ocdl

BRIEFLY = ("--filters", 2, "--lambda-ratio", 0.2, "--samples", 6)


def noise(shape, dtype="f4", seed=0):
    """Values that fill a good part of their type, and have runs for a compressor to find."""
    dtype, values = np.dtype(dtype), np.random.default_rng(seed).normal(size=shape)
    values[np.abs(values) < 0.3] = 0
    if dtype.kind == "b":
        return values > 0
    if dtype.kind == "f":
        return values.astype(dtype)
    return (values * 20 + (128 if dtype.kind == "u" else 0)).astype(dtype)


def rewritten(path, out, *flags):
    """Denoising with no noise changes nothing."""
    unit = out.parent.parent / f"{out.parent.name}-unit.npy"
    np.save(unit, np.ones((1, 1, 1), "float32"))
    ocdl("denoise", unit, path, "--sigma", 0, "--out", out, *flags)
    return out


def values(path, *flags):
    """The array that ocdl reads."""
    return np.load(rewritten(path, path.parent / "values.npy", *flags))


def assert_read_as(path, expected, *flags, axes=None):
    """`path` gives what a `.npy` file of the `expected` array does, if that is given any `axes`."""
    np.save(path.parent / "expected.npy", expected)
    expected = values(path.parent / "expected.npy", *(["--axes", axes] if axes else []))
    np.testing.assert_array_equal(values(path, *flags), expected, strict=True)


def dictionary(path, *flags):
    out = path.parent.parent / f"{path.parent.name}-{path.name}-{len(flags)}-run"
    ocdl("train", path, "--out", out, *BRIEFLY, *flags)
    return (out / "dictionary.npy").read_bytes()


def assert_trains_as(path, expected, *flags, axes=None):
    """Its images or pieces are those of a `.npy` file, and so is the dictionary."""
    np.save(npy := path.parent / "expected.npy", expected)
    named = ["--axes", axes] if axes else []
    own, other = inspected(path, *flags), inspected(npy, *named)
    assert [(one["width"], one["mean"]) for one in own] == [(o["width"], o["mean"]) for o in other]
    assert dictionary(path, *flags) == dictionary(npy, *named)
    return len(own)


def only(path, *flags):
    (image,) = inspected(path, *flags)
    return image


def refusal(path, *flags):
    """Why the file gives no image."""
    return only(path, *flags)["error"]


def failure(*arguments):
    command = [BINARY, *map(str, arguments)]
    result = subprocess.run(command, env={}, text=True, capture_output=True, timeout=120)
    assert result.returncode in (1, 2), result
    return result.stderr
