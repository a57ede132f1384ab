"""TIFFs from an independent writer, compared pixel by pixel."""

import itertools
import random

import numpy as np
import pytest
import tifffile
from harness import inspected, pixels
from PIL import Image

LAYOUTS = {
    "grey": (1, "minisblack", ()),
    "inverted": (1, "miniswhite", ()),
    "rgb": (3, "rgb", ()),
    "rgb and infrared": (4, "rgb", ("unspecified",)),
    "rgba": (4, "rgb", ("unassalpha",)),
    "rgb, infrared and alpha": (5, "rgb", ("unspecified", "unassalpha")),
    "five bands": (5, "minisblack", ("unspecified",) * 4),
}
TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float16", "float32", "float64")
COMPRESSIONS = (None, "lzw", "zlib", "zstd", "packbits")


def random_samples(rng, shape, dtype):
    """Noise with flat stretches, which exercise the codecs' runs, and what it is in 0..1."""
    values = rng.random(shape)
    values[rng.random(shape[0]) < 0.3] = 0.25
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype), values.astype(dtype).astype(float)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    stored = (low + values * (high - low)).astype(dtype)
    return stored, (stored.astype(float) - low) / (high - low)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sweep_of_sizes_tiles_predictors_and_compressions(layout, tmp_path):
    (samples, photometric, extras), chooser = LAYOUTS[layout], random.Random(layout)
    rng = np.random.default_rng(samples)
    for dtype, compression in itertools.product(TYPES, COMPRESSIONS):
        shape = (chooser.randint(1, 150), chooser.randint(2, 150), samples)
        stored, expected = random_samples(rng, shape, dtype)
        options = {
            "compression": compression,
            "predictor": compression in ("lzw", "zlib", "zstd") and chooser.random() < 0.6,
            "byteorder": chooser.choice("<>"),
            "bigtiff": chooser.random() < 0.2,
            "planarconfig": chooser.choice(["contig", "separate"]) if samples > 1 else None,
        } | chooser.choice(
            [
                {"rowsperstrip": chooser.randint(1, 40)},
                {"tile": (16 * chooser.randint(1, 8), 16 * chooser.randint(1, 8))},
            ]
        )
        if layout == "inverted":
            expected = 1 - expected
        data = np.moveaxis(stored, 2, 0) if options["planarconfig"] == "separate" else stored
        path = tmp_path / "image.tif"
        data = data[..., 0] if samples == 1 else data
        tifffile.imwrite(path, data, photometric=photometric, extrasamples=extras, **options)
        message = f"{dtype} {shape} {options}"
        # Only unsigned integers of up to 16 bits are given on 0..1.
        found = pixels(path)
        if dtype in ("int8", "int16", "uint32", "int32"):
            low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
            found = (found.astype(float) - low) / (high - low)
        np.testing.assert_allclose(found, expected, atol=3e-7, err_msg=message)


def test_lzw_tiles_of_any_content_are_read(tmp_path):
    rng = np.random.default_rng(0)
    images = [(rng.random((300, 300)) < rng.random()) * rng.integers(1, 256) for _ in range(60)]
    for index, image in enumerate(images):
        path = tmp_path / f"{index:02}.tif"
        tifffile.imwrite(path, image.astype("uint8"), tile=(128, 128), compression="lzw")
    means = [line["mean"] for line in inspected(tmp_path)]
    assert means == pytest.approx([image.mean() / 255 for image in images], abs=1e-6)


@pytest.mark.parametrize("bits", [1, 3, 10, 12, 14])
def test_packed_samples(bits, tmp_path):
    stored = np.random.default_rng(bits).integers(0, 2**bits, (21, 37))
    data = stored.astype(bool if bits == 1 else "uint8" if bits < 8 else "uint16")
    tifffile.imwrite(tmp_path / "a.tif", data, bitspersample=bits, photometric="minisblack")
    np.testing.assert_allclose(pixels(tmp_path / "a.tif")[..., 0], stored / (2**bits - 1), 1e-6)


@pytest.mark.parametrize(
    ("mode", "compression", "tolerance"),
    [("1", "group4", 0), ("P", "tiff_lzw", 0), ("CMYK", "packbits", 1), ("RGB", "jpeg", 3)],
)
def test_what_libtiff_writes(mode, compression, tolerance, tmp_path):
    ramps = np.indices((70, 91, 3)).sum(axis=0) + [0, 40, 80]
    Image.fromarray(ramps.astype("uint8")).convert(mode).save(
        tmp_path / "a.tif", compression=compression
    )
    expected = np.asarray(Image.open(tmp_path / "a.tif").convert("RGB"))
    assert np.abs(255 * pixels(tmp_path / "a.tif") - expected).max() <= tolerance + 1e-3


def test_associated_alpha_is_divided_out(tmp_path):
    rng = np.random.default_rng(0)
    colours, alpha = rng.random((20, 30, 3)), rng.choice([0, 0.25, 0.5, 1], (20, 30, 1))
    stored = np.rint(65535 * np.dstack([colours * alpha, alpha])).astype("uint16")
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    expected = np.dstack([colours * (alpha > 0), alpha])
    np.testing.assert_allclose(pixels(tmp_path / "a.tif"), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "white", "text"),
    [
        ("float32", 1, "-9999"),
        ("float32", 1, "-3.40282e+38"),
        ("float64", 1, "nan"),
        ("uint16", 65535, "0"),
        ("uint8", 255, None),
    ],
)
def test_no_data_is_missing_and_so_are_sparse_tiles(dtype, white, text, tmp_path):
    stored = (white * np.random.default_rng(0).uniform(0.2, 1, (32, 32))).astype(dtype)
    expected = stored / white
    stored[3:9, 20:] = float(text or 0)
    expected[3:9, 20:] = expected[16:, :16] = np.nan if text else 0
    tifffile.imwrite(
        tmp_path / "a.tif",
        iter([stored[:16, :16], stored[:16, 16:], None, stored[16:, 16:]]),
        shape=(32, 32),
        dtype=dtype,
        tile=(16, 16),
        compression="zstd",
        extratags=[(42113, "s", 0, text)] if text else [],
    )
    np.testing.assert_allclose(pixels(tmp_path / "a.tif")[..., 0], expected, 1e-6)


def test_thumbnails_and_overviews_are_never_taken_for_the_image(tmp_path):
    image = np.random.default_rng(0).integers(0, 256, (40, 50), "uint8")
    with tifffile.TiffWriter(tmp_path / "cloud.tif") as file:
        for step in (4, 1, 2):
            file.write(image[::step, ::step], subfiletype=step > 1)
    with tifffile.TiffWriter(tmp_path / "raw.nef") as file:
        file.write(image[::4, ::4], subfiletype=1, subifds=1)
        file.write(image)
    cloud, raw = inspected(tmp_path)
    assert (cloud["height"], cloud["width"], "warnings" in cloud) == (40, 50, False)
    assert "raw file" in raw["error"]
