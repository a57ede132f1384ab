"""FLAC, Ogg Vorbis and MP3 files as soundfile writes and reads them."""

import numpy as np
import pytest
import soundfile
from datasets import dictionary, noise, only, refusal, rewritten, values
from harness import inspected

# Lossy decoders differ in their rounding.
ROUNDING = {".flac": 0, ".ogg": 1e-5, ".mp3": 1e-5}


def sound(frames, channels):
    swell = np.sin(np.arange(frames) / 3000)[:, None]
    return 0.1 * noise((frames, channels), "f8") * swell**8 + 0.3 * swell


def write(path, samples, rate=44100, **options):
    # Large writes overflow the stack of libsndfile's Vorbis encoder.
    with soundfile.SoundFile(path, "w", rate, samples.shape[1], **options) as file:
        file.title = "a title"
        for start in range(0, len(samples), 20000):
            file.write(samples[start : start + 20000])
    return path


@pytest.mark.parametrize(
    ("name", "channels", "rate", "options"),
    [
        ("a.flac", 1, 8000, {"subtype": "PCM_S8"}),
        ("a.flac", 2, 44100, {"subtype": "PCM_16"}),
        ("a.flac", 6, 192000, {"subtype": "PCM_24"}),
        ("a.ogg", 1, 16000, {}),
        ("a.ogg", 2, 48000, {}),
        ("a.mp3", 1, 22050, {}),
        ("a.mp3", 2, 44100, {}),
        ("a.mp3", 2, 48000, {"bitrate_mode": "CONSTANT", "compression_level": 0.5}),
    ],
)
@pytest.mark.parametrize("frames", [3000, 50001])
def test_each_kind_has_the_samples_that_soundfile_reads(
    tmp_path, name, channels, rate, options, frames
):
    path = write(tmp_path / name, sound(frames, channels), rate, **options)
    assert only(path)["sample_rate"] == rate
    expected = soundfile.read(path, dtype="float32")[0]
    np.testing.assert_allclose(
        values(path), expected, atol=ROUNDING[path.suffix], rtol=0, strict=True
    )

    result = rewritten(path, tmp_path / ("b.flac" if name == "a.flac" else "b.wav"))
    np.testing.assert_array_equal(soundfile.read(result, dtype="float32")[0], values(path))
    np.testing.assert_array_equal(values(result), values(path))
    assert soundfile.info(result).samplerate == rate
    if name == "a.flac":
        with soundfile.SoundFile(result) as file:
            assert (file.subtype, file.title) == (options["subtype"], "a title")


@pytest.mark.parametrize("name", ["a.flac", "a.ogg", "a.mp3"])
def test_a_long_file_is_read_in_the_pieces_of_its_wav_file(tmp_path, name):
    path = write(tmp_path / name, sound(1_100_000, 2))
    wav = rewritten(path, tmp_path / "a.wav")
    pieces = [
        [(one["width"], one["mean"], one["std"]) for one in inspected(file)] for file in [path, wav]
    ]
    assert pieces[0] == pieces[1] and len(pieces[0]) >= 4
    assert dictionary(path) == dictionary(wav)


@pytest.mark.parametrize("name", ["a.flac", "a.ogg", "a.mp3"])
def test_a_file_that_lacks_its_end_or_its_middle_is_refused(tmp_path, name):
    path = write(tmp_path / name, sound(200_000, 1))
    whole = path.read_bytes()
    half = len(whole) // 2
    for damaged in [whole[:half], whole[:half] + whole[half + 3000 :]]:
        path.write_bytes(damaged)
        assert "cannot decode" in refusal(path)


def test_files_that_are_joined_are_never_read_in_part(tmp_path):
    mp3, ogg = (write(tmp_path / name, sound(50_000, 1)) for name in ["a.mp3", "a.ogg"])
    mp3.write_bytes(2 * mp3.read_bytes())
    assert only(mp3)["width"] > 100_000
    ogg.write_bytes(ogg.read_bytes() + write(tmp_path / "b.ogg", sound(9000, 1)).read_bytes())
    assert "several streams" in refusal(ogg)
    assert "Opus is not read" in refusal(write(ogg, sound(9000, 1), 48000, subtype="OPUS"))
