"""A long recording is worked on in pieces, whose seams do not show."""

import json

import numpy as np
import pytest
from harness import ocdl
from scipy.signal import fftconvolve

CHANNELS, PIECE, LENGTH = 16, 1 << 15, 24
FRAMES = 3 * PIECE
SEAMS = (PIECE, 2 * PIECE)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A folder with a run and a noisy recording, which has an event across each seam."""
    folder, rng = tmp_path_factory.mktemp("long"), np.random.default_rng(0)
    event = np.outer(np.hanning(16) * np.sin(np.arange(16)), rng.normal(0, 1, CHANNELS))
    clean = np.zeros((FRAMES, CHANNELS), "f4") + 5 + np.sin(np.arange(FRAMES) / 3000)[:, None]
    for start in [*rng.integers(0, FRAMES - 16, 600), *(seam - 8 for seam in SEAMS)]:
        clean[start : start + 16] += event
    noisy = (clean + rng.normal(0, 0.05, clean.shape)).astype("f4")
    np.save(folder / "a.npy", noisy)
    size = ("--filters", 2, "--filter-size", LENGTH, "--samples", 12)
    ocdl("train", folder / "a.npy", "--axes", "xc", "--out", folder / "run", *size)
    return folder, clean, noisy


def result(folder, command, values, *flags):
    np.save(folder / "in.npy", values)
    ocdl(command, folder / "run", folder / "in.npy", "--out", folder / "out.npy", *flags)
    return np.load(folder / "out.npy")


def near(values, seam, reach=600):
    return values[seam - reach : seam + reach]


def test_eval_and_encode_state_the_functional_of_one_code_for_the_whole(recording):
    folder, _, noisy = recording
    run, file = folder / "run", folder / "a.npy"
    (score,) = json.loads(ocdl("eval", run, file, "--json", "--max-bytes", "3MB"))["images"]
    for threads in (1, 3):
        ocdl("encode", run, file, "--out", folder / f"{threads}.npz", "--threads", threads)
    assert (folder / "1.npz").read_bytes() == (folder / "3.npz").read_bytes()

    codes, filters = np.load(folder / "1.npz"), np.load(run / "dictionary.npy")[0]
    maps = np.zeros(codes["shape"][1:])
    maps[codes["indices"][:, 1], codes["indices"][:, 2]] = codes["values"]
    maps = np.roll(maps, LENGTH - 1, axis=0)
    detail = fftconvolve(maps[:, None], filters, axes=0).sum(axis=2)[LENGTH - 1 :][:FRAMES]
    residual = noisy - codes["lowpass"][0] - detail
    penalty = json.loads((run / "run.json").read_text())["settings"]["lambda"]
    functional = np.square(residual).sum() / 2 + penalty * np.abs(maps).sum()
    assert score["functional"] == pytest.approx(functional, rel=1e-5) and score["gap"] <= 1e-3
    assert score["nonzeros"] == pytest.approx(len(codes["values"]), rel=0.01)
    for seam in SEAMS:
        assert near(residual, seam, LENGTH).std() < 1.15 * residual.std()


def test_denoising_is_as_good_at_the_seams_as_in_one_piece(recording):
    folder, clean, noisy = recording
    error = result(folder, "denoise", noisy) - clean
    assert error.std() < 0.02
    for seam in SEAMS:
        alone = result(folder, "denoise", near(noisy, seam, 8000)) - near(clean, seam, 8000)
        assert near(error, seam).std() < 1.15 * near(alone, 8000).std()


def test_a_dropout_and_a_channel_that_wakes_late_leave_no_noise_behind(recording):
    folder, clean, _ = recording
    rng = np.random.default_rng(1)
    noise = rng.normal(0, 0.04, clean.shape) + rng.normal(0, 0.03, (FRAMES, 1))
    noisy = (clean + noise).astype("f4")
    noisy[:-1500, 1] = 5
    for start in range(5000, 5000 + 4 * 2048, 2048):
        holed = noisy.copy()
        holed[start : start + 300, 0] = np.nan
        error = result(folder, "denoise", holed) - clean
        assert error[start : start + 300, 2:].std() < 0.8 * noise.std()
    assert error[-1400:, 1].std() < 0.8 * noise.std()


def test_a_grey_model_sees_no_steps_between_pieces_with_their_own_offsets(tmp_path):
    rng, frames = np.random.default_rng(0), 1 << 18
    drift = np.linspace(0, 800, frames)[:, None] * [0, 1]
    np.save(tmp_path / "near.npy", (drift + rng.normal(0, 1, drift.shape)).astype("f4"))
    np.save(tmp_path / "far.npy", np.load(tmp_path / "near.npy").astype("f8") + 1e8)
    np.save(tmp_path / "d.npy", rng.normal(0, 0.35, (1, 8, 2)).astype("f4"))
    flags = ("--axes", "xc", "--lambda", 1, "--highpass", 64, "--json")
    near, far = (
        json.loads(ocdl("eval", tmp_path / "d.npy", tmp_path / name, *flags))["functional"]
        for name in ("near.npy", "far.npy")
    )
    assert far == pytest.approx(near, rel=1e-3)


def test_gaps_across_seams_are_filled_however_long_and_the_rest_is_kept(recording):
    folder, clean, noisy = recording
    holed = noisy.copy()
    near(holed, SEAMS[0], 3)[:] = np.nan
    holed[SEAMS[1] - 2000 : FRAMES - 10, 0] = np.nan
    filled, known = result(folder, "inpaint", holed), ~np.isnan(holed)
    assert np.array_equal(filled[known], holed[known])
    alone = result(folder, "inpaint", near(holed, SEAMS[0], 8000)) - near(clean, SEAMS[0], 8000)
    assert near(filled - clean, SEAMS[0], 3).std() < 1.15 * near(alone, 8000, 3).std()
    assert np.abs(filled - clean)[~known].max() < 2.5
