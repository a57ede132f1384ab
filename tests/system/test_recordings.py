"""WAV files as their own tools write them."""

import json
import struct
import subprocess
import tarfile
import wave
import zipfile

import numpy as np
import pytest
from harness import BINARY, inspected, ocdl, pixels
from scipy.io import wavfile

SOUND = np.random.default_rng(0).uniform(-0.9, 0.9, (500, 5))
FLAGS = ("--filters", 2, "--filter-size", 16, "--samples", 12)


def log(*arguments, code=0):
    result = subprocess.run([BINARY, *map(str, arguments)], env={}, text=True, capture_output=True)
    assert result.returncode == code, result.stderr
    return result.stderr


@pytest.mark.parametrize("channels", [1, 2, 5])
@pytest.mark.parametrize(
    ("dtype", "full", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_full_scale_is_one_in_every_type(tmp_path, channels, dtype, full, zero):
    stored = (SOUND[:, :channels] * full + zero).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 8000, stored)
    found = pixels(tmp_path / "a.wav").reshape(-1, channels)
    assert found == pytest.approx((stored.astype(float) - zero) / full, abs=1e-6)


def test_24_bits_are_read_and_a_result_keeps_its_rate(tmp_path):
    whole = (SOUND[:, :2] * 2**23).astype("<i4")
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 44100, 0, "NONE", ""))
        file.writeframes(whole.reshape(-1, 1).view("u1")[:, :3].tobytes())
    ocdl("train", tmp_path / "a.wav", "--out", run := tmp_path / "run", *FLAGS)
    ocdl("encode", run, tmp_path / "a.wav", "--out", tmp_path / "a.npz")
    ocdl("decode", run, tmp_path / "a.npz", "--out", tmp_path / "decoded.wav")
    ocdl("denoise", run, tmp_path / "a.wav", "--sigma", 0, "--out", tmp_path / "same.wav")
    assert wavfile.read(tmp_path / "decoded.wav")[0] == 44100
    assert np.array_equal(wavfile.read(tmp_path / "same.wav")[1], whole << 8)
    assert pixels(tmp_path / "a.wav")[..., 0] == pytest.approx(whole / 2**23, abs=1e-6)


def test_a_stream_has_no_length_and_a_cut_file_is_refused(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, (SOUND[:, 0] * 2**15).astype("i2"))
    file, unknown = (tmp_path / "a.wav").read_bytes(), struct.pack("<I", 2**32 - 1)
    (tmp_path / "stream.wav").write_bytes(file[:4] + unknown + file[8:40] + unknown + file[44:])
    (tmp_path / "cut.wav").write_bytes(file[:-100])
    whole, cut, stream = inspected(tmp_path)
    assert stream | {"key": "a.wav"} == whole and "truncated" in cut["error"]


def test_a_long_recording_is_read_in_pieces_wherever_it_lies(tmp_path):
    long = np.random.default_rng(0).integers(-9000, 9000, (900_000, 2), "i2")
    for name in ("folder", "packed"):
        (tmp_path / name).mkdir()
    wavfile.write(file := tmp_path / "folder/a.wav", 8000, long)
    with tarfile.open(tmp_path / "packed/a.tar", "w") as archive:
        archive.add(file, "a.wav")
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(file, "a.wav")

    # The whole file is beyond this limit, so only ranges of it can have been read.
    limit = ("--max-bytes", "2MiB")
    pieces = inspected(tmp_path / "folder", *limit)
    parts = np.split(long / 2**15, np.cumsum([piece["width"] for piece in pieces]))
    assert len(pieces) == 3 and parts.pop().size == 0
    for piece, part in zip(pieces, parts, strict=True):
        assert piece["band_means"] == pytest.approx(part.mean(axis=0), abs=1e-7)
    for name in ("folder", "packed"):
        ocdl("train", tmp_path / name, "--out", tmp_path / f"{name}-run", *FLAGS, *limit)
    learned = [np.load(tmp_path / f"{name}-run/dictionary.npy") for name in ("folder", "packed")]
    assert np.array_equal(*learned)
    assert [line["width"] for line in inspected(tmp_path / "a.zip")] == [len(long)]
    bare = tmp_path / "folder-run/dictionary.npy"
    ocdl("denoise", bare, file.parent, "--sigma", 0, "--out", tmp_path / "out")
    assert np.array_equal(wavfile.read(tmp_path / "out/a.wav")[1], long)


