"""Dictionaries and codes move between ocdl and SPORCO, as docs/sporco.md says."""

import json

import numpy as np
import pytest
from harness import ROOT, SAMPLES, ocdl, run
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


def sporco_optimum(dictionary, high, penalty, **options):
    options = cbpdn.ConvBPDN.Options({"MaxMainIter": 2000, "RelStopTol": 1e-5} | options)
    solver = cbpdn.ConvBPDN(dictionary.astype(float), high.astype(float), penalty, options, dimK=0)
    maps = solver.solve()
    error = solver.reconstruct(maps).squeeze() - high
    return 0.5 * np.square(error).sum() + penalty * np.abs(options["L1Weight"] * maps).sum()


@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_non_negative_codes_reach_sporcos_optimum(tmp_path, solver):
    dictionary, image = util.convdicts()["G:8x8x32"], crop(colour=False)[:32, :40]
    np.save(stored := tmp_path / "d.npy", dictionary)
    np.save(tmp_path / "in.npy", image)
    flags = ("--nonnegative-codes", "--lambda", 0.02, "--tolerance", 2e-5, "--solver", solver)
    ours = json.loads(ocdl("eval", stored, tmp_path / "in.npy", "--json", *flags))["functional"]
    high = signal.tikhonov_filter(image, 5, 16)[1]
    assert ours == pytest.approx(sporco_optimum(dictionary, high, 0.02, NonNegCoef=True), rel=1e-4)


def test_weighted_codes_reach_sporcos_optimum():
    """Weights are in the library alone, so this poses the problems of its example."""
    wave = np.sin(np.arange(2880) ** 2 % 1009)
    dictionary, high = wave[:120].reshape(4, 5, 6) / 3, wave[200:680].reshape(20, 24)
    by_filter = np.arange(1, 7).reshape(1, 1, 1, 1, 6) / 2
    options = {
        "filters": {"L1Weight": by_filter},
        "coefficients": {"L1Weight": np.abs(wave).reshape(20, 24, 1, 1, 6)},
        "nonnegative": {"L1Weight": by_filter, "NonNegCoef": True},
    }
    optima = {name: sporco_optimum(dictionary, high, 0.3, **own) for name, own in options.items()}
    lines = [line.split() for line in run(ROOT / "target/debug/examples/weights").splitlines()]
    assert len(lines) == 6
    assert [float(value) for *_, value in lines] == pytest.approx(
        [optima[name] for name, *_ in lines], rel=1e-4
    )
