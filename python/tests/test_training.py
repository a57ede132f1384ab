"""What `ocdl.train` takes, and how it behaves."""

import inspect
import io
import itertools
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import ocdl


def command(*arguments):
    call = [sys.executable, "-m", "ocdl", *map(str, arguments)]
    return subprocess.run(call, check=True, capture_output=True, text=True, env={}).stdout


def test_every_flag_is_a_keyword():
    flags = set(re.findall(r"^ +--([a-z-]+)", command("train", "--help"), re.MULTILINE))
    keywords = {
        name.strip("_").replace("_", "-") for name in inspect.signature(ocdl.train).parameters
    }
    assert flags - keywords == {"config", "simd", "log-format", "log-level"}


def test_paths_arrays_and_iterables_give_the_commands_bytes(crops, small, tmp_path):
    np.save(stack := tmp_path / "stack.npy", crops)
    flags = ("--filters", 6, "--filter-size", 5, "--samples", 24, "--axes", "nyx")
    expected = np.load(command("train", stack, "--out", tmp_path / "run", *flags).strip())
    batches = [(crops[k : k + 4, None], [0] * 4) for k in (0, 4, 8)]
    for data, axes in [
        (stack, "nyx"),
        (crops, None),
        (np.asfortranarray(np.moveaxis(crops, 0, -1)), "yxn"),
        (list(crops), None),
        ((crop.astype(">u2") * 257 for crop in crops), None),
        (iter(batches), "ncyx"),
    ]:
        assert np.array_equal(ocdl.train(data, axes=axes, threads=3, **small).dictionary, expected)


def test_an_endless_generator_gives_as_many_images_as_there_are_samples(crops, small):
    counter = itertools.count()
    ocdl.train((crops[k % 12, : 30 + k] for k in counter), **small)
    assert next(counter) == small["samples"]


def test_a_callback_can_stop_a_run_which_then_resumes(crops, small, tmp_path):
    seen = []
    options = small | {"samples": 10**9, "test": crops[:2], "forget": float("inf"), "batch": 4}
    early = ocdl.train(crops, tmp_path, **options, callback=lambda p: seen.append(p) or True)
    assert len(seen) == 1 and np.array_equal(early.dictionary, ocdl.load(tmp_path).dictionary)

    options["samples"] = seen[0].samples + 2000
    resumed = ocdl.train(crops, tmp_path, **options, callback=seen.append)
    assert seen[-1].samples == options["samples"] and seen[-1].test_functional > 0
    assert np.array_equal(resumed.dictionary, ocdl.train(crops, **options).dictionary)


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("has_folder", [False, True])
def test_a_callback_can_stop_a_run_just_after_a_skipped_image(crops, small, has_folder, tmp_path):
    # The first step skips an image, and the run is still unsure of the others when it is stopped.
    images = [np.tile(crop, (6, 6)) for crop in crops[:11]] * 9 + [crops[0, :2]] * 30
    options = small | {"samples": 10**9, "batch": 16, "lambda_": 0.002}
    model = ocdl.train(images, tmp_path if has_folder else None, **options, callback=lambda _: True)
    assert model.dictionary.shape == (5, 5, 6) and model.lambda_ == 0.002


@pytest.mark.parametrize("kind", [ZeroDivisionError, InterruptedError])
def test_what_a_callback_raises_comes_through(crops, kind):
    def callback(_):
        raise kind

    with pytest.raises(kind):
        ocdl.train(crops, samples=10**9, callback=callback)


def test_progress_is_shown_on_request(crops, small, capsys):
    ocdl.train(crops, **small)
    assert capsys.readouterr() == ("", "")
    ocdl.train(crops, progress=True, **small)
    assert "learned from 24 samples" in capsys.readouterr().err


def test_signals_and_scales(crops):
    signals = crops.reshape(12, -1)
    learned = ocdl.train(signals, axes="nx", scales={8: 2, 16: 3}, samples=12).dictionary
    assert learned.shape == (1, 16, 5) and not learned[:, 8:, :2].any() and learned[:, 8:, 2:].all()


@pytest.mark.parametrize("rank", [1, 2])
def test_filters_have_their_rank_across_the_channels(crops, rank):
    sensors = crops.reshape(2, 6, -1)
    model = ocdl.train(sensors, axes="ncx", filters=3, filter_size=8, rank=rank, samples=12)
    strengths = np.linalg.svd(np.moveaxis(model.dictionary[0], -1, 0), compute_uv=False)
    assert (strengths > 1e-5).sum(axis=1).tolist() == [rank] * 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lambda_": -1}, "`lambda_`"),
        ({"lambda_": float("nan")}, "`lambda_`.*finite number"),
        ({"filters": 4.0}, "`filters`.*whole number"),
        ({"lambda_": 500}, "`lambda_` 500 is too large"),
        ({"filters": "many"}, "`filters`"),
        ({"filter_size": (1, 2, 3)}, "`filter_size`"),
        ({"epochs": 1}, "`samples` cannot be used with `epochs`"),
        ({"memory": "lots"}, "`memory`"),
        ({"axes": "yx"}, "`axes`"),
        ({"threads": 0}, "`threads`"),
    ],
)
def test_errors_name_pythons_keywords(crops, small, options, words):
    with pytest.raises(ValueError, match=words):
        ocdl.train(crops, **small | options)


