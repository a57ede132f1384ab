"""`patterns=True`, `find` and `draw`."""

import csv
import pickle
import subprocess
import sys

import numpy as np
import pytest

import ocdl

TIME = np.arange(-20, 21)
SHAPES = [np.cos(pace * TIME) * np.exp(-((TIME / 8) ** 2)) for pace in (0.3, 0.8)]


def recording(length, seed=0):
    """Every third event is of the second kind."""
    rng = np.random.default_rng(seed)
    signal = rng.normal(0, 0.03, length)
    centres = np.arange(100, length - 200, 300) + rng.integers(0, 100, (length - 1) // 300)
    kinds = (np.arange(len(centres)) % 3 == 2).astype(int)
    for centre, kind in zip(centres, kinds, strict=True):
        signal[centre + TIME] += SHAPES[kind]
    return signal, centres, kinds


@pytest.fixture(scope="module")
def model():
    return ocdl.train(recording(18_000)[0], patterns=True, filter_size="50ms", rate=1000)


def test_the_filters_are_the_patterns_centred_and_the_right_way_up(model):
    assert model.dictionary.shape == (1, 50, 2) and model.counts == [40, 19]
    for own, shape in zip(model.dictionary[0].T, SHAPES, strict=True):
        assert own[25 + TIME] @ shape > 0.99 * np.linalg.norm(shape)


def test_events_are_a_structured_array_whatever_the_offset_and_the_length(model):
    signal, centres, kinds = recording(900_000, seed=1)
    signal[5000:5003] = np.nan
    events = model.find([signal[:3000], signal + 1e7])
    assert events.dtype.names == ("key", "pattern", "x", "time", "amplitude", "fit")
    assert set(events["key"]) == {"image 0", "image 1"}
    long = events[events["key"] == "image 1"]
    assert np.array_equal(long["x"], centres) and np.array_equal(long["pattern"], kinds)
    assert np.allclose(long["time"], centres / 1000) and np.allclose(long["amplitude"], 1, atol=0.1)


def test_a_saved_or_pickled_model_and_the_command_find_the_same(model, tmp_path):
    np.save(tmp_path / "signal.npy", signal := recording(9000, seed=2)[0])
    model.save(tmp_path / "model.npz")
    events = model.find(signal)
    for other in (ocdl.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(other.find(signal), events) and other.counts == model.counts
    call = ["find", "model.npz", "signal.npy", "--out", "events.csv"]
    subprocess.run([sys.executable, "-m", "ocdl", *call], cwd=tmp_path, check=True)
    rows = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    assert [int(row["x"]) for row in rows] == list(events["x"]) != []


def test_a_page_shows_what_the_report_does(model, tmp_path):
    page = model.draw(recording(9000)[0])
    page.save(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert "Pattern 1: 9 events" in text and 'class="mark"' in text
    assert page._repr_html_().startswith("<iframe sandbox")


def test_noise_has_no_patterns_and_an_ordinary_model_none_to_find():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    with pytest.warns(UserWarning, match="no patterns were found"):
        model = ocdl.train(noise, patterns=True, filter_size=12)
    assert model.dictionary.shape == (12, 12, 0) and model.counts == []
    events = pickle.loads(pickle.dumps(model)).find(noise)
    assert len(events) == 0 and "y" in events.dtype.names
    with pytest.raises(ValueError, match="train one with `patterns`"):
        ocdl.load(np.ones((3, 3, 1))).find(noise)
