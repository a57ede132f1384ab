"""Denoising and inpainting of outside data, whose clean versions are known."""

from pathlib import Path

import numpy as np
import pytest
from harness import ocdl
from PIL import Image
from science import Science
from scipy.io import wavfile


def test_restoration_depends_neither_on_scale_nor_on_a_background(reference, tmp_path):
    def restored(command, name):
        files = reference / "reference/dictionary-8x8x32.npy", reference / "cases" / name
        ocdl(command, *files, "--out", tmp_path / "out.npy")
        return np.load(tmp_path / "out.npy")

    def psnr(image, where=...):
        error = image - np.load(reference / "cases/clean.npy")
        return -10 * np.log10(np.square(error[where]).mean())

    denoised, filled = restored("denoise", "noisy.npy"), restored("inpaint", "holes.npy")
    # With this dictionary, fixed penalties and one stage give 29.20 and 33.95 dB.
    assert psnr(denoised) > 29.7 and psnr(filled) > 33.85
    tiny, small = (
        restored("denoise", "tiny_floats.npy"),
        restored("inpaint", "holes_small_scale.npy"),
    )
    assert (psnr(tiny * 1e5), psnr(small * 100)) == pytest.approx(
        (psnr(denoised), psnr(filled)), abs=0.05
    )
    inside = np.load(reference / "cases/zero_background.npy") != 0
    assert psnr(restored("denoise", "zero_background.npy"), inside) > psnr(denoised, inside) - 1


def test_restoration_gains_on_signals_that_are_not_symmetric_or_smooth(science):
    true = "@templates_truth.npy --highpass 0 --out out.npy"
    science.call(f"denoise {true} @rings_noisy.npy --sigma 0.02")
    assert science.snr("out.npy", "@rings_truth.npy") > 25
    science.call(f"inpaint {true} @rings_gaps.npy")
    assert (
        science.snr("out.npy", "@rings_truth.npy", np.isnan(science.load("@rings_gaps.npy"))) > 15.5
    )
    science.call("train @vibration_noisy.npy --out run --filters 6")
    science.call("denoise run @vibration_noisy.npy --out out.npy")
    before, after = (
        science.snr(n, "@vibration_truth.npy") for n in ("@vibration_noisy.npy", "out.npy")
    )
    assert after > before + 1


@pytest.mark.parametrize("flags", ["", "--balance-channels"])
def test_each_channel_is_denoised_in_its_own_unit(science, flags):
    science.call(f"train @two_units.npy --axes cx --filters 6 --out run {flags}")
    science.call("denoise run @two_units.npy --axes cx --out out.npy")
    for channel in range(4):
        before, after = (
            science.snr(n, "@two_units_truth.npy", channel) for n in ("@two_units.npy", "out.npy")
        )
        assert after > before + 6


def test_sparse_counts_and_a_saturated_pixel_are_restored(science):
    dictionary = "@../../reference/dictionary-8x8x32.npy --out out.npy"
    science.call(f"denoise {dictionary} @photons.npy")
    before, after = (science.snr(n, "@photons_truth.npy") for n in ("@photons.npy", "out.npy"))
    assert after > before + 12
    science.call(f"inpaint {dictionary} @saturated_gaps.npy")
    errors = science.load("out.npy") - science.load("@saturated_truth.npy")
    assert (
        65535 * np.sqrt(np.square(errors[np.isnan(science.load("@saturated_gaps.npy"))]).mean())
        < 4.6
    )


@pytest.mark.parametrize("name", ["upsampled_audio.wav", "band_passed.npy"])
def test_noise_is_found_in_recordings_with_an_empty_band(field, name):
    field.call(f"train @{name} --out run --filters 3")
    log = field.call(f"denoise run @{name} --out out.npy").stderr
    field.call(f"denoise run @{name} --sigma 0 --out same.npy")
    before, after = (field.snr(n, f"@{name[:-4]}_truth.npy") for n in ("same.npy", "out.npy"))
    assert after > before + 10 and "it is coloured" in log


@pytest.mark.parametrize("data", ["@clean_cells.png --samples 40", "@shot_noise.png --samples 60"])
def test_shot_noise_is_removed_better_than_by_a_blur(field, data):
    field.call(f"train {data} --out run")
    log = field.call("denoise run @shot_noise.png --out out.npy").stderr
    error = 255 * field.load("out.npy") - field.load("@shot_noise_truth.npy")
    assert 20 * np.log10(60 / error.std()) > 36.5 and abs(error.mean()) < 0.03
    assert "depends on brightness" in log


def test_clipped_audio_is_mended_beyond_full_scale(field):
    field.call("train @clipped_audio.wav --out run --filters 8")
    field.call("inpaint run @clipped_audio.wav --mask @clipped_audio_mask.npy --out out.wav")
    error = wavfile.read(field.scratch / "out.wav")[1] - field.load("@clipped_audio_truth.npy")
    assert np.sqrt(np.square(error[field.load("@clipped_audio_mask.npy") > 0]).mean()) < 0.02


@pytest.mark.parametrize(("kind", "least"), [("camera", 36.5), ("confocal", 38.4)])
def test_real_noise_is_removed_with_filters_that_were_learned_from_it(
    reference, tmp_path, kind, least
):
    noise = Science(Path(reference).resolve() / "noise", tmp_path)
    noise.call(f"train @noisy --include {kind}* --out run --samples 100")
    noise.call(f"denoise run @noisy --include {kind}* --out out")

    def psnr(file):
        one, other = (
            np.array(Image.open(f), float) for f in (file, noise.folder / "clean" / file.name)
        )
        return 10 * np.log10(255**2 / np.square(one - other).mean())

    files = list((noise.folder / "noisy").glob(f"{kind}*"))
    before, after = (
        [psnr(at / file.name) for file in files] for at in (files[0].parent, tmp_path / "out")
    )
    assert np.mean(after) > least and np.subtract(after, before).min() > 1