@pytest.mark.filterwarnings("ignore:skipped")
def test_bad_data_is_refused(tmp_path):
    for data, words in (
        ([], "`data` holds no arrays"),
        (7, "`data` must be a path"),
        (np.zeros((9, 9), complex), "real numbers, not of complex"),
        (np.zeros((9, 9, 20)), "name its axes with `axes`"),
        ([np.zeros((2, 2))], "image 0: too small"),
    ):
        with pytest.raises(ValueError, match=words):
            ocdl.train(data, samples=2)
    with pytest.raises(FileNotFoundError):
        ocdl.train(tmp_path / "absent")


def test_a_skipped_image_is_a_warning_at_the_callers_line(crops, small):
    with pytest.warns(UserWarning, match="too small") as caught:
        ocdl.train([*crops, crops[0, :2]], **small)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["raw DATA 2024 --final", "run --lambda.npy", "a --seed", "DATA"])
def test_the_name_of_a_file_stays_as_it_is_in_errors_and_warnings(name, crops, small, tmp_path):
    with pytest.raises(FileNotFoundError, match=re.escape(name)):
        ocdl.train(tmp_path / name)
    (folder := tmp_path / name).mkdir()
    np.save(folder / "good.npy", crops[0])
    np.save(folder / f"{name} .npy", crops)
    with pytest.warns(UserWarning, match=f"skipped {re.escape(name)} .npy: .*pass `axes`"):
        ocdl.train(folder, folder / "run", **small)
    with pytest.raises(ValueError, match=f"{re.escape(name)}/run holds .*`seed` was 0"):
        ocdl.train(folder, folder / "run", seed=1, **small)


@pytest.mark.parametrize("shape", [(48, 64, 10), (48, 64, 100), (48, 48, 10), (48, 64, 4)])
def test_what_may_be_in_sporcos_layout_needs_its_axes(model, shape):
    stack = np.random.default_rng(0).random(shape)
    with pytest.raises(ValueError, match="name its axes"):
        model.evaluate(stack)
    assert len(model.evaluate(stack, axes="yxn", iterations=1).images) == shape[2]


def test_rgba_is_one_picture(model, crops):
    assert len(model.evaluate([np.dstack([*crops[:3], np.full_like(crops[0], 255)])]).images) == 1


def test_labels_are_left_out_and_images_never(model, crops):
    assert len(model.evaluate([(crops[:3], np.eye(3)), (crops[3], "cat")]).images) == 4
    with pytest.raises(ValueError, match="may be a batch"):
        model.evaluate([list(crops[:3])])
    signals = [(crop.ravel(), 7) for crop in crops]
    assert ocdl.train(signals, filters=3, samples=12).dictionary.shape == (1, 64, 3)


def test_files_and_arrays_share_their_axes(crops, small, tmp_path):
    np.save(file := tmp_path / "stack.npy", stack := np.moveaxis(crops, 0, -1))
    scores = set()
    for data, test in [(file, stack), (stack, file), ([file], [file])]:
        seen = []
        ocdl.train(data, test=test, axes="yxn", callback=seen.append, **small)
        scores.add(seen[-1].test_functional)
    assert len(scores) == 1 and scores.pop() > 0


@pytest.mark.parametrize("test", [[], 5, np.zeros((4, 4, 5)), {"a": np.zeros((9, 9))}])
def test_bad_test_data_is_called_by_its_name(crops, test):
    with pytest.raises(ValueError, match=r"^`test` "):
        ocdl.train(crops, test=test)


def test_a_run_is_not_resumed_on_other_arrays(crops, small, tmp_path):
    many = np.tile(crops, (9, 1, 1))
    ocdl.train(many, tmp_path, **small)
    with pytest.raises(ValueError, match="`lambda_`") as caught:
        ocdl.train(many, tmp_path, **small | {"lambda_": 0.07})
    assert "`data`" not in str(caught.value)
    many[1, 0, 0] ^= 1
    with pytest.raises(ValueError, match="other arrays"):
        ocdl.train(many, tmp_path, **small)


def test_arrays_are_called_by_their_places(model, crops):
    with pytest.warns(UserWarning, match="image 1: "):
        found = model.evaluate([crops[:1], crops[:1, :2], crops[:1]], axes="nyx")
    assert [score.key for score in found.images] == ["image 0", "image 2"]
    assert list(found.skipped) == ["image 1"]


def test_arrays_are_stored_as_numpy_would_so_that_runs_of_any_release_know_them(crops):
    line = crops.ravel()[: 10**4]
    for array in (crops[0], crops[0].T, crops[0, ::2] > 99, line.astype(">i2"), crops[:3].T):
        writer = ocdl._native.DataWriter()
        writer.push(array)
        data = writer.finish("{}")
        np.save(expected := io.BytesIO(), array)
        with tarfile.open(next(Path(data.location()).iterdir())) as tar:
            assert tar.extractfile(tar.next()).read() == expected.getvalue()


def test_a_stored_run_goes_on_from_the_same_arrays_in_memory(tmp_path):
    stored = Path(__file__).parents[2] / "tests/stored/format-3-arrays"
    with tarfile.open(next((stored / "b").iterdir())) as tar:
        arrays = [np.load(io.BytesIO(tar.extractfile(member).read())) for member in tar]
    run = shutil.copytree(stored / "run", tmp_path / "run")
    with pytest.warns(match="the run began on build"):
        model = ocdl.train(arrays, run, samples=120, filters=3, filter_size=3, color=True)
    assert np.allclose(model.dictionary, np.load(stored / "expected.npy"), atol=1e-3)
