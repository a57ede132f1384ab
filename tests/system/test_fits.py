"""FITS images as astropy writes and reads them."""

import numpy as np
import pytest
from astropy.io import fits
from datasets import assert_read_as, assert_trains_as, noise, refusal, rewritten
from harness import ocdl


def write(path, *units):
    fits.HDUList(list(units)).writeto(path, overwrite=True, checksum=True)
    return path


def scaled(dtype):
    unit = fits.PrimaryHDU(noise((30, 40), dtype))
    unit.data[3, 4:9] = 99
    unit.header.update(BSCALE=2.9227, BZERO=3713.67, BLANK=99)
    return unit


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
def test_each_type_is_read_and_written(tmp_path, dtype):
    path = write(tmp_path / "a.fits", fits.PrimaryHDU(noise((30, 40), dtype)))
    assert_read_as(path, fits.getdata(path))
    result = rewritten(path, tmp_path / "b.fits")
    np.testing.assert_array_equal(fits.getdata(result), fits.getdata(path), strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4"])
def test_scaling_and_blank_values_are_applied_and_kept(tmp_path, dtype):
    path = write(tmp_path / "a.fit", scaled(dtype))
    assert np.isnan(fits.getdata(path)).sum() >= 5
    assert_read_as(path, fits.getdata(path))
    np.testing.assert_array_equal(
        fits.getdata(rewritten(path, tmp_path / "b.fit")), fits.getdata(path)
    )


def test_an_extension_is_found_or_chosen_and_the_other_units_are_kept(tmp_path):
    images = [
        fits.ImageHDU(noise((30, 40), seed=seed), name=name)
        for seed, name in enumerate(["SCI", "ERR"])
    ]
    images[0].header["CRVAL1"] = 83.6
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=noise(999))])
    assert_read_as(write(tmp_path / "a.fits", fits.PrimaryHDU(), table, images[0]), images[0].data)

    path = write(tmp_path / "a.fits", fits.PrimaryHDU(), *images, table)
    assert "--array SCI (30x40) or --array ERR (30x40)" in refusal(path)
    for name in ["ERR", "err", "2"]:
        assert_read_as(path, images[1].data, "--array", name)

    ocdl("train", path, "--array", "SCI", "--out", tmp_path / "run", "--filters", 2, "--samples", 4)
    ocdl(
        "denoise",
        tmp_path / "run",
        path,
        "--array",
        "SCI",
        "--sigma",
        0.5,
        "--out",
        tmp_path / "b.fits",
    )
    with fits.open(tmp_path / "b.fits") as result:
        assert result["SCI"].header["CRVAL1"] == 83.6
        assert result["SCI"].data.std() < images[0].data.std()
        assert [unit.verify_checksum() for unit in result] == [1, 2, 1, 1]


def test_the_planes_of_a_cube_are_images(tmp_path):
    cube = noise((1, 7, 30, 40))
    path = write(tmp_path / "a.fits", fits.PrimaryHDU(cube))
    assert assert_trains_as(path, cube, axes="nyx") == 7
    np.testing.assert_array_equal(fits.getdata(rewritten(path, tmp_path / "b.fits")), cube)


def test_a_file_that_is_cut_short_or_compressed_is_refused(tmp_path):
    path = write(tmp_path / "a.fits", fits.PrimaryHDU(), fits.CompImageHDU(noise((30, 40), "i2")))
    assert "funpack" in refusal(path)
    path.write_bytes(write(path, scaled("i4")).read_bytes()[:-2880])
    assert "truncated" in refusal(path)