def test_sample_rates_that_differ_are_named(tmp_path):
    (data := tmp_path / "data").mkdir()
    for name, rate in [("a", 8000), ("b", 8000), ("c", 16000)]:
        assert name == "a" or "differ" not in log("inspect", data, "--json")
        wavfile.write(data / f"{name}.wav", rate, SOUND[:, 0])
    assert "c.wav has 16000 Hz" in log("inspect", data, "--json")
    assert "skipped c.wav: it has 16000" in log("train", data, "--out", tmp_path / "own", *FLAGS)
    assert "c.wav has 16000 Hz" in log("train", data, "--out", tmp_path / "run", *FLAGS, "--plain")
    assert "sample_rates" in json.loads((tmp_path / "run/run.json").read_text())["concerns"]


def test_signed_integers_in_a_signal_keep_their_zero(tmp_path):
    np.save(tmp_path / "a.npy", stored := (SOUND[:, 0] * 2**15).astype("i2"))
    (line,) = inspected(tmp_path / "a.npy")
    expected = np.array([stored.mean(), stored.std()]) / 65535
    assert [line["mean"], line["std"]] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "contents", "words"),
    [
        ("a.gdf", b"GDF 2.20".ljust(512), "read_raw_gdf"),
        ("a.aiff", b"FORM\0\0\0\0AIFF" + bytes(99), "soundfile.read"),
    ],
)
def test_other_recordings_are_refused_with_a_line_that_loads_them(tmp_path, name, contents, words):
    (data := tmp_path / "data").mkdir()
    (data / name).write_bytes(contents)
    for source in (data, data / name):
        command = [BINARY, "train", source, "--out", tmp_path / "run", "--samples", "4"]
        result = subprocess.run(command, env={}, text=True, capture_output=True)
        assert result.returncode != 0 and words in result.stderr.split("error: ")[-1]


def test_a_white_level_leaves_a_recording_at_its_full_scale(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, SOUND[:, 0])
    assert inspected(tmp_path, "--white-level", 32768) == inspected(tmp_path)


def test_a_bare_dictionary_as_a_start_leaves_the_settings_to_the_signals(tmp_path):
    def settings(name, scale):
        np.save(data := tmp_path / f"{name}.npy", scale * SOUND[:, 0].astype("f4"))
        ocdl("train", data, "--out", tmp_path / name, "--init", start, "--samples", 4)
        return json.loads((tmp_path / name / "run.json").read_text())["settings"]

    np.save(start := tmp_path / "start.npy", np.random.default_rng(0).standard_normal((1, 16, 2)))
    small, large = settings("small", 1), settings("large", 64)
    assert small["highpass"] == 256 and large["lambda"] == pytest.approx(64 * small["lambda"])


@pytest.mark.parametrize(("dtype", "floats"), [("i2", "f4"), ("i4", "f8")])
@pytest.mark.parametrize("gain", [0.5, 1.5])
def test_inpainted_peaks_that_integers_cannot_hold_come_back_as_floats(
    tmp_path, dtype, floats, gain
):
    times, full = np.arange(6000)[:, None], -float(np.iinfo(dtype).min)
    truth = gain / 2 * (np.sin(0.11 * times + [0, 1]) + np.sin(0.173 * times))
    limit = min(0.8 * gain, 1 - 1 / full)
    stored = (truth.clip(-limit, limit) * full).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 8000, stored)
    np.save(tmp_path / "mask.npy", mask := (abs(truth) > limit).any(axis=1))
    ocdl("train", tmp_path / "a.wav", "--out", run := tmp_path / "run", *FLAGS)
    ocdl(
        "inpaint",
        run,
        tmp_path / "a.wav",
        "--mask",
        tmp_path / "mask.npy",
        "--out",
        tmp_path / "b.wav",
    )
    rate, result = wavfile.read(tmp_path / "b.wav")
    assert (rate, result.dtype) == (8000, floats if gain > 1 else dtype)
    values = result / (1 if gain > 1 else full)
    assert np.array_equal(values[~mask], stored[~mask] / full)
    assert values == pytest.approx(truth, abs=0.02)
