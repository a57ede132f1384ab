"""Dictionaries and codes move between ocdl and SPORCO, as docs/sporco.md says."""

import numpy as np
import pytest
from harness import SAMPLES, ocdl
from PIL import Image
from sporco import fft, signal, util
from sporco.admm import cbpdn


def crop(colour):
    image = Image.open(SAMPLES / "chelsea.png").convert("RGB" if colour else "L")
    return np.asarray(image, np.float32)[100:161, 120:195] / 255


@pytest.mark.parametrize(
    ("name", "colour", "boundary"),
    [
        ("G:8x8x32", False, "circular"),
        ("G:12x12x36", False, "open"),
        ("G:8x8x32", True, "circular"),
        ("RGB:8x8x3x64", True, "circular"),
    ],
)
def test_sporco_convolution_of_our_codes_gives_our_decoding(tmp_path, name, colour, boundary):
    dictionary, image = util.convdicts()[name], crop(colour)
    np.save(stored := tmp_path / "d.npy", dictionary)
    np.save(tmp_path / "in.npy", image)
    ocdl("encode", stored, tmp_path / "in.npy", "--out", tmp_path / "x.npz", "--boundary", boundary)
    ocdl("decode", stored, tmp_path / "x.npz", "--out", tmp_path / "out.npy")

    codes = np.load(tmp_path / "x.npz")
    maps = np.zeros(codes["shape"], np.float32)
    maps[tuple(codes["indices"].T)] = codes["values"]
    maps = maps.reshape(*maps.shape[:2], -1, dictionary.shape[-1])
    filters = dictionary.reshape(*dictionary.shape[:2], -1, dictionary.shape[-1])
    high = fft.fftconv(filters, maps, axes=(0, 1)).sum(axis=-1).squeeze()
    rebuilt = high[: image.shape[0], : image.shape[1]] + codes["lowpass"]
    assert len(codes["values"]) > 100
    assert np.abs(rebuilt - np.load(tmp_path / "out.npy")).max() < 1e-5
    assert np.abs(codes["lowpass"] - signal.tikhonov_filter(image, 5, 16)[0]).max() < 1e-5


def test_we_decode_sporco_codes_made_with_our_dictionary(tmp_path):
    ocdl("train", SAMPLES, "--out", tmp_path / "run", "--samples", 10, "--region", 64)
    low, high = signal.tikhonov_filter(crop(colour=False), 5, 16)
    options = cbpdn.ConvBPDN.Options({"MaxMainIter": 30})
    solver = cbpdn.ConvBPDN(np.load(tmp_path / "run/dictionary.npy"), high, 0.1, options)
    maps = solver.solve().squeeze()
    arrays = {"indices": np.argwhere(maps), "values": maps[maps != 0], "shape": maps.shape}
    np.savez_compressed(tmp_path / "x.npz", lowpass=low, **arrays)
    ocdl("decode", tmp_path / "run", tmp_path / "x.npz", "--out", tmp_path / "out.npy")
    assert np.abs(np.load(tmp_path / "out.npy") - low - solver.reconstruct().squeeze()).max() < 1e-5
