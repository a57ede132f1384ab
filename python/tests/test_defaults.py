"""With no settings, untidy data give the patterns that were planted in them."""

import json
import pickle
import sys
import warnings
import wave

import numpy as np
import pytest
import tifffile
from harness import run

import ocdl

SEEDS = range(3)


def command(*words, cwd):
    return run(sys.executable, "-m", "ocdl", *words, cwd=cwd)


def planted(rng, length=24_000, loud=1.0):
    """Three ringing tones of 40 values, one event in 200 values, and a little noise."""
    time = np.arange(40) / 40
    cycles = np.array([[1.5], [4], [8]]) * rng.uniform(0.85, 1.15, (3, 1))
    truth = np.sin(2 * np.pi * cycles * time) * np.exp(-3 * time)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    signal = np.zeros(length)
    for start in rng.integers(0, length - 40, length // 200):
        kind = rng.choice(3, p=None if loud == 1 else [0.47, 0.47, 0.06])
        signal[start : start + 40] += (
            rng.uniform(0.7, 1.3) * truth[kind] * (loud if kind == 2 else 1)
        )
    return signal + rng.normal(0, 0.02, length), truth


def match(model, truth):
    filters = model.dictionary[0].T
    return min(max(np.abs(np.correlate(f, t, "full")).max() for f in filters) for t in truth)


def with_gaps(signal, rng):
    signal = signal + 40
    for start in rng.integers(0, len(signal), 12):
        signal[start : start + rng.integers(20, 1200)] = 0
    return signal


def with_hum(signal, rng):
    phase = 2 * np.pi * rng.choice([0.0025, 0.0167, 0.06]) * np.arange(len(signal))
    return signal + sum(
        size * np.sin(k * phase + rng.uniform(0, 6)) for k, size in [(1, 2), (3, 0.5)]
    )


SPOILERS = {
    "gaps": with_gaps,
    "hum": with_hum,
    "gains": lambda signal, rng: list(signal.reshape(4, -1) * [[1], [12], [1.5], [9]]),
    "counts": lambda signal, rng: np.int32(900 * signal + 2e9),
    "pascals": lambda signal, rng: signal / 100 + 98_000,
    "strain": lambda signal, rng: signal * 1e-22,
    "counts with gaps": lambda signal, rng: np.int32(with_gaps(100 * signal + 1e9, rng)),
    "silence": lambda signal, rng: np.pad(np.float32(signal), (1_500_000, 2_500_000)),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", SPOILERS)
def test_patterns_are_found_in_untidy_signals(name, seed):
    signal, truth = planted(rng := np.random.default_rng(seed))
    assert match(ocdl.train(SPOILERS[name](signal, rng), filters=3, samples=100), truth) > 0.95


@pytest.mark.parametrize("seed", SEEDS)
def test_a_rare_loud_pattern_is_no_junk(seed):
    signal, truth = planted(np.random.default_rng(seed), loud=15)
    assert match(ocdl.train(signal, filters=3, samples=100), truth) > 0.95


def test_a_run_does_not_settle_on_silence():
    signal, _ = planted(np.random.default_rng(0), 4000)
    seen = []
    data = [signal, *[np.zeros(4000)] * 99]
    ocdl.train(data, filters=3, until_settled=True, callback=seen.append)
    assert seen[-1].samples > 600


def spots(rng, side=160):
    """Two smooth patterns of 12x12 on a noisy ground."""
    y, x = np.mgrid[-6:6, -6:6] + 0.5
    truth = [np.exp(-(x**2 + y**2) / 9) * shape for shape in (1, x)]
    picture = rng.normal(0, 0.02, (side, side))
    for top, left in rng.integers(0, side - 12, (50, 2)):
        picture[top : top + 12, left : left + 12] += truth[rng.integers(2)]
    return picture


def rectangles(rng, side=64):
    picture = np.zeros((side, side))
    for top, left, height, width in rng.integers(0, side, (30, 4)):
        picture[top : top + height, left : left + width] = rng.random()
    return picture + rng.normal(0, 0.01, picture.shape)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("make", "size"), [(lambda rng: planted(rng, 8000)[0], 64), (spots, 12), (rectangles, 8)]
)
def test_unit_offset_and_type_change_nothing_but_the_units(make, size, seed):
    """One step is taken, since further ones would amplify the copies' rounding errors."""
    values = make(rng := np.random.default_rng(seed))
    counts = np.round(16383 * (values - values.min()) / np.ptp(values))
    small, large = 10 ** rng.uniform(-14, -7), 10 ** rng.uniform(0, 3)
    copies = [
        (np.float32(counts), 1),
        (np.uint16(counts), 1 / 65535),
        (np.int16(counts - 9000), 1 / 65535),
        (np.int32(counts + 70_000), 1 if values.ndim == 1 else 1 / 255),
        (np.float32(counts * small), small),
        (counts * large - 1e5 * large, large),
        (counts + 1e13, 1),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* filters are unused")
        models = [ocdl.train(one, filters=3, filter_size=size, samples=4) for one, _ in copies]
    for model, (_, unit) in zip(models, copies, strict=True):
        assert model.highpass == models[0].highpass
        assert model.lambda_ == pytest.approx(unit * models[0].lambda_, rel=2e-3, abs=0)
        assert (model.dictionary * models[0].dictionary).sum(axis=(0, 1)).min() > 0.995


def test_what_varies_beside_a_huge_offset_comes_back_from_codes_and_from_denoising(tmp_path):
    signal, _ = planted(np.random.default_rng(0), 8000)
    np.save(tmp_path / "a.npy", counts := np.int32(100 * signal + 2e9))
    model = ocdl.train(tmp_path / "a.npy", filters=3, samples=20)
    model.save(tmp_path / "model.npz")
    for line in [
        "denoise model.npz a.npy --out clean.npy",
        "encode model.npz a.npy --out codes.npz",
        "decode model.npz codes.npz --out back.npy",
    ]:
        command(*line.split(), cwd=tmp_path)
    for name in ("clean.npy", "back.npy"):
        result = np.load(tmp_path / name)
        assert result.dtype == np.int32 and 1 < np.std(result - counts) < 4


def test_a_model_reads_later_arrays_as_it_read_its_own(tmp_path):
    rng = np.random.default_rng(0)
    trials = np.float32([planted(rng, 3000)[0] for _ in range(20)])
    of_trials = pickle.loads(pickle.dumps(ocdl.train(trials, axes="nx", filters=3, samples=20)))
    assert of_trials.axes == "nx"
    assert np.array_equal(of_trials.denoise(trials)[7], of_trials.denoise(trials[7]))
    assert len(of_trials.evaluate(trials, iterations=1).images) == 20

    of_one = ocdl.train(trials[0], filters=3, samples=8)
    with pytest.raises(ValueError, match=r"`axes` nx for 20 .* cx for one of 20"):
        of_one.denoise(trials)

    stereo = trials[:2].T
    of_two = ocdl.train(stereo, filters=3, samples=8)
    assert of_two.dictionary.shape == (1, 64, 2, 3)
    assert np.array_equal(of_two.denoise(stereo), of_two.denoise(stereo.T).T)


def test_a_stack_in_a_folder_is_divided_as_the_models_own_was(tmp_path):
    (data := tmp_path / "data").mkdir()
    stack = np.float32([rectangles(np.random.default_rng(seed)) for seed in range(5)])
    np.save(data / "stack.npy", np.moveaxis(stack, 0, 2))
    ocdl.train(data, tmp_path / "run", axes="yxn", filters=3, samples=8)
    np.save(data / "one.npy", stack[0])
    scores = ocdl.load(tmp_path / "run").evaluate(data, iterations=2).images
    assert [score.key for score in scores] == ["one.npy", *(f"stack.npy/{n}" for n in range(5))]
    assert scores[0].functional == scores[1].functional


def test_a_model_keeps_its_rate_and_refuses_another(tmp_path):
    signal, _ = planted(np.random.default_rng(0), 8000)
    for name, rate in [("a", 8000), ("b", 8000), ("c", 16000)]:
        with wave.open(str(tmp_path / f"{name}.wav"), "wb") as file:
            file.setparams((1, 2, rate, 0, "NONE", ""))
            file.writeframes(np.int16(1e4 * signal).tobytes())
    with pytest.warns(UserWarning, match="c.wav.*16000.*8000"):
        model = ocdl.train(tmp_path, filters=3, filter_size="6ms", samples=9)
    model = pickle.loads(pickle.dumps(model))
    assert (model.rate, model.dictionary.shape) == (8000, (1, 48, 3))
    model.denoise(tmp_path / "a.wav"), model.denoise(signal, rate=8000)
    for image, rate in [(tmp_path / "c.wav", None), (signal, 44100)]:
        with pytest.raises(ValueError, match="resample"):
            model.denoise(image, rate=rate)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axes", ["xc", "cx"])
def test_a_long_array_is_read_in_the_same_pieces_in_any_layout(tmp_path, axes, order):
    frames = np.random.default_rng(0).integers(-99, 99, (450_000, 3), "i4")
    np.save(tmp_path / "a.npy", np.asarray(frames if axes == "xc" else frames.T, order=order))
    lines = command("inspect", "a.npy", "--json", cwd=tmp_path).splitlines()
    pieces = {line["key"]: line["band_means"] for line in map(json.loads, lines)}
    starts = [0, 131_072, 262_144]
    assert list(pieces) == [f"a.npy/{start:06}" for start in starts]
    for means, piece in zip(pieces.values(), np.split(frames, starts[1:]), strict=True):
        assert means == pytest.approx(piece.mean(0))


def test_a_bare_dictionary_follows_its_data_unless_it_is_told_otherwise():
    signal, truth = planted(np.random.default_rng(0), 8000)
    bare = pickle.loads(pickle.dumps(ocdl.load(truth.T[None])))
    counts = [len(bare.encode(signal * unit).values) for unit in (1, 2**-30, 2**20)]
    assert 40 <= counts[0] < 200 and len(set(counts)) == 1
    assert len(ocdl.load(truth.T[None] / 64).encode(signal).values) == pytest.approx(counts[0], 0.1)
    told = ocdl.load(truth.T[None], lambda_=0.1, highpass=5)
    assert len(told.encode(signal * 100).values) > 1000


def test_tiny_values_come_back_in_their_unit_and_another_unit_is_pointed_out():
    signal, _ = planted(np.random.default_rng(0), 8000)
    model = pickle.loads(pickle.dumps(ocdl.train(signal * 1e-22, filters=3, samples=20)))
    for result in (model.decode(model.encode(signal * 1e-22)), model.denoise(signal * 1e-22)):
        assert np.std(result * 1e22 - signal) < 0.03
    with pytest.warns(UserWarning, match="another unit"):
        model.encode(signal * 1e-17, iterations=1)


def test_a_models_axes_hold_for_a_tiff_only_where_they_find_its_channels(tmp_path):
    bands = np.float32([rectangles(np.random.default_rng(seed)) for seed in range(3)])
    model = ocdl.train(bands, axes="cyx", filters=3, samples=8)
    tifffile.imwrite(tmp_path / "pages.tif", bands, photometric="minisblack")
    tifffile.imwrite(tmp_path / "rgb.tif", np.moveaxis(bands, 0, 2), photometric="rgb")
    pages, rgb = model.evaluate(tmp_path, iterations=2).images
    assert pages.functional == rgb.functional


def test_long_and_narrow_arrays_leave_pictures_as_they_were(tmp_path):
    rng = np.random.default_rng(0)
    strip = rng.random((4000, 8), "f4")
    assert ocdl.train(strip, filters=2, filter_size=(8, 8), samples=4).dictionary.shape == (8, 8, 2)
    rows = ocdl.train(strip.T, filters=2, filter_size=(1, 8), samples=4, plain=True)
    assert rows.dictionary.shape == (1, 8, 2) and rows.encode(strip.T).lowpass.shape == (8, 4000)

    for index in range(4):
        tifffile.imwrite(tmp_path / f"{index}.tif", np.float32(rectangles(rng)))
    np.save(tmp_path / "vector.npy", rng.random(9_000_000, "f4"))
    with pytest.warns(UserWarning, match="vector.npy"):
        assert ocdl.train(tmp_path, filters=2, samples=10).dictionary.shape == (8, 8, 2)
